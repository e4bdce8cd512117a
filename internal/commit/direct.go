package commit

import (
	"context"
	_ "embed"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
	"github.com/cadsdb/cads/mapping"
)

//go:embed prepare.lua
var prepareLua string

var prepareScript = lease.NewScript(wire.FieldsLua, bgt.PendingLua, mapping.MembersLua, arithmeticLua, rowsLua, prepareLua)

// Direct commits sessions to the store before they are acknowledged.
type Direct struct {
	Redis   *cache.Conn
	Store   backend.Conn
	Leases  *lease.Manager
	Tables  *catalog.Catalog
	Applier *bgt.Applier
	// Refill keeps the written rows in the cache (write-through) instead of dropping
	// them (write-around).
	Refill bool
}

// Commit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (d *Direct) Commit(ctx context.Context, s Session) (Outcome, error) {
	var p plan
	p.write([]unit{{requests: []*request{{Session: s}}}})
	var ttl int64
	if d.Refill {
		ttl = d.Redis.TTL()
	}
	owner := cache.NewToken()
	reply, err := d.Redis.Run(ctx, prepareScript, s.Epoch, p.rows, p.text, p.records, ttl, s.Layout, owner, d.Leases.TTL(), backend.Slots)
	if err != nil {
		if errors.Is(err, cache.ErrMaybeRan) {
			d.Leases.Release(ctx, s.Epoch, owner, lease.AnyGrant, nil)
		}
		return 0, err
	}
	if outcome, overdue := reply.Text(), reply.Text(); outcome == "" {
		return 0, fault.Unavailablef("%w", wire.ErrDamaged)
	} else if Outcome(outcome[0]) != OK {
		return Outcome(outcome[0]), d.Leases.Revoke(ctx, s.Epoch, overdue)
	}
	ticket := backend.Ticket{Epoch: s.Epoch, Slot: int(reply.Int()), Number: reply.Int()}

	outcome, err := d.write(ctx, s, ticket, wire.Position{Seq: reply.Seq(), Mark: reply.Mark()})
	var committed []schema.RowID
	if outcome == OK && d.Refill {
		committed = p.rows
	}
	// A transaction in doubt may still commit, so its leases stay until they are revoked.
	if !errors.Is(err, fault.ErrOutcomeUnknown) {
		d.Leases.Release(ctx, s.Epoch, owner, ticket.Number, committed)
	}
	return outcome, err
}

// write applies the buffered writes up to pending, which this one may depend on
// through any key, and then this one.
func (d *Direct) write(ctx context.Context, s Session, ticket backend.Ticket, pending wire.Position) (Outcome, error) {
	if err := d.Applier.CatchUp(ctx, s.Epoch, pending); err != nil {
		return 0, err
	}
	// The session may have been judged against a write that has been rejected since.
	if pending != (wire.Position{}) {
		if recalled, err := d.Applier.Recalled(ctx, s.Epoch); err != nil || recalled > ticket.Number {
			return Stale, err
		}
	}
	changes := make([]wire.Change, len(s.Steps))
	for i, step := range s.Steps {
		changes[i] = step.Change
	}
	if s.Replay != nil {
		changes, ticket.Resolves = s.Replay.Changes, s.Replay.ID
	}
	err := bgt.Write(ctx, d.Store, d.Tables, ticket, []wire.Session{{Changes: changes}})
	switch {
	case err == nil:
		return OK, nil
	case errors.Is(err, backend.ErrInDoubt):
		return d.resolve(ctx, ticket, err)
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

// resolve learns the fate of a COMMIT whose reply was lost, by revoking its ticket.
func (d *Direct) resolve(ctx context.Context, ticket backend.Ticket, cause error) (Outcome, error) {
	switch fate, err := d.Store.Revoke(ctx, ticket); {
	case err == nil && fate == backend.Committed:
		return OK, nil
	case err == nil && fate == backend.Aborted:
		return Busy, nil
	}
	return 0, fmt.Errorf("%w: %w", fault.ErrOutcomeUnknown, cause)
}
