// Package counter is the workload that adds 1 to one of 1,000 rows, chosen by Zipf.
package counter

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/pick"
	"github.com/cadsdb/cads/writeback"
)

const rows = 1000

type row struct {
	ID   int64 `db:"id" bson:"_id"`
	Hits int64 `db:"hits"`
}

type trial struct {
	system    *harness.System
	increment func(ctx context.Context, id int64) error
	zipf      pick.Zipf

	// A failed increment may or may not have counted.
	acked, failed [rows]atomic.Int64
}

// Workload is the harness.Workload.
func Workload(ctx context.Context, s *harness.System) (harness.Trial, error) {
	t := &trial{system: s, zipf: pick.NewZipf(rows)}
	switch err := t.load(ctx); {
	case err != nil:
		return nil, err
	case s.Client != nil:
		return t, t.throughCADS(ctx)
	case s.Collection != nil:
		t.increment = t.incrementDocument
		return t, nil
	}
	return t, t.throughSQL(ctx)
}

func (t *trial) load(ctx context.Context) error {
	s := t.system
	if s.Collection != nil {
		return harness.FillCollection(ctx, s.Collection, rows, func(i int64) row { return row{ID: i} })
	}
	if _, err := s.DB.ExecContext(ctx, "CREATE TABLE "+s.Table+" (id BIGINT PRIMARY KEY, hits BIGINT NOT NULL)"); err != nil {
		return err
	}
	return s.Fill(ctx, s.Table, rows, 2, func(args []any, i int64) []any { return append(args, i, 0) })
}

func (t *trial) throughCADS(ctx context.Context) error {
	table, err := harness.NewTable[int64, row](ctx, t.system, t.system.Table)
	if err != nil {
		return err
	}
	t.increment = func(ctx context.Context, id int64) error { return table.Update(ctx, id, writeback.Inc("hits", 1)) }
	all := make([]int64, rows)
	for i := range all {
		all[i] = int64(i)
	}
	_, err = table.GetMany(ctx, all)
	return err
}

func (t *trial) throughSQL(ctx context.Context) error {
	update, err := t.system.Prepare(ctx, "UPDATE "+t.system.Table+" SET hits = hits + 1 WHERE id = ?")
	t.increment = func(ctx context.Context, id int64) error {
		if _, err := update.ExecContext(ctx, id); err != nil {
			return err
		}
		return t.system.Aside.Drop(ctx, strconv.FormatInt(id, 10))
	}
	return err
}

func (t *trial) incrementDocument(ctx context.Context, id int64) error {
	if err := t.system.Collection.Update(ctx, harness.Change(id, bson.M{"$inc": bson.M{"hits": 1}})); err != nil {
		return err
	}
	return t.system.Aside.Drop(ctx, strconv.FormatInt(id, 10))
}

// dump reads every row straight from the store.
func (t *trial) dump(ctx context.Context, each func(*row) error) error {
	if c := t.system.Collection; c != nil {
		return harness.ScanCollection(ctx, c, each)
	}
	var got row
	return t.system.Scan(ctx, t.system.Table, []any{&got.ID, &got.Hits}, func() error { return each(&got) })
}

func (t *trial) Thread(r *rand.Rand) func(context.Context) error {
	return func(ctx context.Context) error {
		id := t.zipf.Next(r)
		err := t.increment(ctx, id)
		if err != nil {
			t.failed[id].Add(1)
		} else {
			t.acked[id].Add(1)
		}
		return err
	}
}

func (t *trial) Verify(ctx context.Context) error {
	seen := 0
	err := t.dump(ctx, func(got *row) error {
		if seen++; got.ID < 0 || got.ID >= rows {
			return fmt.Errorf("it has a row %d that was never written", got.ID)
		}
		if acked := t.acked[got.ID].Load(); got.Hits < acked || got.Hits > acked+t.failed[got.ID].Load() {
			return fmt.Errorf("row %d counts %d, and %d increments were acknowledged", got.ID, got.Hits, acked)
		}
		return nil
	})
	if err == nil && seen != rows {
		err = fmt.Errorf("it has %d rows, not %d", seen, rows)
	}
	return err
}
