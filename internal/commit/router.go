package commit

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A Level is how durable a session has to be before it is acknowledged.
type Level struct {
	cache.Level
	Store bool
}

// A Router sends each session to the buffer or to the store, and holds it to its level.
type Router struct {
	Redis   *cache.Conn
	Applier *bgt.Applier
	Buffer  *Buffer
	// Direct is nil if the store has no transactions.
	Direct *Direct
	Valve  *Valve
	// Timeout limits the wait for replicas and the disk.
	Timeout time.Duration

	// Fallbacks counts the sessions that were written through because the backlog was full.
	Fallbacks atomic.Int64
}

// Commit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (r *Router) Commit(ctx context.Context, s Session, level Level) (Outcome, error) {
	for since := time.Now(); !level.Store; {
		outcome, err := r.buffered(ctx, s.Epoch, level, func() (Outcome, error) { return r.Buffer.Commit(ctx, s) })
		if !errors.Is(err, fault.ErrBacklogFull) {
			return outcome, err
		}
		if level.Store, err = r.Valve.wait(ctx, since, err); err != nil {
			return 0, err
		} else if level.Store {
			r.Fallbacks.Add(1)
		}
	}
	if r.Direct == nil {
		return r.awaited(ctx, s)
	}
	return r.Direct.Commit(ctx, s)
}

// CommitOne is a short cut for a session of one step. After ErrBacklogFull, or for a level that
// needs the store, use Commit.
func (r *Router) CommitOne(ctx context.Context, e wire.Epoch, layout int64, step Step, level Level) (Outcome, error) {
	return r.buffered(ctx, e, level, func() (Outcome, error) { return r.Buffer.CommitOne(ctx, e, layout, step) })
}

// MaxReplicas is the most that a level can ask for.
const MaxReplicas = 16

// CanGive refuses a level that Redis has no means for.
func (r *Router) CanGive(ctx context.Context, e wire.Epoch, level Level) error {
	if level == (Level{}) {
		return nil
	} else if level.Replicas < 0 || level.Replicas > MaxReplicas {
		return fault.Invalidf("Durability.Replicas is %d, and must be 0 to %d", level.Replicas, MaxReplicas)
	}
	return r.Redis.CanGive(ctx, e, level.Level)
}

func (r *Router) buffered(ctx context.Context, e wire.Epoch, level Level, commit func() (Outcome, error)) (Outcome, error) {
	if err := r.Valve.shut(); err != nil {
		return 0, err
	}
	if err := r.CanGive(ctx, e, level); err != nil {
		return 0, err
	}
	outcome, err := commit()
	if err != nil {
		r.Valve.heed(e, err)
		return 0, err
	}
	if outcome != OK || (level == Level{}) || level.Replicas == 0 && r.Redis.SyncsEachReply(e) {
		return outcome, nil
	}
	if err := r.Redis.Await(ctx, e, level.Level, r.Timeout); err != nil {
		return 0, unknownError{err}
	}
	return OK, nil
}

// awaited stands in for Direct on a store without transactions, where nothing can fence a
// synchronous write. It buffers a session, and then applies it.
func (r *Router) awaited(ctx context.Context, s Session) (Outcome, error) {
	before, err := r.Applier.Recalled(ctx, s.Epoch)
	if err != nil {
		return 0, err
	}
	outcome, err := r.Buffer.Commit(ctx, s)
	if errors.Is(err, fault.ErrBacklogFull) && r.Applier.Drain(ctx, s.Epoch) == nil {
		outcome, err = r.Buffer.Commit(ctx, s)
	}
	if err != nil || outcome != OK {
		return outcome, err
	}
	if err := r.Applier.Drain(ctx, s.Epoch); err != nil {
		return 0, unknownError{err}
	}
	if after, err := r.Applier.Recalled(ctx, s.Epoch); err != nil {
		return 0, unknownError{err}
	} else if after != before {
		return 0, unknownError{errors.New("the store rejected a write meanwhile, which may be this one; the inspector has it")}
	}
	return OK, nil
}
