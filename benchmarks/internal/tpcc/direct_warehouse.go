package tpcc

import (
	"context"
	"database/sql"
	"fmt"
)

// oneEach matches one row in each district, or for an order all its lines. Its arguments are
// the warehouse, and then a number for each district.
func oneEach(warehouse, district, number string) string {
	return fmt.Sprintf(" WHERE %s = ? AND (%s)", warehouse, eachDistrict(district+" = %d AND "+number+" = ?", " OR "))
}

var (
	lockOldest = declare("SELECT " +
		eachDistrict("(SELECT no_o_id FROM {new_order} WHERE no_w_id = ? AND no_d_id = %d ORDER BY no_o_id LIMIT 1 FOR UPDATE)", ", "))
	deleteNewOrders = declare("DELETE FROM {new_order}" + oneEach("no_w_id", "no_d_id", "no_o_id"))
	shipOrders      = declare("UPDATE {orders} SET o_carrier_id = ?" + oneEach("o_w_id", "o_d_id", "o_id"))
	shipLines       = declare("UPDATE {order_line} SET ol_delivery_d = ?" + oneEach("ol_w_id", "ol_d_id", "ol_o_id"))
	selectBills     = declare("SELECT o_d_id, o_c_id, " +
		"(SELECT SUM(ol_amount) FROM {order_line} WHERE ol_w_id = o_w_id AND ol_d_id = o_d_id AND ol_o_id = o_id) FROM {orders}" +
		oneEach("o_w_id", "o_d_id", "o_id"))
	billCustomers = declare("UPDATE {customer} SET c_delivery_cnt = c_delivery_cnt + 1, c_balance = c_balance + CASE c_d_id " +
		eachDistrict("WHEN %d THEN CAST(? AS DECIMAL(12, 2))", " ") + " END" + oneEach("c_w_id", "c_d_id", "c_id"))

	selectNextOrder = declare("SELECT d_next_o_id FROM {district}" + ofDistrict)
	countLowStock   = declare("SELECT COUNT(DISTINCT s_i_id) FROM {order_line} JOIN {stock} ON s_w_id = ol_w_id AND s_i_id = ol_i_id " +
		"WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id >= ? AND ol_o_id < ? AND s_quantity < ?")
)

func appendEach[T any](args []any, values [districts]T) []any {
	for _, v := range values {
		args = append(args, v)
	}
	return args
}

// delivery takes all ten districts in each statement. Order 0 and customer 0 match nothing.
func (d *direct) delivery(ctx context.Context, in shipment) (orders [districts]int32, err error) {
	err = d.transact(ctx, nil, func(t *tx) {
		var oldest [districts]sql.NullInt32
		var dest, args []any
		for i := range oldest {
			dest, args = append(dest, &oldest[i]), append(args, in.warehouse)
		}
		t.get(ctx, lockOldest, dest, args...)
		for i, id := range oldest {
			orders[i] = id.Int32
		}
		t.exec(ctx, deleteNewOrders, appendEach([]any{in.warehouse}, orders)...)
		t.exec(ctx, shipOrders, appendEach([]any{in.carrier, in.warehouse}, orders)...)
		t.exec(ctx, shipLines, appendEach([]any{in.date, in.warehouse}, orders)...)

		var customers [districts]int32
		var bills [districts]cents
		var c customerKey
		var bill cents
		t.query(ctx, selectBills, []any{&c.District, &c.ID, &bill}, func() { customers[c.District-1], bills[c.District-1] = c.ID, bill },
			appendEach([]any{in.warehouse}, orders)...)
		t.exec(ctx, billCustomers, appendEach(append(appendEach(nil, bills), in.warehouse), customers)...)
	})
	return orders, err
}

// stockLevel needs no transaction, as the specification asks only for committed data.
func (d *direct) stockLevel(ctx context.Context, at districtKey, threshold int32) (low int, err error) {
	t := &tx{direct: d}
	var next int32
	t.get(ctx, selectNextOrder, []any{&next}, at.Warehouse, at.ID)
	t.get(ctx, countLowStock, []any{&low}, at.Warehouse, at.ID, next-recentOrders, next, threshold)
	return low, t.err
}
