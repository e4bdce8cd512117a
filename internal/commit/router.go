package commit

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A Level is how durable a session has to be before it is acknowledged.
type Level struct {
	cache.Level
	Store bool
}

// Env is what a Router works with.
type Env struct {
	Redis   cache.Shards
	Store   backend.Conn
	Epochs  *epoch.Keeper
	Leases  *lease.Manager
	Tables  *catalog.Catalog
	Applier *bgt.Applier
	// Copies and Versions may be nil.
	Copies   *local.Cache
	Versions *local.Versions

	Limits Limits
	Mode   Mode
	// Refill keeps the rows of a synchronous write in the cache (write-through) instead of
	// dropping them (write-around).
	Refill bool
	// Timeout limits the waits for room, for a halt to end, and for replicas and the disk.
	Timeout time.Duration
}

// A Router sends each session to its shards' buffers or to the store, and holds it to its level.
type Router struct {
	*Env
	// Fallbacks counts the sessions that were written through because the backlog was full.
	Fallbacks atomic.Int64

	buffers *shard.Lazy[buffer]
	joints  joints
	valve   *valve
	spare   sync.Pool
}

// NewRouter returns a router, which talks to nothing until it is used.
func NewRouter(env Env) *Router {
	return &Router{
		Env: &env, joints: joints{Env: &env}, valve: newValve(&env),
		buffers: shard.NewLazy(func(at shard.ID) *buffer { return newBuffer(&env, at) }),
	}
}

// Open refuses a level that Redis has no means for, and opens the lanes ahead of the first commit.
func (r *Router) Open(ctx context.Context, e wire.Epoch, level Level) error {
	if err := r.canGive(ctx, e, e.Shards(), level); err != nil {
		return err
	}
	return e.Shards().Each(func(at shard.ID) error { return r.buffers.Of(at).Open(ctx, e) })
}

// EndWaits ends the wait for room.
func (r *Router) EndWaits() { r.valve.close() }

// Close fails the sessions that are waiting, and closes the lanes if ctx allows.
func (r *Router) Close(ctx context.Context) { r.buffers.Close(func(b *buffer) { b.Close(ctx) }) }

// Commit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (r *Router) Commit(ctx context.Context, s Session, level Level) (Outcome, error) {
	shards := s.Shards()
	s.at = shards.Lowest()
	for since := time.Now(); !level.Store; {
		outcome, err := r.buffered(ctx, &request{Session: s}, shards, level)
		if !errors.Is(err, fault.ErrBacklogFull) {
			return outcome, err
		}
		if level.Store, err = r.valve.wait(ctx, since, err); err != nil {
			return 0, err
		} else if level.Store {
			r.Fallbacks.Add(1)
		}
	}
	defer r.remember(s.Steps, receipt{})
	if !r.Store.Transactions() {
		return r.awaited(ctx, s)
	}
	return r.direct(ctx, s, shards)
}

// CommitOne is a short cut for a session of one step. After ErrBacklogFull, or for a level that
// needs the store, use Commit.
func (r *Router) CommitOne(ctx context.Context, e wire.Epoch, layout int64, at shard.ID, step Step, level Level) (Outcome, error) {
	one, ok := r.spare.Get().(*request)
	if !ok {
		one = &request{}
	}
	one.lone[0], one.Epoch, one.Layout, one.at, one.Steps = step, e, layout, at, one.lone[:]
	outcome, err := r.buffered(ctx, one, at.Set(), level)
	if err == nil { // otherwise a lane may still have it
		*one = request{}
		r.spare.Put(one)
	}
	return outcome, err
}

// MaxReplicas is the most that a level can ask for.
const MaxReplicas = 16

// canGive refuses a level that some shards have no means for.
func (r *Router) canGive(ctx context.Context, e wire.Epoch, shards shard.Set, level Level) error {
	if level.Replicas < 0 || level.Replicas > MaxReplicas {
		return fault.Invalidf("Durability.Replicas is %d, and must be 0 to %d", level.Replicas, MaxReplicas)
	}
	for at := range shards.All() {
		if level == (Level{}) {
			break
		} else if err := r.Redis.Of(at).CanGive(ctx, e, level.Level); err != nil {
			return err
		}
	}
	return nil
}

func (env *Env) awaits(e wire.Epoch, at shard.ID, level cache.Level) bool {
	return level.Replicas > 0 || level.Disk && !env.Redis.Of(at).SyncsEachReply(e)
}

// await waits until what a shard has been sent has reached a level.
func (env *Env) await(ctx context.Context, e wire.Epoch, at shard.ID, level cache.Level) error {
	if !env.awaits(e, at, level) {
		return nil
	}
	return env.Redis.Of(at).Await(ctx, e, level, env.Timeout)
}

func (r *Router) buffered(ctx context.Context, s *request, shards shard.Set, level Level) (outcome Outcome, err error) {
	e, at := s.Epoch, s.at
	if err := r.valve.shut(); err != nil {
		return 0, err
	} else if err := r.canGive(ctx, e, shards, level); err != nil {
		return 0, err
	}
	awaits := false
	if shards.Len() > 1 {
		outcome, err = r.joints.commit(ctx, &s.Session, shards, level.Level)
	} else {
		awaits = r.awaits(e, at, level.Level)
		s.awaits = awaits
		outcome, err = r.buffers.Of(at).submit(ctx, s)
	}
	if err != nil {
		r.remember(s.Steps, receipt{})
		r.valve.heed(e, err)
		return 0, err
	} else if outcome == OK {
		r.remember(s.Steps, s.receipt)
	}
	if outcome == OK && awaits {
		if err := r.await(ctx, e, at, level.Level); err != nil {
			return 0, unknownError{err}
		}
		r.Epochs.Acknowledged(e, at, s.last)
	}
	return outcome, nil
}

// awaited stands in for direct on a store without transactions, where nothing can fence a
// synchronous write. It buffers a session, and then applies it.
func (r *Router) awaited(ctx context.Context, s Session) (Outcome, error) {
	before, err := r.Applier.Backlog(ctx, s.Epoch, 0) // such a store has one shard
	if err != nil {
		return 0, err
	}
	outcome, err := r.buffers.Of(0).submit(ctx, &request{Session: s})
	if errors.Is(err, fault.ErrBacklogFull) && r.Applier.Drain(ctx, s.Epoch) == nil {
		outcome, err = r.buffers.Of(0).submit(ctx, &request{Session: s})
	}
	if err != nil || outcome != OK {
		return outcome, err
	}
	if err := r.Applier.Drain(ctx, s.Epoch); err != nil {
		return 0, unknownError{err}
	}
	if after, err := r.Applier.Backlog(ctx, s.Epoch, 0); err != nil {
		return 0, unknownError{err}
	} else if after.Recalled != before.Recalled {
		return 0, unknownError{errors.New("the store rejected a write meanwhile, which may be this one; the inspector has it")}
	}
	return OK, nil
}
