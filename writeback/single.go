package writeback

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/schema"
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

func (c single) do(ctx context.Context, fn func(wire.Epoch) error) error { return c.call(ctx, fn) }

func (c single) read(ctx context.Context, shape *binding.Shape, ids []schema.RowID) (entries []wire.Entry, err error) {
	err = c.call(ctx, func(epoch wire.Epoch) (err error) {
		if entries, err = c.redis.Read(ctx, epoch, ids); err != nil {
			return err
		}
		for _, e := range entries {
			if isHit(e, shape) {
				continue
			}
			if len(ids) > 1 {
				return errNeedsSession
			}
			entries, err = c.loader.Load(ctx, epoch, shape.Table, shape.Columns, ids)
		}
		return err
	})
	if !needsSession(err) {
		return entries, err
	}
	err = c.View(ctx, func(s *Session) (err error) {
		entries, err = s.read(ctx, shape, ids)
		return err
	})
	return entries, err
}

func isHit(e wire.Entry, shape *binding.Shape) bool {
	return e.Version != "" && e.Row.Covers(shape.Columns)
}

func (c single) write(ctx context.Context, shape *binding.Shape, w binding.Write) error {
	err := errNeedsSession
	switch {
	case w.Size() > maxSessionBytes:
		return errTooManyBytes
	case c.buffer == nil:
	case !w.NeedsRow:
		err = c.writeBlind(ctx, shape, w)
	case w.Op == wire.Put: // most often its row exists
		if err = c.writeBlind(ctx, shape, shape.AsUpdate(w.Change)); errors.Is(err, ErrNotFound) {
			err = errNeedsSession
		}
	}
	if !needsSession(err) {
		return err
	}
	return c.Transact(ctx, func(s *Session) error { return s.write(ctx, shape, w) })
}

// writeBlind leaves it to Redis to judge the write against its row.
func (c single) writeBlind(ctx context.Context, shape *binding.Shape, w binding.Write) error {
	return c.call(ctx, func(epoch wire.Epoch) error {
		step := commit.Step{Change: w.Change, Limits: w.Limits}
		outcome, err := c.buffer.CommitOne(ctx, epoch, step)
		if outcome == commit.Miss {
			if _, err = c.loader.Load(ctx, epoch, shape.Table, shape.Columns, []schema.RowID{w.Row}); err == nil {
				outcome, err = c.buffer.CommitOne(ctx, epoch, step)
			}
		}
		switch {
		case err != nil, outcome == commit.OK:
			return err
		case outcome == commit.NotFound:
			return ErrNotFound
		case outcome == commit.Exists:
			return ErrExists
		}
		return errNeedsSession
	})
}
