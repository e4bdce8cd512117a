package sqlstore

import (
	"cmp"
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/backend"
)

var errNoFence = errors.New("the namespace has no row in cads_applied_sessions; were the bookkeeping tables emptied?")

// pass is the first statement of every transaction that applies changes. It also
// locks the guard's row, so that a rival waits and then finds it moved.
func (c *conn) pass(ctx context.Context, s *Session, guard backend.Guard) error {
	var moved int64
	var err error
	var rejections []backend.Rejection
	switch g := guard.(type) {
	case backend.Advance:
		rejections = g.Rejections
		moved, err = s.Exec(ctx, "UPDATE cads_applied_sessions SET seq = ?, last_rejected = ? WHERE namespace = ? AND queue = ? AND epoch = ? AND seq = ? AND last_rejected = ?",
			int64(g.To), int64(cmp.Or(g.Rejects, g.Rejected)), c.options.Namespace, int(g.Shard), int64(g.From.Epoch), int64(g.From.Seq), int64(g.Rejected))
	case backend.Joint:
		for i := 0; i < len(g.Guards) && err == nil; i++ {
			err = c.pass(ctx, s, g.Guards[i])
		}
		return err
	case backend.Ticket:
		if moved, err = c.spend(ctx, s, g, 1); moved == 1 && g.Resolves != "" {
			if found, err := c.forget(ctx, s, g.Resolves); !found {
				return cmp.Or(err, backend.ErrResolved)
			}
		}
	case backend.Portion:
		rejections = g.Rejections
		moved, err = c.progress(ctx, s, g)
	}
	if moved != 1 {
		return cmp.Or(err, backend.ErrFenced)
	}
	return c.keep(ctx, s, rejections)
}

func (c *conn) spend(ctx context.Context, s *Session, t backend.Ticket, committed int) (int64, error) {
	return s.Exec(ctx, "UPDATE cads_tickets SET ticket = ?, is_committed = ? WHERE namespace = ? AND slot = ? AND epoch = ? AND ticket < ?",
		t.Number, committed, c.options.Namespace, t.Row(), int64(t.Epoch), t.Number)
}

func (c *conn) progress(ctx context.Context, s *Session, p backend.Portion) (int64, error) {
	refused, epoch, id := 0, int64(p.Epoch), int64(p.ID)
	if p.Refused {
		refused = 1
	}
	return s.Exec(ctx, `UPDATE cads_partitions SET written_in = ?, generation = ?, previous = ?, clean = ?, records = ?, first_record = ?, done = ?, refused = ?
		WHERE namespace = ? AND part = ? AND epoch = ? AND (generation < ? OR generation = ? AND done = ?)`,
		epoch, id, int64(p.Previous), int64(p.Clean), p.Records, p.First, p.Done, refused, c.options.Namespace, p.Row(), epoch, id, id, p.From)
}

func (c *conn) Revoke(ctx context.Context, t backend.Ticket) (outcome backend.Outcome, err error) {
	err = c.transact(ctx, func(s *Session) error {
		if _, err := c.spend(ctx, s, t, 0); err != nil {
			return err
		}
		var committed int
		outcome = backend.Forgotten
		return s.Query(ctx, "SELECT is_committed FROM cads_tickets WHERE namespace = ? AND slot = ? AND epoch = ? AND ticket = ?",
			c.args(t.Row(), int64(t.Epoch), t.Number), []any{&committed}, func() error {
				if outcome = backend.Aborted; committed == 1 {
					outcome = backend.Committed
				}
				return nil
			})
	})
	return outcome, err
}
