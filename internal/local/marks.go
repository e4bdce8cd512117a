package local

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
)

// Entries share this many stripes. What is noted of one is taken to hold for its whole stripe, which
// bounds memory and errs toward asking Redis.
const stripes = 4096

var seed = maphash.MakeSeed()

func stripeOf(id schema.RowID) uint64 { return maphash.String(seed, string(id)) % stripes }

// A latest is an instant that only moves forward.
type latest struct{ instant atomic.Int64 }

func (l *latest) get() cache.Instant { return cache.Instant(l.instant.Load()) }

func (l *latest) raise(to cache.Instant) {
	for at := l.instant.Load(); at < int64(to) && !l.instant.CompareAndSwap(at, int64(to)); {
		at = l.instant.Load()
	}
}

// marks has the last time that something happened to each entry, or a later one.
type marks struct {
	all     latest
	stripes [stripes]latest
}

// mark notes the present for an entry, or for a family, for all.
func (m *marks) mark(id schema.RowID) {
	if id.IsWhole() {
		m.all.raise(cache.Now())
	} else {
		m.stripes[stripeOf(id)].raise(cache.Now())
	}
}

func (m *marks) of(id schema.RowID) cache.Instant {
	return max(m.all.get(), m.stripes[stripeOf(id)].get())
}
