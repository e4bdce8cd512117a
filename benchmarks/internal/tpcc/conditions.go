package tpcc

import (
	"context"
	"errors"
	"fmt"
)

const conditions = 12

// An audit checks the consistency conditions of clause 3.3.2. It reads each table once and joins
// them in memory, as some of the conditions take minutes in SQL.
type audit struct {
	warehouses books[int32, warehouseBook]
	districts  books[districtKey, districtBook]
	customers  books[customerKey, customerBook]
	orders     books[orderKey, orderBook]
	broken     [conditions]error // the first breach of each
}

// books has an entry for whatever any table mentions, so a row that is missing counts as zeros.
type books[K comparable, B any] map[K]*B

func (b books[K, B]) of(key K) *B {
	if b[key] == nil {
		b[key] = new(B)
	}
	return b[key]
}

type warehouseBook struct{ ytd, districtsYTD, history cents }

type districtBook struct {
	ytd, history                       cents
	nextOrder, lastOrder, orders       int32
	firstWaiting, lastWaiting, waiting int32
	linesDeclared, lines, deliveries   int32
}

type customerBook struct{ balance, ytd, history, delivered cents }

type orderBook struct {
	customer                             int32
	hasCarrier, waiting                  bool
	linesDeclared, lines, linesDelivered int32
	delivered                            cents
}

// checkConditions returns the first breach of each condition that the store breaks.
func (db *database) checkConditions(ctx context.Context) error {
	a := &audit{
		warehouses: books[int32, warehouseBook]{}, districts: books[districtKey, districtBook]{},
		customers: books[customerKey, customerBook]{}, orders: books[orderKey, orderBook]{},
	}
	if err := errors.Join(a.readMoney(ctx, db), a.readOrders(ctx, db)); err != nil {
		return err
	}
	a.checkOrders() // which also tells the districts and the customers of them
	a.checkDistricts(db.delivered())
	for w, b := range a.warehouses {
		a.require(1, b.ytd == b.districtsYTD, "warehouse %d has a w_ytd of %s, and its districts have %s", w, b.ytd, b.districtsYTD)
		a.require(8, b.ytd == b.history, "warehouse %d has a w_ytd of %s, and its history has %s", w, b.ytd, b.history)
	}
	for c, b := range a.customers {
		a.require(10, b.balance == b.delivered-b.history,
			"customer %v has a balance of %s, after deliveries of %s and a history of %s", c, b.balance, b.delivered, b.history)
		a.require(12, b.balance+b.ytd == b.delivered,
			"customer %v has a balance of %s and a c_ytd_payment of %s, after deliveries of %s", c, b.balance, b.ytd, b.delivered)
	}
	return errors.Join(a.broken[:]...)
}

func (a *audit) require(condition int, holds bool, format string, args ...any) {
	if !holds && a.broken[condition-1] == nil {
		a.broken[condition-1] = fmt.Errorf("consistency condition %d: %s", condition, fmt.Sprintf(format, args...))
	}
}

func (a *audit) readMoney(ctx context.Context, db *database) error {
	var d districtKey
	var c customerKey
	var amount, balance cents
	var n int32
	return errors.Join(
		db.scan(ctx, "SELECT w_id, w_ytd FROM {warehouse}", []any{&n, &amount}, func() { a.warehouses.of(n).ytd = amount }),
		db.scan(ctx, "SELECT d_w_id, d_id, d_ytd, d_next_o_id FROM {district}", []any{&d.Warehouse, &d.ID, &amount, &n}, func() {
			a.districts.of(d).ytd, a.districts.of(d).nextOrder = amount, n
			a.warehouses.of(d.Warehouse).districtsYTD += amount
		}),
		db.scan(ctx, "SELECT c_w_id, c_d_id, c_id, c_balance, c_ytd_payment, c_delivery_cnt FROM {customer}",
			[]any{&c.Warehouse, &c.District, &c.ID, &balance, &amount, &n}, func() {
				a.customers[c] = &customerBook{balance: balance, ytd: amount}
				a.districts.of(districtKey{c.Warehouse, c.District}).deliveries += n
			}),
		db.scan(ctx, "SELECT h_w_id, h_d_id, h_c_w_id, h_c_d_id, h_c_id, h_amount FROM {history}",
			[]any{&d.Warehouse, &d.ID, &c.Warehouse, &c.District, &c.ID, &amount}, func() {
				a.warehouses.of(d.Warehouse).history += amount
				a.districts.of(d).history += amount
				a.customers.of(c).history += amount
			}))
}

