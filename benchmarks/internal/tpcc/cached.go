package tpcc

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/writeback"
)

// cached runs the transactions through CADS.
//
// A session conflicts with any write to a row that it has read. So columns that never change are
// read before it begins, and totals are incremented without being read. Each warehouse has a
// shard of its own, if there are that many.
type cached struct {
	system *harness.System
	client *writeback.Client
	db     *database

	items      *writeback.Table[int32, item]
	warehouses *writeback.Table[int32, warehouse]
	districts  *writeback.Table[districtKey, district]
	customers  *writeback.Table[customerKey, customer]
	buyers     *writeback.Table[customerKey, buyer]
	stock      *writeback.Table[stockKey, stock]
	levels     *writeback.Table[stockKey, level]
	orders     *writeback.Table[orderKey, order]
	newOrders  *writeback.Table[newOrder, newOrder]
	lines      *writeback.Table[lineKey, line]
	history    *writeback.Statement[history]
	queries
}

func newCached(ctx context.Context, s *harness.System, db *database) (*cached, error) {
	c := &cached{system: s, client: s.Client, db: db}
	err := errors.Join(
		declareTable(ctx, c, &c.items, "item", "i_id"),
		declareTable(ctx, c, &c.warehouses, "warehouse", "w_id"),
		declareTable(ctx, c, &c.districts, "district", "d_w_id"),
		declareTable(ctx, c, &c.customers, "customer", "c_w_id"),
		declareTable(ctx, c, &c.buyers, "customer", "c_w_id"),
		declareTable(ctx, c, &c.stock, "stock", "s_w_id"),
		declareTable(ctx, c, &c.levels, "stock", "s_w_id"),
		declareTable(ctx, c, &c.orders, "orders", "o_w_id"),
		declareTable(ctx, c, &c.newOrders, "new_order", "no_w_id"),
		declareTable(ctx, c, &c.lines, "order_line", "ol_w_id"))
	if err != nil {
		return nil, err
	}
	if c.history, err = writeback.NewStatement[history](ctx, c.client, "history", db.sql(insertHistory), writeback.ShardLocal()); err != nil {
		return nil, err
	}
	if err := c.declareQueries(ctx); err != nil {
		return nil, err
	}
	return c, c.warm(ctx)
}

func declareTable[K comparable, R any](ctx context.Context, c *cached, table **writeback.Table[K, R], name, shardBy string) (err error) {
	*table, err = harness.NewTable[K, R](ctx, c.system, c.db.prefix+name, writeback.ShardBy(shardBy))
	return err
}
