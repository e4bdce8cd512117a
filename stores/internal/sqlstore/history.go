package sqlstore

import (
	"context"
	"database/sql"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

func (c *conn) History(ctx context.Context, of shard.ID) (h backend.History, err error) {
	err = c.read(ctx, nil, func(s *Session) error {
		h = backend.History{}
		var e backend.Epoch
		var fenced sql.Null[wire.Epoch]
		err := s.Query(ctx, `SELECT n.store_id, f.epoch, COALESCE(f.seq, 0), COALESCE(f.last_rejected, 0),
				COALESCE(e.epoch, 0), COALESCE(e.closure, ''), COALESCE(e.after_seq, 0), COALESCE(e.after_mark, 0), COALESCE(e.routing, 0)
			FROM cads_namespaces n
			LEFT JOIN cads_applied_sessions f ON f.namespace = n.namespace AND f.queue = ?
			LEFT JOIN cads_epochs e ON e.namespace = f.namespace AND e.queue = f.queue
			WHERE n.namespace = ? ORDER BY e.epoch`,
			[]any{int(of), c.options.Namespace},
			[]any{&h.StoreID, &fenced, &h.Fence.Seq, &h.Rejected, &e.Number, &e.Closure, &e.After, &e.Records, &e.Routing}, func() error {
				if h.Fence.Epoch = fenced.V; e.Number != 0 {
					h.Epochs = append(h.Epochs, e)
				}
				return nil
			})
		if err != nil {
			return err
		} else if h.StoreID == "" || of == 0 && !fenced.Valid {
			return errNoFence
		}
		h.Partitions, err = c.partitions(ctx, s, of)
		return err
	})
	return h, err
}

func (c *conn) partitions(ctx context.Context, s *Session, of shard.ID) (all []backend.Progress, err error) {
	var p backend.Progress
	first := backend.Portion{Shard: of}.Row()
	err = s.Query(ctx, `SELECT part, written_in, generation, previous, clean, records, first_record, done, refused
		FROM cads_partitions WHERE namespace = ? AND part >= ? AND part < ? AND generation > 0`,
		c.args(first, first+backend.MaxPartitions), []any{&p.Partition, &p.Epoch, &p.ID, &p.Previous, &p.Clean, &p.Records, &p.First, &p.Done, &p.Refused}, func() error {
			p.Partition -= first
			all = append(all, p)
			return nil
		})
	return all, err
}

func (c *conn) BeginEpoch(ctx context.Context, from wire.Epoch, next ...backend.Epoch) error {
	namespace, number := c.options.Namespace, int64(next[0].Number)
	return c.transact(ctx, func(s *Session) error {
		moved, err := s.Exec(ctx, "UPDATE cads_applied_sessions SET epoch = ? WHERE namespace = ? AND epoch = ?", number, namespace, int64(from))
		if err != nil {
			return err
		} else if moved == 0 {
			return backend.ErrFenced
		}
		var fences []wire.Seq
		var fence wire.Seq
		err = s.Query(ctx, "SELECT seq FROM cads_applied_sessions WHERE namespace = ? ORDER BY queue", c.args(), []any{&fence}, func() error {
			fences = append(fences, fence)
			return nil
		})
		var tooOld int64
		if err == nil {
			err = s.Query(ctx, "SELECT epoch FROM cads_epochs WHERE namespace = ? AND queue = 0 ORDER BY epoch DESC LIMIT 1 OFFSET ?",
				c.args(backend.MaxEpochs-1), []any{&tooOld}, nil)
		}
		if err != nil {
			return err
		}
		var statements []statement
		for i := len(fences); i < len(next); i++ {
			statements, fences = append(statements, c.shardRows(i)...), append(fences, 0)
		}
		err = s.execAll(ctx, append(statements,
			statement{"DELETE FROM cads_epochs WHERE namespace = ? AND epoch <= ?", c.args(tooOld)},
			statement{"UPDATE cads_applied_sessions SET epoch = ? WHERE namespace = ?", []any{number, namespace}},
			statement{"UPDATE cads_partitions SET epoch = ? WHERE namespace = ?", []any{number, namespace}},
			statement{"UPDATE cads_tickets SET epoch = ?, ticket = 0, is_committed = 0 WHERE namespace = ?", []any{number, namespace}})...)
		for i := 0; i < len(next) && err == nil; i++ {
			err = c.insertEpoch(ctx, s, shard.ID(i), fences[i], next[i])
		}
		return err
	})
}

// insertEpoch needs a transaction that has written to every partition's row. It then reads the
// latest at any isolation level, and they stay so.
func (c *conn) insertEpoch(ctx context.Context, s *Session, of shard.ID, fence wire.Seq, e backend.Epoch) error {
	partitions, err := c.partitions(ctx, s, of)
	if err == nil {
		e, err = e.Given(fence, partitions)
	}
	if err != nil {
		return err
	}
	return s.execAll(ctx, statement{
		"INSERT INTO cads_epochs (namespace, epoch, queue, closure, after_seq, after_mark, routing) VALUES (?, ?, ?, ?, ?, ?, ?)",
		c.args(int64(e.Number), int(of), e.Closure, int64(e.After), int64(e.Records), e.Routing),
	})
}
