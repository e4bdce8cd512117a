package commit

import (
	"context"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A reservation is a synchronous session's golden leases in one shard.
type reservation struct {
	outcome Outcome
	ticket  backend.Ticket
	pending wire.Position
	rows    []schema.RowID
	// held says that the shard may have granted them.
	held bool
}

// direct commits a session to the store before it is acknowledged.
func (r *Router) direct(ctx context.Context, s Session, shards shard.Set) (outcome Outcome, err error) {
	parts, reserved, owner := []Session{s}, make([]reservation, s.Places.Shards.Len()), cache.NewToken()
	if s.Places.Shards.Len() > 1 {
		parts, _ = s.split(shards)
	}
	outcome, err = OK, shards.Each(func(at shard.ID) (err error) {
		reserved[at], err = r.reserve(ctx, parts[at], owner)
		return err
	})
	for at := range shards.All() {
		if reserved[at].outcome != OK && outcome.rank() <= reserved[at].outcome.rank() {
			outcome = reserved[at].outcome
		}
	}
	if err == nil && outcome == OK {
		outcome, err = r.write(ctx, s, shards, reserved)
	}
	if errors.Is(err, fault.ErrOutcomeUnknown) {
		return 0, err // a transaction in doubt may still commit, so its leases stay until they are revoked
	}
	_ = shards.Each(func(at shard.ID) error { // it has no error to return
		if err != nil || outcome != OK || !r.Refill {
			reserved[at].rows = nil
		}
		if reserved[at].held {
			r.Leases.Release(ctx, s.Epoch, at, owner, reserved[at].ticket.Number, reserved[at].rows)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return outcome, nil
}

func (r *Router) reserve(ctx context.Context, s Session, owner string) (reservation, error) {
	p, conn := planOf(s), r.Redis.Of(s.at)
	var ttl int64
	if r.Refill {
		ttl = conn.TTL()
	}
	reply, err := conn.Run(ctx, prepareScript, s.Epoch, p.rows, p.text, p.records, ttl, s.Layout, owner, r.Leases.TTL(), backend.Slots)
	if err != nil {
		return reservation{held: errors.Is(err, cache.ErrMaybeRan), ticket: backend.Ticket{Number: lease.AnyGrant}}, err
	}
	if outcome, overdue := reply.Text(), reply.Text(); outcome == "" {
		return reservation{}, fault.Unavailablef("%w", wire.ErrDamaged)
	} else if Outcome(outcome[0]) != OK {
		return reservation{outcome: Outcome(outcome[0])}, r.Leases.Revoke(ctx, s.Epoch, s.at, overdue)
	}
	ticket := backend.Ticket{Epoch: s.Epoch, Shard: s.at, Slot: int(reply.Int()), Number: reply.Int()}
	return reservation{OK, ticket, wire.Position{Seq: reply.Seq(), Mark: reply.Mark()}, p.rows, true}, nil
}

// write applies the buffered writes of every shard, which this one may depend on through any key,
// and then this one.
func (r *Router) write(ctx context.Context, s Session, shards shard.Set, reserved []reservation) (_ Outcome, err error) {
	if len(reserved) > 1 {
		err = r.Applier.Drain(ctx, s.Epoch)
	} else {
		err = r.Applier.CatchUpIn(ctx, s.Epoch, 0, reserved[0].pending)
	}
	if err != nil {
		return 0, err
	}
	changes := make([]wire.Change, len(s.Steps))
	for i, step := range s.Steps {
		changes[i] = step.Change
	}
	first := &reserved[shards.Lowest()].ticket
	if s.Replay != nil {
		changes, first.Resolves = s.Replay.Changes, s.Replay.ID
	}
	var tickets backend.Joint
	for at := range shards.All() {
		// The session may have been judged against a write that has been rejected since.
		if tickets.Guards = append(tickets.Guards, reserved[at].ticket); reserved[at].pending != (wire.Position{}) {
			if b, err := r.Applier.Backlog(ctx, s.Epoch, at); err != nil || b.Recalled > reserved[at].ticket.Number {
				return Stale, err
			}
		}
	}
	err = bgt.Write(ctx, r.Store, r.Tables, tickets, []wire.Session{{Changes: changes}})
	switch {
	case err == nil:
		return OK, nil
	case errors.Is(err, backend.ErrInDoubt):
		return r.fate(ctx, *first, err)
	case errors.Is(err, backend.ErrFenced), errors.Is(err, backend.ErrContended):
		return Busy, nil
	case errors.Is(err, backend.ErrResolved):
		return 0, err
	case errors.Is(err, backend.ErrDuplicate):
		return 0, fmt.Errorf("%w: %w", fault.ErrExists, err)
	case errors.Is(err, backend.ErrRefused):
		return 0, fault.Invalidf("%w", err)
	}
	return 0, fault.Unavailable(ctx, "the store", err)
}

// fate learns the fate of a COMMIT whose reply was lost, by revoking its ticket.
func (r *Router) fate(ctx context.Context, ticket backend.Ticket, cause error) (Outcome, error) {
	switch fate, err := r.Store.Revoke(ctx, ticket); {
	case err == nil && fate == backend.Committed:
		return OK, nil
	case err == nil && fate == backend.Aborted:
		return Busy, nil
	}
	return 0, unknownError{cause}
}
