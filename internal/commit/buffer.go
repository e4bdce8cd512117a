package commit

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A group ends at about a megabyte, or 500 small steps, since Redis serves nobody else
// meanwhile.
const (
	maxGroupWeight = 1 << 20
	stepWeight     = 2 << 10
)

// A Buffer commits sessions to Redis.
type Buffer struct {
	groups *cache.Grouper[*request]
	// With two lanes, Redis works on one group while the client gathers the next.
	lanes [2]lane
	spare sync.Pool
}

type request struct {
	Session
	outcome Outcome
	err     error
	// lone holds the step of a single call, which then allocates nothing here.
	lone [1]Step
}

// NewBuffer starts a buffer.
func NewBuffer(conn *cache.Conn, epochs *epoch.Keeper, limits Limits) *Buffer {
	b := &Buffer{}
	var senders []func([]*request) error
	for i := range b.lanes {
		b.lanes[i] = lane{redis: conn, epochs: epochs, limits: limits}
		senders = append(senders, b.lanes[i].send)
	}
	b.groups = cache.NewGrouper(maxGroupWeight, senders...)
	return b
}

// Open opens the lanes ahead of the first commit, which then takes one round trip.
func (b *Buffer) Open(ctx context.Context, e wire.Epoch) error {
	for i := range b.lanes {
		if err := b.lanes[i].open(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

// Commit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (b *Buffer) Commit(ctx context.Context, s Session) (Outcome, error) {
	return b.submit(ctx, &request{Session: s})
}

// CommitOne commits a session of one step.
func (b *Buffer) CommitOne(ctx context.Context, e wire.Epoch, layout int64, step Step) (Outcome, error) {
	r, ok := b.spare.Get().(*request)
	if !ok {
		r = &request{}
	}
	r.lone[0], r.Epoch, r.Layout, r.Steps = step, e, layout, r.lone[:]
	outcome, err := b.submit(ctx, r)
	if err == nil { // otherwise a lane may still have it
		*r = request{}
		b.spare.Put(r)
	}
	return outcome, err
}

func (b *Buffer) submit(ctx context.Context, r *request) (Outcome, error) {
	weight := 0
	for i := range r.Steps {
		weight += stepWeight + r.Steps[i].Size() + len(r.Steps[i].Member)
	}
	if err := b.groups.Do(ctx, r, weight); errors.Is(err, cache.ErrMaybeRan) {
		return 0, fmt.Errorf("%w: %w while the commit was in flight", fault.ErrOutcomeUnknown, ctx.Err())
	} else if err != nil {
		return 0, err
	}
	return r.outcome, r.err
}

// Close fails the sessions that are waiting, and closes the lanes if ctx allows.
func (b *Buffer) Close(ctx context.Context) {
	b.groups.Close()
	for i := range b.lanes {
		b.lanes[i].close(ctx)
	}
}
