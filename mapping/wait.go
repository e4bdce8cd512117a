package mapping

import (
	"context"
	"errors"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// ErrOvertaken says that an entry was written or evicted again and again before it could be
// loaded. That may go on for ever, so the caller has to take its place in line.
var ErrOvertaken = errors.New("writers keep the entry busy")

// A waiter is one miss's wait for entries that others are loading or writing.
type waiter struct {
	*shardLoader
	epoch wire.Epoch
	poll  backoff.Backoff
}

func (l *shardLoader) newWaiter(epoch wire.Epoch) *waiter {
	return &waiter{shardLoader: l, epoch: epoch, poll: backoff.Backoff{Min: 300 * time.Microsecond, Max: 10 * time.Millisecond, Limit: l.Timeout}}
}

// await deals with a code of miss.lua that makes the caller wait. writer is the synchronous
// session that it has waited for on that entry, if any.
func (w *waiter) await(ctx context.Context, writer *string, code, text string) error {
	switch {
	case code == "stuck":
		return w.Leases.Revoke(ctx, w.epoch, w.at, text)
	case code == "busy" && *writer != "" && *writer != text:
		return ErrOvertaken
	case code == "busy":
		*writer = text
	}
	return nil
}

func (w *waiter) pause(ctx context.Context) error {
	if w.poll.Spent() {
		return fault.Unavailablef("an entry was still being loaded or written after Timeout (%v)", w.Timeout)
	}
	return w.poll.Wait(ctx)
}

// catchUp applies the buffered writes that a list or a query has to follow. Its own shard knows of
// all but those to per-record rows in others, so if it may have such rows, everything is applied.
func (l *shardLoader) catchUp(ctx context.Context, epoch wire.Epoch, last wire.Position, scatteredRecords bool) error {
	if scatteredRecords && epoch.Shards() != 1 {
		return l.Applier.Drain(ctx, epoch)
	}
	return l.Applier.CatchUpIn(ctx, epoch, l.at, last)
}