func (a *audit) readOrders(ctx context.Context, db *database) error {
	var o orderKey
	var row orderBook
	return errors.Join(
		db.scan(ctx, "SELECT o_w_id, o_d_id, o_id, o_c_id, o_carrier_id IS NOT NULL, o_ol_cnt FROM {orders}",
			[]any{&o.Warehouse, &o.District, &o.ID, &row.customer, &row.hasCarrier, &row.linesDeclared}, func() {
				*a.orders.of(o) = row
				d := a.districts.of(districtKey{o.Warehouse, o.District})
				d.orders, d.lastOrder = d.orders+1, max(d.lastOrder, o.ID)
			}),
		db.scan(ctx, "SELECT no_w_id, no_d_id, no_o_id FROM {new_order}", []any{&o.Warehouse, &o.District, &o.ID}, func() {
			a.orders.of(o).waiting = true
			d := a.districts.of(districtKey{o.Warehouse, o.District})
			if d.waiting++; d.waiting == 1 {
				d.firstWaiting = o.ID
			}
			d.firstWaiting, d.lastWaiting = min(d.firstWaiting, o.ID), max(d.lastWaiting, o.ID)
		}),
		db.scan(ctx, "SELECT ol_w_id, ol_d_id, ol_o_id, COUNT(*), COUNT(ol_delivery_d), "+
			"SUM(CASE WHEN ol_delivery_d IS NULL THEN 0 ELSE ol_amount END) FROM {order_line} GROUP BY ol_w_id, ol_d_id, ol_o_id",
			[]any{&o.Warehouse, &o.District, &o.ID, &row.lines, &row.linesDelivered, &row.delivered}, func() {
				b := a.orders.of(o)
				b.lines, b.linesDelivered, b.delivered = row.lines, row.linesDelivered, row.delivered
			}))
}

func (a *audit) checkOrders() {
	for o, b := range a.orders {
		a.require(5, b.hasCarrier != b.waiting, "order %v has a carrier: %t, and a row in new_order: %t", o, b.hasCarrier, b.waiting)
		a.require(6, b.linesDeclared == b.lines, "order %v has an o_ol_cnt of %d, and %d lines", o, b.linesDeclared, b.lines)
		a.require(7, b.hasCarrier && b.linesDelivered == b.lines || !b.hasCarrier && b.linesDelivered == 0,
			"order %v has a carrier: %t, and %d of its %d lines are delivered", o, b.hasCarrier, b.linesDelivered, b.lines)
		d := a.districts.of(districtKey{o.Warehouse, o.District})
		d.linesDeclared, d.lines = d.linesDeclared+b.linesDeclared, d.lines+b.lines
		a.customers.of(customerKey{o.Warehouse, o.District, b.customer}).delivered += b.delivered
	}
}

// checkDistricts takes how many orders were loaded as delivered. Condition 11 is written for a
// database with no deliveries since, so those are added.
func (a *audit) checkDistricts(loaded int32) {
	for d, b := range a.districts {
		a.require(2, b.nextOrder-1 == b.lastOrder && (b.waiting == 0 || b.lastWaiting == b.lastOrder),
			"district %v has a d_next_o_id of %d, orders up to %d, and new orders up to %d", d, b.nextOrder, b.lastOrder, b.lastWaiting)
		a.require(3, b.waiting == 0 || b.lastWaiting-b.firstWaiting+1 == b.waiting,
			"district %v has %d new orders, from %d to %d", d, b.waiting, b.firstWaiting, b.lastWaiting)
		a.require(4, b.linesDeclared == b.lines, "district %v has orders whose o_ol_cnt add up to %d, and %d lines", d, b.linesDeclared, b.lines)
		a.require(9, b.ytd == b.history, "district %v has a d_ytd of %s, and its history has %s", d, b.ytd, b.history)
		a.require(11, b.orders-b.waiting == loaded+b.deliveries,
			"district %v has %d orders and %d new orders, after %d deliveries", d, b.orders, b.waiting, loaded+b.deliveries)
	}
}
