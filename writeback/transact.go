package writeback

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// Transact runs fn as one atomic session, and commits it if fn returns nil. If fn
// returns an error or panics, nothing is written.
//
// fn runs again when its reads turn out to be stale, so it should have no effect
// outside the session. It never sees a mix of old and new rows. A write to a row that
// it has not read assumes success; if the commit finds otherwise, fn runs again and
// that call returns the error. Inside fn, a call on the session's rows that does not go
// through the session can wait for its leases.
func (c *Client) Transact(ctx context.Context, fn func(s *Session) error) (err error) {
	defer c.telemetry.Begin(&ctx, telemetry.Transact, "").End(&err)
	return c.run(ctx, false, fn)
}

// View runs fn as a session that only reads. It sees all its rows as they were at one
// instant, and like the callback of Transact it may run more than once.
func (c *Client) View(ctx context.Context, fn func(s *Session) error) (err error) {
	defer c.telemetry.Begin(&ctx, telemetry.View, "").End(&err)
	return c.run(ctx, true, fn)
}

// errRestart ends a run of the callback that cannot commit.
var errRestart = errors.New("cads: the session has met a conflict, and will run again")

func (c *Client) run(ctx context.Context, readOnly bool, fn func(*Session) error) error {
	if fn == nil {
		return fault.Invalidf("the session's callback is nil")
	}
	contender := c.leases.Contend()
	defer contender.Done(ctx)
	copies := c.copies
	var doubted map[schema.RowID]bool
	var verdict error // the callback's own, kept apart so that nothing here acts on it
	err := c.inLayout(ctx, func(view *layout.View) error {
		for {
			if err := ctx.Err(); err != nil {
				return err
			}
			hold, err := contender.Next(ctx, view.Epoch, view.Places)
			if err != nil {
				return err
			}
			s := &Session{client: c, view: view, hold: hold, readOnly: readOnly, copies: copies, doubted: doubted}
			if verdict = s.play(fn); verdict == nil {
				verdict = s.failed
			}
			if err := s.finish(ctx, verdict, &contender); !errors.Is(err, errRestart) {
				return err
			}
			c.telemetry.Conflicted()
			if doubted, copies = s.doubted, nil; !s.copied { // stale copies are no sign of contention
				contender.Lost(ctx, s.touched())
			}
		}
	})
	if err != nil {
		return err
	}
	return verdict
}

// play runs the callback, and then closes the session to it.
func (s *Session) play(fn func(*Session) error) error {
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ended = true
	}()
	return fn(s)
}

// finish commits the session or, if the callback failed, checks that it did so on
// good grounds.
func (s *Session) finish(ctx context.Context, verdict error, contender *lease.Contender) error {
	switch {
	case s.doomed != nil:
		return s.doomed
	case verdict == nil && len(s.writes) == 0 && s.unconfirmed:
		return s.confirm(ctx)
	case verdict == nil && len(s.writes) == 0:
		return nil // the last read confirmed all the earlier ones
	case verdict == nil:
		err := s.commit(ctx, contender)
		if err == nil {
			s.client.telemetry.Committed(len(s.writes) - s.effects)
		}
		return err
	case len(s.rows) > 0 && ctx.Err() == nil && !errors.Is(verdict, ErrUnavailable) && !errors.Is(verdict, ErrClosed):
		return s.confirm(ctx)
	case s.unconfirmed:
		return ctx.Err() // the callback's error may never have been true during the call
	}
	return nil
}

func (s *Session) commit(ctx context.Context, contender *lease.Contender) error {
	session := commit.Session{
		Epoch: s.view.Epoch, Layout: s.view.Revision, Places: s.view.Places, Ties: s.ties, Ordered: s.ordered, Hold: s.hold,
		Steps: make([]commit.Step, 0, len(s.rows)+len(s.writes)),
	}
	for _, r := range s.rows {
		if r.version != "" {
			session.Steps = append(session.Steps, commit.Step{Change: wire.Change{Op: wire.Read, Row: r.id}, Version: r.version, PerRecord: !r.observed})
		}
	}
	session.Steps = append(session.Steps, s.writes...)

	level := s.client.level
	level.Store = level.Store || s.synchronous
	foreseen, err := s.lookUpInserts(ctx)
	if err != nil {
		return err
	}
	outcome, err := s.client.router.Commit(ctx, session, level)
	if !foreseen && len(s.inserts) > 0 {
		s.inserts[0].into.inserts.tested(outcome == commit.Miss)
	}
	if outcome == commit.Miss {
		for from, rows := range s.unchecked() {
			if _, err := s.load(ctx, from, idsOf(rows)); err != nil {
				return err
			}
		}
		outcome, err = s.client.router.Commit(ctx, session, level)
	}
	switch {
	case err != nil:
		return err
	case outcome == commit.OK:
		if s.hold != nil {
			contender.Committed(session.Shards())
		}
		return nil
	case outcome != commit.Stale && outcome != commit.Busy:
		for _, rows := range s.unchecked() {
			s.doubt(rows...)
		}
	}
	return errRestart
}

// lookUpInserts caches whether the inserts' keys are taken, if the first is expected to miss.
func (s *Session) lookUpInserts(ctx context.Context) (did bool, err error) {
	if len(s.inserts) == 0 || !s.inserts[0].into.inserts.expectsMiss() {
		return false, nil
	}
	byTable := map[*target][]schema.RowID{}
	for _, i := range s.inserts {
		byTable[i.into] = append(byTable[i.into], i.id)
	}
	for t, ids := range byTable {
		if _, err := s.load(ctx, &t.origin, ids); err != nil {
			return true, err
		}
	}
	return true, nil
}

// confirm checks that the session's reads are still valid, and that the writes which
// assumed success would have had it.
func (s *Session) confirm(ctx context.Context) error {
	unchecked := s.unchecked()
	if len(unchecked) == 0 {
		return s.fetch(ctx, nil, nil)
	}
	for from, rows := range unchecked {
		if err := s.fetch(ctx, from, rows); err != nil {
			return err
		}
	}
	return nil
}
