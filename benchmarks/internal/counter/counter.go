// Package counter is the workload that adds 1 to one of 1,000 rows, chosen by Zipf.
package counter

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/pick"
	"github.com/cadsdb/cads/writeback"
)

const rows = 1000

type row struct {
	ID   int64 `db:"id"`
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
	if _, err := s.DB.ExecContext(ctx, "CREATE TABLE "+s.Table+" (id BIGINT PRIMARY KEY, hits BIGINT NOT NULL)"); err != nil {
		return nil, err
	}
	if err := s.Fill(ctx, s.Table, rows, 2, func(args []any, i int64) []any { return append(args, i, 0) }); err != nil {
		return nil, err
	}
	t := &trial{system: s, zipf: pick.NewZipf(rows)}
	if s.Client != nil {
		return t, t.throughCADS(ctx)
	}
	return t, t.throughSQL(ctx)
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
	var got row
	seen := 0
	err := t.system.Scan(ctx, t.system.Table, []any{&got.ID, &got.Hits}, func() error {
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
