package tpcc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/writeback"
)

const warmBatch = 250

// warm caches all that the transactions read, but for the orders that are delivered already. Those
// are half of the database, and only Order-Status reads them.
//
// It reads everything twice. Redis grows its hash tables a little with each look-up, and four
// warehouses end just past 2^20 keys, so the timed part would be left to move them all.
func (c *cached) warm(ctx context.Context) error {
	for range 2 {
		if err := c.readAll(ctx); err != nil {
			return fmt.Errorf("warming the cache: %w", err)
		}
	}
	return nil
}

func (c *cached) readAll(ctx context.Context) error {
	return errors.Join(
		warmRows(ctx, c.items, c.db.items+1, func(i int32) int32 { return i + 1 }),
		warmRows(ctx, c.warehouses, c.db.warehouses, func(i int32) int32 { return i + 1 }),
		warmRows(ctx, c.stock, c.db.warehouses*c.db.items, func(i int32) stockKey { return stockKey{i/c.db.items + 1, i%c.db.items + 1} }),
		harness.Warm(ctx, int64(c.db.warehouses*districts), 1, func(ctx context.Context, i, _ int64) error {
			return c.warmDistrict(ctx, c.db.homeOf(int32(i)))
		}))
}

func warmRows[K comparable, R any](ctx context.Context, table *writeback.Table[K, R], n int32, key func(i int32) K) error {
	return harness.Warm(ctx, int64(n), warmBatch, func(ctx context.Context, from, to int64) error {
		_, err := table.GetMany(ctx, keysOf(int32(from), int32(to), key))
		return err
	})
}

func keysOf[K any](from, to int32, key func(i int32) K) (keys []K) {
	for i := from; i < to; i++ {
		keys = append(keys, key(i))
	}
	return keys
}

// fetch reads rows a batch at a time, and passes on those that exist.
func fetch[K comparable, R any](ctx context.Context, table *writeback.Table[K, R], keys []K, each func(R)) error {
	for batch := range slices.Chunk(keys, warmBatch) {
		rows, err := table.GetMany(ctx, batch)
		if err != nil {
			return err
		}
		for _, row := range rows {
			each(row)
		}
	}
	return nil
}

func (c *cached) warmDistrict(ctx context.Context, at districtKey) error {
	names, blocks := map[namesKey]bool{}, map[blockKey]bool{}
	customers := keysOf(1, c.db.customers+1, func(id int32) customerKey { return customerKey{at.Warehouse, at.ID, id} })
	err := fetch(ctx, c.customers, customers, func(row customer) {
		names[namesOf(row.customerKey, row.Last)], blocks[blockOf(row.customerKey)] = true, true
	})
	for key := range names {
		if err == nil {
			_, err = c.named.Get(ctx, key)
		}
	}
	for key := range blocks {
		if err == nil {
			_, err = c.lastOrders.Get(ctx, key)
		}
	}
	if err != nil {
		return err
	}
	return c.warmOrders(ctx, at)
}

func (c *cached) warmOrders(ctx context.Context, at districtKey) error {
	d, errDistrict := c.districts.Get(ctx, at)
	delivered, errDelivered := c.lastDelivered.Get(ctx, at.Warehouse)
	_, errRecent := c.recent.Get(ctx, at)
	if err := errors.Join(errDistrict, errDelivered, errRecent); err != nil {
		return err
	}
	var waiting []newOrder
	var lines []lineKey
	orders := keysOf(delivered[at.ID-1]+1, d.NextOrder+2*lookAhead, func(id int32) orderKey { return orderKey{at.Warehouse, at.ID, id} })
	err := fetch(ctx, c.orders, orders, func(o order) {
		waiting, lines = append(waiting, newOrder(o.orderKey)), o.appendLines(lines, o.Lines)
	})
	return errors.Join(err, fetch(ctx, c.newOrders, waiting, func(newOrder) {}), fetch(ctx, c.lines, lines, func(line) {}))
}
