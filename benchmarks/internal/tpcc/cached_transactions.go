package tpcc

import (
	"context"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/writeback"
)

func (c *cached) newOrder(ctx context.Context, in purchase) (out invoice, err error) {
	ids, keys := make([]int32, len(in.wishes)), make([]stockKey, len(in.wishes))
	for i, w := range in.wishes {
		ids[i], keys[i] = w.Item, w.stockKey
	}
	items, errItems := c.items.GetMany(ctx, ids)
	w, errWarehouse := c.warehouses.Get(ctx, in.customer.Warehouse)
	b, errBuyer := c.buyers.Get(ctx, in.customer)
	if err := errors.Join(errItems, errWarehouse, errBuyer); err != nil {
		return out, err
	}
	err = c.client.Transact(ctx, func(s *writeback.Session) error {
		d, err := c.districts.In(s).Get(ctx, in.district())
		if err != nil {
			return err
		}
		stocks, err := c.stock.In(s).GetMany(ctx, keys)
		if err != nil {
			return err
		}
		supplies := make(map[stockKey]supply, len(stocks))
		for key, row := range stocks {
			supplies[key] = supply{row.Quantity, row.Data, row.note(d.ID)}
		}
		if out, err = in.invoice(d.NextOrder, b, w.Tax+d.Tax, items, supplies); err != nil {
			return err
		}
		if err := c.writeOrder(ctx, s, out, stocks); err != nil {
			return err
		}
		return out.verdict()
	})
	if next := out.order.orderKey; err == nil && next.ID%lookAhead == 0 {
		next.ID += lookAhead
		_ = c.lookUpOrders(ctx, next, lookAhead) // the order has committed, and a failure costs only time
	}
	return out, err
}

// lookAhead is how many order numbers are looked up at once, before they are used.
const lookAhead = 64

// lookUpOrders caches that the next orders do not exist. Insert would ask the store about each.
func (c *cached) lookUpOrders(ctx context.Context, from orderKey, n int32) error {
	keys := make([]orderKey, n)
	for i := range n {
		keys[i] = orderKey{from.Warehouse, from.District, from.ID + i}
	}
	_, err := c.orders.GetMany(ctx, keys)
	return err
}

// writeOrder inserts the order, which shows that its number is new. So its other rows can be put,
// with no look-up.
func (c *cached) writeOrder(ctx context.Context, s *writeback.Session, out invoice, stocks map[stockKey]stock) error {
	o := out.order
	err := errors.Join(
		c.districts.In(s).Update(ctx, districtKey{o.Warehouse, o.District}, writeback.Set("d_next_o_id", int(o.ID+1))),
		c.orders.In(s).Insert(ctx, o),
		c.newOrders.In(s).Put(ctx, newOrder(o.orderKey)))
	changes := make([]writeback.Change, 0, 4)
	for _, l := range out.lines {
		row := stocks[stockKey{l.Supplier, l.Item}]
		changes = append(changes[:0],
			writeback.Set("s_quantity", int(l.left)), writeback.Set("s_ytd", row.Sold+int(l.Quantity)), writeback.Set("s_order_cnt", row.Orders+1))
		if l.Supplier != o.Warehouse {
			changes = append(changes, writeback.Set("s_remote_cnt", row.Remote+1))
		}
		if err == nil {
			err = errors.Join(c.stock.In(s).Update(ctx, row.stockKey, changes...), c.lines.In(s).Put(ctx, l.line))
		}
	}
	return err
}

func (c *cached) find(ctx context.Context, w whom) (customerKey, error) {
	if w.name == "" {
		return w.customerKey, nil
	}
	named, err := c.named.Get(ctx, namesOf(w.customerKey, w.name))
	if w.ID = named[w.name]; err == nil && w.ID == 0 {
		err = w.errUnknown()
	}
	return w.customerKey, err
}

func (c *cached) payment(ctx context.Context, in payment) (out receipt, err error) {
	w, errWarehouse := c.warehouses.Get(ctx, in.at.Warehouse)
	d, errDistrict := c.districts.Get(ctx, in.at)
	key, errCustomer := c.find(ctx, in.by)
	if err := errors.Join(errWarehouse, errDistrict, errCustomer); err != nil {
		return out, err
	}
	out.warehouse = address{w.Name, w.Street1, w.Street2, w.City, w.State, w.Zip}
	out.district = address{d.Name, d.Street1, d.Street2, d.City, d.State, d.Zip}
	err = c.client.Transact(ctx, func(s *writeback.Session) error {
		row, err := c.customers.In(s).Get(ctx, key)
		if err != nil {
			return err
		}
		row = in.pay(row)
		changes := []writeback.Change{
			writeback.Set("c_balance", row.Balance.String()), writeback.Set("c_ytd_payment", row.Paid.String()), writeback.Set("c_payment_cnt", row.Payments),
		}
		if out.customer = row; row.Credit == badCredit {
			changes = append(changes, writeback.Set("c_data", row.Data))
		}
		return errors.Join(
			c.customers.In(s).Update(ctx, key, changes...),
			c.districts.In(s).Update(ctx, in.at, writeback.Inc("d_ytd", in.amount)),
			c.warehouses.In(s).Update(ctx, in.at.Warehouse, writeback.Inc("w_ytd", in.amount)),
			c.history.In(s).Exec(ctx, in.history(out)))
	})
	return out, err
}

