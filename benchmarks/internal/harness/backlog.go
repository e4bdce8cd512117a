package harness

import (
	"context"
	"time"

	"github.com/cadsdb/cads/writeback"
)

const samplePause = 50 * time.Millisecond

// A Backlog is what became of the buffered writes while the load ran.
type Backlog struct {
	// PeakBytes is the most that was pinned, by the library's estimate.
	PeakBytes int64 `json:"peak_pinned_bytes"`
	// Applied is the share that had left the backlog when the load stopped: of sessions or, in the
	// per-record design, of dirty rows. It is 1 if nothing was buffered.
	Applied float64 `json:"applied_share"`
	// Fallbacks counts the sessions that were written through because the backlog was full.
	Fallbacks int64 `json:"fallbacks"`
}

// watchBacklog samples the backlog until stop, which takes the last sample.
func (s *System) watchBacklog(ctx context.Context, wanted bool) (stop func() (*Backlog, error)) {
	if !wanted || s.Client == nil {
		return func() (*Backlog, error) { return nil, nil }
	}
	inspector := s.Client.Inspector()
	fallbacks := inspector.Counters().Fallbacks
	first, err := inspector.Status(ctx)
	var last writeback.Status
	var peak int64
	stopped, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for running := true; running && err == nil; {
			select {
			case <-stopped:
				running = false
			case <-time.After(samplePause):
			}
			last, err = inspector.Status(ctx)
			peak = max(peak, last.PinnedBytes)
		}
	}()
	return func() (*Backlog, error) {
		close(stopped)
		<-done
		return &Backlog{PeakBytes: peak, Applied: appliedShare(first, last), Fallbacks: inspector.Counters().Fallbacks - fallbacks}, err
	}
}

func appliedShare(first, last writeback.Status) float64 {
	var applied int64
	for _, shard := range last.Shards {
		applied += shard.Applied
	}
	for _, shard := range first.Shards {
		applied -= shard.Applied
	}
	pending := last.Sessions + last.Records
	if pending == 0 {
		return 1
	}
	return float64(applied) / float64(applied+pending)
}
