package commit

import (
	"context"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A group ends at about a megabyte, or 500 small steps, since Redis serves nobody else
// meanwhile.
const (
	maxGroupWeight = 1 << 20
	stepWeight     = 2 << 10
)

// A buffer commits sessions to one shard.
type buffer struct {
	groups *cache.Grouper[*request]
	// With two lanes, Redis works on one group while the client gathers the next.
	lanes [2]lane
}

type request struct {
	Session
	// awaits says that it is not acknowledged until it has reached a level.
	awaits bool

	outcome Outcome
	last    wire.Position // of its group
	receipt receipt
	err     error
	// lone holds the step of a single call, which then allocates nothing here.
	lone [1]Step
}

func newBuffer(env *Env, at shard.ID) *buffer {
	b := &buffer{}
	var senders []func([]*request) error
	for i := range b.lanes {
		b.lanes[i] = lane{Env: env, redis: env.Redis.Of(at), at: at}
		senders = append(senders, b.lanes[i].send)
	}
	b.groups = cache.NewGrouper(maxGroupWeight, senders...)
	return b
}

// Open opens the lanes ahead of the first commit, which then takes one round trip.
func (b *buffer) Open(ctx context.Context, e wire.Epoch) error {
	for i := range b.lanes {
		if err := b.lanes[i].open(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

// submit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (b *buffer) submit(ctx context.Context, r *request) (Outcome, error) {
	weight := 0
	for i := range r.Steps {
		weight += stepWeight + r.Steps[i].Size() + len(r.Steps[i].Member)
	}
	if err := b.groups.Do(ctx, r, weight); errors.Is(err, cache.ErrMaybeRan) {
		return 0, unknownError{fmt.Errorf("%w while the commit was in flight", ctx.Err())}
	} else if err != nil {
		return 0, err
	}
	return r.outcome, r.err
}

// Close fails the sessions that are waiting, and closes the lanes if ctx allows.
func (b *buffer) Close(ctx context.Context) {
	b.groups.Close()
	for i := range b.lanes {
		b.lanes[i].close(ctx)
	}
}