// getAll returns rows that have to exist, in the order of their keys.
func getAll[K comparable, R any](ctx context.Context, getMany func(context.Context, []K) (map[K]R, error), keys []K) ([]R, error) {
	found, err := getMany(ctx, keys)
	if err != nil {
		return nil, err
	}
	rows := make([]R, len(keys))
	for i, key := range keys {
		var ok bool
		if rows[i], ok = found[key]; !ok {
			return nil, fmt.Errorf("%T %v: %w", rows[i], key, writeback.ErrNotFound)
		}
	}
	return rows, nil
}

func (c *cached) orderStatus(ctx context.Context, in whom) (out status, err error) {
	key, err := c.find(ctx, in)
	if err != nil {
		return out, err
	}
	err = c.client.View(ctx, func(s *writeback.Session) error {
		last, err := c.lastOrders.In(s).Get(ctx, blockOf(key))
		if err != nil {
			return err
		}
		o, err := c.orders.In(s).Get(ctx, orderKey{key.Warehouse, key.District, last[key.ID%blockSize]})
		if err != nil {
			return err
		}
		row, err := c.customers.In(s).Get(ctx, key)
		if err != nil {
			return err
		}
		lines, err := getAll(ctx, c.lines.In(s).GetMany, o.appendLines(nil, o.Lines))
		for i := range lines {
			lines[i].Note = "" // which is not shown
		}
		out = status{row.First, row.Middle, row.Last, row.Balance, o.ID, o.Entered, o.Carrier, lines}
		return err
	})
	return out, err
}

func (c *cached) delivery(ctx context.Context, in shipment) (delivered [districts]int32, err error) {
	err = c.client.Transact(ctx, func(s *writeback.Session) error {
		delivered = [districts]int32{}
		orders, err := c.oldestOrders(ctx, s, in.warehouse)
		if err != nil {
			return err
		}
		keys := make([]lineKey, 0, len(orders)*maxLines)
		for _, o := range orders {
			keys = o.appendLines(keys, o.Lines)
		}
		lines, err := getAll(ctx, c.lines.In(s).GetMany, keys)
		if err != nil {
			return err
		}
		var bills [districts]cents
		for _, l := range lines {
			bills[l.District-1] += l.Amount
			if err := c.lines.In(s).Update(ctx, l.lineKey, writeback.Set("ol_delivery_d", string(in.date))); err != nil {
				return err
			}
		}
		for _, o := range orders {
			delivered[o.District-1] = o.ID
			err = errors.Join(err,
				c.newOrders.In(s).Delete(ctx, newOrder(o.orderKey)),
				c.orders.In(s).Update(ctx, o.orderKey, writeback.Set("o_carrier_id", int(in.carrier))),
				c.customers.In(s).Update(ctx, customerKey{o.Warehouse, o.District, o.Customer},
					writeback.Inc("c_balance", bills[o.District-1]), writeback.Inc("c_delivery_cnt", 1)))
		}
		return err
	})
	return delivered, err
}

// oldestOrders returns the oldest new order of each district that has one.
func (c *cached) oldestOrders(ctx context.Context, s *writeback.Session, warehouse int32) ([]order, error) {
	last, err := c.lastDelivered.In(s).Get(ctx, warehouse)
	if err != nil {
		return nil, err
	}
	next := make([]newOrder, districts)
	for i, id := range last {
		next[i] = newOrder{warehouse, int32(i + 1), id + 1}
	}
	waiting, err := c.newOrders.In(s).GetMany(ctx, next)
	if err != nil {
		return nil, err
	}
	keys := make([]orderKey, 0, districts)
	for _, key := range next {
		if _, ok := waiting[key]; ok {
			keys = append(keys, orderKey(key))
		}
	}
	return getAll(ctx, c.orders.In(s).GetMany, keys)
}

// stockLevel needs no session, as the specification asks only for committed data.
func (c *cached) stockLevel(ctx context.Context, at districtKey, threshold int32) (low int, err error) {
	recent, err := c.recent.Get(ctx, at)
	if err != nil {
		return 0, err
	}
	keys := make([]lineKey, 0, recentOrders*maxLines)
	for _, o := range recent {
		keys = orderKey{at.Warehouse, at.ID, o.Order}.appendLines(keys, o.Lines)
	}
	lines, err := getAll(ctx, c.lines.GetMany, keys)
	if err != nil {
		return 0, err
	}
	sold := make([]stockKey, len(lines))
	for i, l := range lines {
		sold[i] = stockKey{at.Warehouse, l.Item}
	}
	levels, err := c.levels.GetMany(ctx, sold) // a map, so each item counts once
	for _, l := range levels {
		if l.Quantity < threshold {
			low++
		}
	}
	return low, err
}
