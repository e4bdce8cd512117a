package tpcc

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

const (
	ofDistrict = " WHERE d_w_id = ? AND d_id = ?"
	ofCustomer = " WHERE c_w_id = ? AND c_d_id = ? AND c_id = ?"
)

var (
	selectBuyer = declare("SELECT c_last, c_credit, c_discount, w_tax FROM {customer} JOIN {warehouse} ON w_id = c_w_id" + ofCustomer)
	selectItems = declareByLines(func(n int) string {
		return "SELECT i_id, i_name, i_price, i_data FROM {item} WHERE i_id IN (" + repeated("?", ", ", n) + ")"
	})
	lockStock = declareByLines(func(n int) string {
		return fmt.Sprintf("SELECT s_i_id, s_quantity, s_data, CASE ? + 0 %s END FROM {stock}%s ORDER BY s_i_id {lock}",
			eachDistrict("WHEN %[1]d THEN s_dist_%02[1]d", " "), ofStock(n))
	})
	updateStock = declareByLines(func(n int) string {
		return fmt.Sprintf("UPDATE {stock} SET s_quantity = CASE s_i_id %[1]s END, s_ytd = s_ytd + CASE s_i_id %[1]s END, "+
			"s_order_cnt = s_order_cnt + 1, s_remote_cnt = s_remote_cnt + ?%[2]s", repeated("WHEN ? THEN ? + 0", " ", n), ofStock(n))
	})
	lockDistrict   = declare("SELECT d_next_o_id, d_tax FROM {district}" + ofDistrict + " {lock}")
	countOrder     = declare("UPDATE {district} SET d_next_o_id = d_next_o_id + 1" + ofDistrict)
	insertOrder    = declare("INSERT INTO {orders} (o_w_id, o_d_id, o_id, o_c_id, o_entry_d, o_ol_cnt, o_all_local) VALUES (?, ?, ?, ?, ?, ?, ?)")
	insertNewOrder = declare("INSERT INTO {new_order} (no_w_id, no_d_id, no_o_id) VALUES (?, ?, ?)")
	insertLines    = declareByLines(func(n int) string {
		return "INSERT INTO {order_line} (ol_w_id, ol_d_id, ol_o_id, ol_number, ol_i_id, ol_supply_w_id, ol_quantity, ol_amount, ol_dist_info) " +
			"VALUES " + repeated("(?, ?, ?, ?, ?, ?, ?, ?, ?)", ", ", n)
	})
)

func ofStock(items int) string {
	return " WHERE s_w_id = ? AND s_i_id IN (" + repeated("?", ", ", items) + ")"
}

func (d *direct) newOrder(ctx context.Context, in purchase) (out invoice, err error) {
	c := in.customer
	err = d.transact(ctx, nil, func(t *tx) {
		b := buyer{customerKey: c}
		var warehouseTax, districtTax float64
		var id int32
		t.get(ctx, selectBuyer, []any{&b.Last, &b.Credit, &b.Discount, &warehouseTax}, c.Warehouse, c.District, c.ID)
		items, supplies := t.items(ctx, in), t.takeStock(ctx, in)
		t.get(ctx, lockDistrict, []any{&id, &districtTax}, c.Warehouse, c.District)
		if t.exec(ctx, countOrder, c.Warehouse, c.District); t.err == nil {
			out, t.err = in.invoice(id, b, warehouseTax+districtTax, items, supplies)
		}
		t.exec(ctx, insertOrder, c.Warehouse, c.District, id, c.ID, in.date, out.order.Lines, out.order.AllLocal)
		t.exec(ctx, insertNewOrder, c.Warehouse, c.District, id)
		args := make([]any, 0, 9*len(out.lines))
		for _, l := range out.lines {
			args = append(args, l.Warehouse, l.District, l.Order, l.Number, l.Item, l.Supplier, l.Quantity, l.Amount, l.Note)
		}
		t.exec(ctx, insertLines[len(out.lines)], args...)
		t.err = cmp.Or(t.err, out.verdict())
	})
	return out, err
}

func appendItems(args []any, wishes []wish) []any {
	for _, w := range wishes {
		args = append(args, w.Item)
	}
	return args
}

func (t *tx) items(ctx context.Context, in purchase) map[int32]item {
	items := make(map[int32]item, len(in.wishes))
	var it item
	t.query(ctx, selectItems[len(in.wishes)], []any{&it.ID, &it.Name, &it.Price, &it.Data}, func() { items[it.ID] = it }, appendItems(nil, in.wishes)...)
	return items
}

// takeStock reads and updates the stock, with two statements for each warehouse. It locks in the
// order of the keys, so orders cannot deadlock on it.
func (t *tx) takeStock(ctx context.Context, in purchase) map[stockKey]supply {
	supplies := make(map[stockKey]supply, len(in.wishes))
	rest := slices.SortedFunc(slices.Values(in.wishes), func(a, b wish) int { return cmp.Compare(a.Warehouse, b.Warehouse) })
	for len(rest) > 0 {
		key, n, remote := rest[0].stockKey, 1, 0
		for n < len(rest) && rest[n].Warehouse == key.Warehouse {
			n++
		}
		wishes := rest[:n]
		if rest = rest[n:]; in.isRemote(wishes[0]) {
			remote = 1
		}
		var s supply
		t.query(ctx, lockStock[n], []any{&key.Item, &s.quantity, &s.data, &s.note}, func() { supplies[key] = s },
			appendItems([]any{in.customer.District, key.Warehouse}, wishes)...)

		args := make([]any, 4*n, 5*n+2)
		for i, w := range wishes {
			args[2*i], args[2*i+1] = w.Item, supplies[w.stockKey].left(w.quantity)
			args[2*(n+i)], args[2*(n+i)+1] = w.Item, w.quantity
		}
		t.exec(ctx, updateStock[n], appendItems(append(args, remote, key.Warehouse), wishes)...)
	}
	return supplies
}
