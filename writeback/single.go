package writeback

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// single is the scope of a call outside a session. Most such calls need one round
// trip and none of a session's bookkeeping; the rest become a session.
type single struct{ *Client }

// errNeedsSession is how a short cut gives up.
var errNeedsSession = errors.New("the call needs a session")

func needsSession(err error) bool {
	return err != nil && (errors.Is(err, errNeedsSession) || errors.Is(err, mapping.ErrOvertaken))
}

func (c single) do(ctx context.Context, fn func(*layout.View) error) error {
	return c.inLayout(ctx, fn)
}

func (c single) read(ctx context.Context, from *origin, ids []schema.RowID) (entries []wire.Entry, err error) {
	defer c.telemetry.Begin(&ctx, telemetry.Read, from.table.Name.Table).End(&err)
	err = c.inLayout(ctx, func(view *layout.View) (err error) {
		entries, err = c.readAlone(ctx, view, from, ids)
		return err
	})
	if !needsSession(err) {
		return entries, err
	}
	err = c.run(ctx, true, func(s *Session) (err error) {
		entries, err = s.read(ctx, from, ids)
		return err
	})
	return entries, err
}

// readAlone looks for entries, and loads those that miss.
func (c *Client) readAlone(ctx context.Context, view *layout.View, from *origin, ids []schema.RowID) ([]wire.Entry, error) {
	entries, err := c.look(ctx, view, from, ids)
	missed := from.missed(ids, entries)
	if err != nil || len(missed) == 0 {
		return entries, err
	} else if entries, err = c.load(ctx, view, from, missed, false); err != nil || len(ids) == 1 {
		return entries, err
	}
	// Only the cache can show that several rows belong together.
	if entries, err = c.redis.Read(ctx, view.Epoch, view.Places, ids, len(ids)); err == nil && len(from.missed(ids, entries)) > 0 {
		return nil, errNeedsSession
	}
	return entries, err
}

func (c single) write(ctx context.Context, t *target, w binding.Write) (err error) {
	defer c.telemetry.Begin(&ctx, telemetry.Write, t.Table.Name.Table).End(&err)
	if w.Size() > maxSessionBytes {
		return errTooManyBytes
	}
	err = errNeedsSession
	if !c.level.Store {
		err = c.inLayout(ctx, func(view *layout.View) error { return c.writeAlone(ctx, view, t, w) })
	}
	if !needsSession(err) {
		return err
	}
	return c.run(ctx, false, func(s *Session) error { return s.write(ctx, t, w) })
}

// writeAlone makes a write that does not have to read its row first.
func (c single) writeAlone(ctx context.Context, view *layout.View, t *target, w binding.Write) error {
	if err := t.current(view); err != nil {
		return err
	} else if c.isBlind(view, t, w) {
		return c.writeBlind(ctx, view, t, w)
	} else if w.Op != wire.Put {
		return errNeedsSession
	}
	if w = t.AsUpdate(w.Change); c.isBlind(view, t, w) { // most often a Put's row exists
		if err := c.writeBlind(ctx, view, t, w); !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return errNeedsSession
}

func (c single) isBlind(view *layout.View, t *target, w binding.Write) bool {
	impact := c.assess(view, t, w.Change)
	return !w.NeedsRow && !impact.Any() && !t.guardsUnique(w.Change)
}

// writeBlind leaves it to Redis to judge the write against its row.
func (c single) writeBlind(ctx context.Context, view *layout.View, t *target, w binding.Write) error {
	step, at := commit.Step{Change: w.Change, Limits: w.Limits, PerRecord: t.design.PerRecord}, view.Places.Of(w.Row)
	outcome, err := commit.Miss, error(nil)
	if w.Op != wire.Insert || !t.inserts.expectsMiss() {
		if outcome, err = c.router.CommitOne(ctx, view.Epoch, view.Revision, at, step, c.level); w.Op == wire.Insert {
			t.inserts.tested(outcome == commit.Miss)
		}
	}
	if outcome == commit.Miss {
		if _, err = c.load(ctx, view, &t.origin, []schema.RowID{w.Row}, false); err == nil {
			outcome, err = c.router.CommitOne(ctx, view.Epoch, view.Revision, at, step, c.level)
		}
	}
	c.committedAlone(outcome, err)
	switch {
	case errors.Is(err, ErrBacklogFull) && c.config.Backlog.WhenFull != FullFail:
	case err != nil, outcome == commit.OK:
		return err
	case outcome == commit.NotFound:
		c.doubt(w.Row)
		return ErrNotFound
	case outcome == commit.Exists:
		c.doubt(w.Row)
		return ErrExists
	}
	return errNeedsSession
}
