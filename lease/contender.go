package lease

import (
	"context"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// After this many losses a session waits behind the other losers in its process,
	// and after this many it takes X leases. The step between lets a blind write
	// through with no lease, so that one starved reader cannot turn a hot row's
	// writers into a convoy of lease holders.
	lossesBeforeTurn   = 2
	lossesBeforeLeases = 3

	// maxRemembered bounds the rows of earlier attempts that are leased as well.
	maxRemembered = 20_000
)

// A Contender is one session's effort to get through. Each loss makes it claim
// its rows more firmly, until it waits in a line where the oldest goes first. So it
// cannot starve.
type Contender struct {
	m        *Manager
	losses   int
	deadline time.Time
	rows     []schema.RowID // sorted
	age      int64
	hold     *Hold
	endTurn  func()
}

// Contend begins a session's effort. It costs nothing until the session loses.
func (m *Manager) Contend() Contender { return Contender{m: m} }

// Lost records that an attempt on these rows has failed.
func (c *Contender) Lost(ctx context.Context, rows []schema.RowID) {
	c.release(ctx)
	if c.losses++; c.losses == 1 {
		c.deadline = time.Now().Add(c.m.timeout)
	}
	if len(c.rows) > maxRemembered {
		c.rows = nil
	}
	c.rows = append(c.rows, rows...)
	slices.Sort(c.rows)
	c.rows = slices.Compact(c.rows)
}

// Next waits until the next attempt should run. It returns the X leases to run it
// under, or nil if it is to run on S leases.
func (c *Contender) Next(ctx context.Context, epoch wire.Epoch, places *shard.Map) (*Hold, error) {
	c.release(ctx)
	if c.losses == 0 {
		return nil, nil
	}
	bounded, cancel := context.WithDeadline(ctx, c.deadline)
	defer cancel()
	err := c.wait(bounded, epoch, places)
	if err != nil && !time.Now().Before(c.deadline) && ctx.Err() == nil {
		err = fault.Unavailablef("the session did not get its rows within Timeout (%v), after %d attempts", c.m.timeout, c.losses)
	}
	return c.hold, err
}

func (c *Contender) wait(ctx context.Context, epoch wire.Epoch, places *shard.Map) (err error) {
	if c.losses < lossesBeforeTurn {
		return (&backoff.Backoff{Min: minPoll, Max: minPoll}).Wait(ctx)
	}
	if c.endTurn == nil {
		if c.endTurn, err = c.m.turns.take(ctx, c.rows, c.m.ttl); err != nil {
			return err
		}
	}
	if c.losses < lossesBeforeLeases {
		return nil
	}
	if c.hold, err = c.m.acquire(ctx, epoch, places, c.age, c.rows); err == nil {
		c.age = c.hold.age
	}
	return err
}

// Committed records that the commit has ended the X leases in some shards.
func (c *Contender) Committed(in shard.Set) {
	if c.hold != nil {
		c.hold.asked &^= in
	}
}

// Done gives up whatever the contender still holds.
func (c *Contender) Done(ctx context.Context) {
	c.release(ctx)
	if c.endTurn != nil {
		c.endTurn()
	}
}

func (c *Contender) release(ctx context.Context) {
	if c.hold != nil {
		c.hold.release(ctx)
		c.hold = nil
	}
}
