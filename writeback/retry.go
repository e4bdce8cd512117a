package writeback

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// Retry applies a rejection's changes now, after all other writes, and removes it in the same
// transaction. Its reads are not checked again: what it sets overwrites any later value. So does
// an increment that was buffered as its result, as on a per-record table; [Inspector.Show] tells.
// Retry a session before those that depend on it, which is the order of their IDs.
//
// If the store refuses again, the rejection stays, and the error is ErrExists or ErrInvalid. On a
// store without transactions it comes back under a new ID instead. There it is removed only after it
// has been applied, so calls that overlap can each apply it; and if the epoch changes before the
// store has it, the error is ErrOutcomeUnknown and the rejection stays.
func (i Inspector) Retry(ctx context.Context, id string) error {
	c := i.client
	var stored *backend.Rejection
	err := i.onStore(ctx, id, func() (err error) {
		stored, err = c.store.Rejection(ctx, backend.RejectionID(id))
		return err
	})
	if stored == nil {
		return orMissing(id, false, err)
	}
	changes, err := wire.DecodeRecord(nil, stored.Record)
	if err != nil || len(changes) == 0 {
		return fault.Invalidf("rejection %s is damaged, and can only be discarded", id)
	} else if stored.Cause == backend.Lost {
		return fault.Invalidf("rejection %s is only part of a session, and can only be discarded", id)
	}

	contender := c.leases.Contend()
	defer contender.Done(ctx)
	var committedIn wire.Epoch
	err = c.inLayout(ctx, func(view *layout.View) error {
		if committedIn = view.Epoch; !c.store.Transactions() { // or an update might be merged with a pending delete
			if err := c.applier.Drain(ctx, view.Epoch); err != nil {
				return err
			}
		}
		session, touched := c.replay(view, stored.ID, changes)
		for {
			var err error
			if session.Hold, err = contender.Next(ctx, view.Epoch, view.Places); err != nil {
				return err
			}
			outcome, err := c.router.Commit(ctx, session, commit.Level{Store: c.store.Transactions()})
			if err != nil || outcome == commit.OK {
				return err
			}
			contender.Lost(ctx, touched)
		}
	})
	if errors.Is(err, backend.ErrResolved) {
		return orMissing(id, false, nil)
	} else if err != nil || c.store.Transactions() {
		return err
	}
	// It is only in Redis so far, so it is not given up until the store has passed judgment.
	err = c.call(ctx, func(epoch wire.Epoch) error {
		if epoch != committedIn {
			return fault.Unavailablef("Redis may have lost it before the store had it, so rejection %s is kept", id)
		}
		return c.applier.Drain(ctx, epoch)
	})
	if err != nil {
		return commit.Unknown(err)
	}
	if err := i.Discard(ctx, id); err != nil && !errors.Is(err, ErrNotFound) {
		return commit.Unknown(err)
	}
	return nil
}

// replay returns the session that makes some changes again, and drops all that they may affect.
func (c *Client) replay(view *layout.View, id backend.RejectionID, changes []wire.Change) (s commit.Session, touched []schema.RowID) {
	s = commit.Session{Epoch: view.Epoch, Layout: view.Revision, Places: view.Places, Replay: &commit.Replay{ID: id, Changes: changes}}
	buffered := !c.store.Transactions()
	for _, change := range changes {
		switch {
		case change.Op == wire.Read:
			continue
		case change.Op == wire.Exec, buffered:
			s.Steps = append(s.Steps, commit.Step{Change: change, Checked: true, PerRecord: buffered})
		}
		if change.Row.OfTable() {
			touched = append(touched, mapping.WithDependents(view, change.Row.Table(), []schema.RowID{change.Row})...)
		} else if change.Op != wire.Exec {
			touched = append(touched, change.Row.Family().Whole())
		}
	}
	slices.Sort(touched)
	touched = slices.Compact(touched)
	for _, row := range touched {
		if !buffered || !row.OfTable() {
			s.Steps = append(s.Steps, commit.Step{Change: mapping.Void(row).Change, PerRecord: buffered})
		}
	}
	return s, touched
}
