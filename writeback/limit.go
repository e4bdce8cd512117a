package writeback

import (
	"time"

	"github.com/cadsdb/cads/internal/commit"
)

// BacklogLimit bounds the buffered writes of the whole namespace, as far as this client adds to
// them. Redis's maxmemory acts as one more such limit.
type BacklogLimit struct {
	// MaxBytes limits the memory that they pin. By default it is 256 MiB, or half of Redis's
	// maxmemory if that is less. A negative value is no limit. An empty backlog takes any write.
	MaxBytes int64
	// MaxAge limits how long the oldest may have been waiting. By default there is no limit.
	MaxAge time.Duration
	// WhenFull is what a write does at either limit.
	WhenFull WhenFull
}

// WhenFull is what a write does when the backlog is at its limit.
type WhenFull int

// The choices.
const (
	// FullWriteThrough applies the backlog and then writes to the store, after which writes are
	// buffered again. If the store is down, the write fails with ErrBacklogFull.
	FullWriteThrough WhenFull = iota
	// FullWait waits until background threads have made room, and fails with ErrBacklogFull after
	// Config.Timeout. Each wait is shorter than applying the whole backlog.
	FullWait
	// FullFail fails with ErrBacklogFull at once.
	FullFail
)

var fullModes = [...]commit.Mode{FullWriteThrough: commit.WriteThrough, FullWait: commit.Wait, FullFail: commit.Fail}

const defaultBacklogBytes = 256 << 20

func (l BacklogLimit) limits(maxMemory int64) commit.Limits {
	bytes := l.MaxBytes
	if bytes == 0 {
		if bytes = defaultBacklogBytes; maxMemory > 0 {
			bytes = max(min(bytes, maxMemory/2), 1)
		}
	}
	return commit.Limits{Bytes: max(bytes, 0), Age: l.MaxAge}
}
