package telemetry

import (
	"context"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A path is how a write reaches the store.
type path int

const (
	byQueue path = iota
	byRecord
	synchronously
	paths
)

var pathNames = [paths]string{"queue", "per_record", "synchronous"}

// Store returns a store whose misses and transactions are recorded.
func (r *Recorder) Store(conn backend.Conn) backend.Conn {
	if r == nil {
		return conn
	}
	return store{conn, r}
}

type store struct {
	backend.Conn
	recorder *Recorder
}

func (s store) Load(ctx context.Context, of shard.ID, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID) (_ backend.Snapshot, err error) {
	call := s.recorder.Begin(&ctx, storeLoad, t.Name.Table)
	defer call.End(&err)
	call.note("cads.rows", int64(len(rows)))
	return s.Conn.Load(ctx, of, t, columns, rows)
}

func (s store) Scan(ctx context.Context, scan backend.Scan) (_ []wire.Fields, err error) {
	defer s.recorder.Begin(&ctx, storeScan, scan.Table.Name.Table).End(&err)
	return s.Conn.Scan(ctx, scan)
}

func (s store) Query(ctx context.Context, of shard.ID, loader func(context.Context, any) error) (_ backend.Snapshot, err error) {
	defer s.recorder.Begin(&ctx, storeQuery, "").End(&err)
	return s.Conn.Query(ctx, of, loader)
}

func (s store) Apply(ctx context.Context, guard backend.Guard, statements []backend.Statement) (err error) {
	op, by, writes := storeWriteThrough, synchronously, int64(1)
	switch g := guard.(type) {
	case backend.Joint:
		if _, queued := g.Guards[0].(backend.Advance); g.Trial {
			return s.Conn.Apply(ctx, guard, statements)
		} else if queued {
			op, by, writes = storeApply, byQueue, 0
		}
		for _, each := range g.Guards {
			if move, ok := each.(backend.Advance); ok {
				writes += int64(move.To - move.From.Seq)
			}
		}
	case backend.Portion:
		op, by, writes = storeApply, byRecord, g.Done-g.From
	}
	var rows int64
	for _, statement := range statements {
		rows += int64(len(statement.Rows))
	}
	call := s.recorder.Begin(&ctx, op, "")
	defer call.End(&err)
	call.note("cads.writes", writes)
	call.note("cads.rows", rows)
	if err = s.Conn.Apply(ctx, guard, statements); err == nil {
		s.recorder.applied[by].Add(writes)
		s.recorder.rows[by].Add(rows)
	}
	return err
}
