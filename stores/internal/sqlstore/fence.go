package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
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
		rejected := g.Rejected
		if rejections = g.Rejections; g.Rejects {
			rejected = g.To
		}
		moved, err = s.Exec(ctx, "UPDATE cads_applied_sessions SET seq = ?, last_rejected = ? WHERE namespace = ? AND queue = 0 AND epoch = ? AND seq = ? AND last_rejected = ?",
			int64(g.To), int64(rejected), c.options.Namespace, int64(g.From.Epoch), int64(g.From.Seq), int64(g.Rejected))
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
		t.Number, committed, c.options.Namespace, t.Slot, int64(t.Epoch), t.Number)
}

func (c *conn) progress(ctx context.Context, s *Session, p backend.Portion) (int64, error) {
	refused, epoch, id := 0, int64(p.Epoch), int64(p.ID)
	if p.Refused {
		refused = 1
	}
	return s.Exec(ctx, `UPDATE cads_partitions SET written_in = ?, generation = ?, previous = ?, clean = ?, records = ?, first_record = ?, done = ?, refused = ?
		WHERE namespace = ? AND part = ? AND epoch = ? AND (generation < ? OR generation = ? AND done = ?)`,
		epoch, id, int64(p.Previous), int64(p.Clean), p.Records, p.First, p.Done, refused, c.options.Namespace, p.Partition, epoch, id, id, p.From)
}

func (c *conn) Revoke(ctx context.Context, t backend.Ticket) (outcome backend.Outcome, err error) {
	err = c.transact(ctx, func(s *Session) error {
		if _, err := c.spend(ctx, s, t, 0); err != nil {
			return err
		}
		var committed int
		outcome = backend.Forgotten
		return s.Query(ctx, "SELECT is_committed FROM cads_tickets WHERE namespace = ? AND slot = ? AND epoch = ? AND ticket = ?",
			c.args(t.Slot, int64(t.Epoch), t.Number), []any{&committed}, func() error {
				if outcome = backend.Aborted; committed == 1 {
					outcome = backend.Committed
				}
				return nil
			})
	})
	return outcome, err
}

func (c *conn) History(ctx context.Context) (h backend.History, err error) {
	err = c.read(ctx, nil, func(s *Session) error {
		h = backend.History{}
		var number sql.Null[wire.Epoch]
		var closure sql.Null[string]
		var after sql.Null[wire.Seq]
		var records sql.Null[wire.Mark]
		err := s.Query(ctx, `SELECT n.store_id, f.epoch, f.seq, f.last_rejected, e.epoch, e.closure, e.after_seq, e.after_mark
			FROM cads_namespaces n
			JOIN cads_applied_sessions f ON f.namespace = n.namespace AND f.queue = 0
			LEFT JOIN cads_epochs e ON e.namespace = f.namespace AND e.queue = f.queue
			WHERE n.namespace = ? ORDER BY e.epoch`,
			c.args(), []any{&h.StoreID, &h.Fence.Epoch, &h.Fence.Seq, &h.Rejected, &number, &closure, &after, &records}, func() error {
				if number.Valid {
					h.Epochs = append(h.Epochs, backend.Epoch{Number: number.V, Closure: closure.V, After: after.V, Records: records.V})
				}
				return nil
			})
		if err != nil {
			return err
		}
		var p backend.Progress
		return s.Query(ctx, `SELECT part, written_in, generation, previous, clean, records, first_record, done, refused
			FROM cads_partitions WHERE namespace = ? AND generation > 0`,
			c.args(), []any{&p.Partition, &p.Epoch, &p.ID, &p.Previous, &p.Clean, &p.Records, &p.First, &p.Done, &p.Refused}, func() error {
				h.Partitions = append(h.Partitions, p)
				return nil
			})
	})
	if err == nil && h.StoreID == "" {
		err = errNoFence
	}
	return h, err
}

func (c *conn) BeginEpoch(ctx context.Context, from wire.Epoch, next backend.Epoch) error {
	namespace, number := c.options.Namespace, int64(next.Number)
	return c.transact(ctx, func(s *Session) error {
		moved, err := s.Exec(ctx, "UPDATE cads_applied_sessions SET epoch = ? WHERE namespace = ? AND queue = 0 AND epoch = ?", number, namespace, int64(from))
		if err != nil {
			return err
		} else if moved != 1 {
			return backend.ErrFenced
		}
		var fence wire.Seq
		var tooOld int64
		if err := errors.Join(
			s.Query(ctx, "SELECT seq FROM cads_applied_sessions WHERE namespace = ? AND queue = 0", c.args(), []any{&fence}, nil),
			s.Query(ctx, "SELECT epoch FROM cads_epochs WHERE namespace = ? AND queue = 0 ORDER BY epoch DESC LIMIT 1 OFFSET ?",
				c.args(backend.MaxEpochs-1), []any{&tooOld}, nil),
		); err != nil {
			return err
		}
		return s.execAll(ctx,
			statement{"INSERT INTO cads_epochs (namespace, epoch, queue, closure, after_seq, after_mark) VALUES (?, ?, 0, ?, ?, ?)",
				c.args(number, next.Closure, int64(max(fence, next.After)), int64(next.Records))},
			statement{"DELETE FROM cads_epochs WHERE namespace = ? AND epoch <= ?", c.args(tooOld)},
			statement{"UPDATE cads_partitions SET epoch = ? WHERE namespace = ?", []any{number, namespace}},
			statement{"UPDATE cads_tickets SET epoch = ?, ticket = 0, is_committed = 0 WHERE namespace = ?", []any{number, namespace}})
	})
}
