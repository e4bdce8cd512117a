package tpcc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// queries find rows by more than their keys. All but the first are kept up by query result changes.
type queries struct {
	// named has the customer that each last name stands for.
	named *writeback.Query[namesKey, map[string]int32]
	// lastOrders has each customer's last order.
	lastOrders *writeback.Query[blockKey, [blockSize]int32]
	// recent has a district's last orders, oldest first.
	recent *writeback.Query[districtKey, []summary]
	// lastDelivered has that order of each district of a warehouse. They are delivered in order, so
	// it leads to the oldest new order, and unlike a list of those it does not change with New-Order.
	lastDelivered *writeback.Query[int32, [districts]int32]
}

// A result covers several names or customers, so that warming takes thousands of queries, and not
// hundreds of thousands.
const (
	namePrefix = 6
	blockSize  = 50
)

type namesKey struct {
	Warehouse, District int32
	Prefix              string
}

func namesOf(c customerKey, last string) namesKey {
	return namesKey{c.Warehouse, c.District, last[:min(len(last), namePrefix)]}
}

// A blockKey names blockSize customers, from First.
type blockKey struct{ Warehouse, District, First int32 }

func blockOf(c customerKey) blockKey { return blockKey{c.Warehouse, c.District, c.ID - c.ID%blockSize} }

// A summary is enough to name an order's lines.
type summary struct{ Order, Lines int32 }

func (c *cached) declareQueries(ctx context.Context) error {
	var errs [4]error
	c.named, errs[0] = writeback.NewQuery(ctx, c.client, "named", c.loadNamed,
		writeback.ShardWith(c.warehouses, func(k namesKey) int32 { return k.Warehouse }),
		writeback.Affects(c.customers, func(row customer) []namesKey { return []namesKey{namesOf(row.customerKey, row.Last)} }, "c_last", "c_first"))

	// An order is never deleted, and all that changes is that it gets a carrier.
	c.lastOrders, errs[1] = writeback.NewQuery(ctx, c.client, "last orders", c.loadLastOrders,
		writeback.ShardWith(c.warehouses, func(k blockKey) int32 { return k.Warehouse }),
		writeback.Adjusts(c.orders,
			func(o order) []blockKey { return []blockKey{blockOf(customerKey{o.Warehouse, o.District, o.Customer})} },
			func(last [blockSize]int32, _, o *order) [blockSize]int32 {
				last[o.Customer%blockSize] = o.ID
				return last
			}, "o_c_id"))
	c.recent, errs[2] = writeback.NewQuery(ctx, c.client, "recent orders", c.loadRecent,
		writeback.ShardWith(c.warehouses, func(k districtKey) int32 { return k.Warehouse }),
		writeback.Adjusts(c.orders,
			func(o order) []districtKey { return []districtKey{{o.Warehouse, o.District}} },
			func(recent []summary, _, o *order) []summary {
				return append(recent[max(len(recent)+1-recentOrders, 0):], summary{o.ID, o.Lines})
			}, "o_ol_cnt"))
	c.lastDelivered, errs[3] = writeback.NewQuery(ctx, c.client, "last delivered", c.loadLastDelivered,
		writeback.ShardWith(c.warehouses, func(w int32) int32 { return w }),
		writeback.Adjusts(c.orders,
			func(o order) []int32 {
				if !o.Carrier.Valid {
					return nil
				}
				return []int32{o.Warehouse}
			},
			func(last [districts]int32, _, o *order) [districts]int32 {
				last[o.District-1] = o.ID
				return last
			}, "o_carrier_id"))
	return errors.Join(errs[:]...)
}

func (c *cached) query(ctx context.Context, db stores.SQL, text string, dest []any, each func(), args ...any) error {
	return harness.QueryText(ctx, db, c.db.sql(text), dest, each, args...)
}

func (c *cached) loadNamed(ctx context.Context, db stores.SQL, key namesKey) (map[string]int32, error) {
	var name string
	var id int32
	all := map[string][]int32{}
	err := c.query(ctx, db, "SELECT c_last, c_id FROM {customer} WHERE c_w_id = ? AND c_d_id = ? AND c_last LIKE ? ORDER BY c_last, c_first",
		[]any{&name, &id}, func() { all[name] = append(all[name], id) }, key.Warehouse, key.District, key.Prefix+"%")
	named := make(map[string]int32, len(all))
	for name, ids := range all {
		named[name] = middle(ids)
	}
	return named, err
}

func (c *cached) loadLastOrders(ctx context.Context, db stores.SQL, key blockKey) (last [blockSize]int32, err error) {
	var o order
	err = c.query(ctx, db, "SELECT o_c_id, MAX(o_id) FROM {orders} WHERE o_w_id = ? AND o_d_id = ? AND o_c_id >= ? AND o_c_id < ? GROUP BY o_c_id",
		[]any{&o.Customer, &o.ID}, func() { last[o.Customer%blockSize] = o.ID }, key.Warehouse, key.District, key.First, key.First+blockSize)
	return last, err
}

func (c *cached) loadRecent(ctx context.Context, db stores.SQL, d districtKey) (recent []summary, err error) {
	var s summary
	err = c.query(ctx, db, fmt.Sprint("SELECT o_id, o_ol_cnt FROM {orders} WHERE o_w_id = ? AND o_d_id = ? ORDER BY o_id DESC LIMIT ", recentOrders),
		[]any{&s.Order, &s.Lines}, func() { recent = append(recent, s) }, d.Warehouse, d.ID)
	slices.Reverse(recent)
	return recent, err
}

func (c *cached) loadLastDelivered(ctx context.Context, db stores.SQL, warehouse int32) (last [districts]int32, err error) {
	var dest, args []any
	for i := range last {
		dest, args = append(dest, &last[i]), append(args, warehouse)
	}
	const one = "COALESCE((SELECT o_id FROM {orders} WHERE o_w_id = ? AND o_d_id = %d AND o_carrier_id IS NOT NULL ORDER BY o_id DESC LIMIT 1), 0)"
	err = db.QueryRowContext(ctx, c.db.sql("SELECT "+eachDistrict(one, ", ")), args...).Scan(dest...)
	return last, err
}
