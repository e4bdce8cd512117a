package commit

import (
	"context"
	"errors"
	"fmt"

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

// A Buffer commits sessions to the queue.
type Buffer struct {
	groups *cache.Grouper[*request]
	// With two lanes, Redis works on one group while the client gathers the next.
	lanes [2]lane
}

type request struct {
	Session
	outcome Outcome
	err     error
}

// NewBuffer starts a buffer.
func NewBuffer(conn *cache.Conn, epochs *epoch.Keeper) *Buffer {
	b := &Buffer{}
	var senders []func([]*request)
	for i := range b.lanes {
		b.lanes[i] = lane{redis: conn, epochs: epochs}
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
	r, weight := &request{Session: s}, 0
	for i := range s.Steps {
		weight += stepWeight + s.Steps[i].Size()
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
