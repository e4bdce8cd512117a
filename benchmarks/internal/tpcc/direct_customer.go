package tpcc

import (
	"context"
	"database/sql"

	"github.com/cadsdb/cads/internal/dial"
)

var (
	selectNamed = declare("SELECT c_id FROM {customer} WHERE c_w_id = ? AND c_d_id = ? AND c_last = ? ORDER BY c_first")
	selectSites = declare("SELECT w_name, w_street_1, w_street_2, w_city, w_state, w_zip, d_name, d_street_1, d_street_2, d_city, d_state, d_zip " +
		"FROM {district} JOIN {warehouse} ON w_id = d_w_id" + ofDistrict)
	payDistrict  = declare("UPDATE {district} SET d_ytd = d_ytd + ?" + ofDistrict)
	lockCustomer = declare("SELECT c_first, c_middle, c_last, c_street_1, c_street_2, c_city, c_state, c_zip, c_phone, c_since, c_credit, " +
		"c_credit_lim, c_discount, c_balance, c_ytd_payment, c_payment_cnt, c_delivery_cnt, " +
		"CASE c_credit WHEN '" + badCredit + "' THEN c_data ELSE '' END FROM {customer}" + ofCustomer + " {lock}")
	chargeCustomer = declare("UPDATE {customer} SET c_balance = ?, c_ytd_payment = ?, c_payment_cnt = ?" + ofCustomer)
	chargeAndNote  = declare("UPDATE {customer} SET c_balance = ?, c_ytd_payment = ?, c_payment_cnt = ?, c_data = ?" + ofCustomer)
	addHistory     = declare(insertHistory)
	payWarehouse   = declare("UPDATE {warehouse} SET w_ytd = w_ytd + ? WHERE w_id = ?")

	selectStatus = declare("SELECT c_first, c_middle, c_last, c_balance, o_id, o_entry_d, o_carrier_id FROM {customer} " +
		"JOIN {orders} ON o_w_id = c_w_id AND o_d_id = c_d_id AND o_id = " +
		"(SELECT MAX(o_id) FROM {orders} WHERE o_w_id = ? AND o_d_id = ? AND o_c_id = ?)" + ofCustomer)
	selectLines = declare("SELECT ol_number, ol_i_id, ol_supply_w_id, ol_delivery_d, ol_quantity, ol_amount FROM {order_line} " +
		"WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id = ? ORDER BY ol_number")
)

func (t *tx) find(ctx context.Context, w whom) customerKey {
	if w.name == "" {
		return w.customerKey
	}
	var ids []int32
	t.query(ctx, selectNamed, []any{&w.ID}, func() { ids = append(ids, w.ID) }, w.Warehouse, w.District, w.name)
	if len(ids) > 0 {
		w.ID = middle(ids)
	} else if t.err == nil {
		t.err = w.errUnknown()
	}
	return w.customerKey
}

func (a *address) appendTargets(dest []any) []any {
	return append(dest, &a.name, &a.street1, &a.street2, &a.city, &a.state, &a.zip)
}

func (d *direct) payment(ctx context.Context, in payment) (out receipt, err error) {
	err = d.transact(ctx, nil, func(t *tx) {
		t.get(ctx, selectSites, out.district.appendTargets(out.warehouse.appendTargets(nil)), in.at.Warehouse, in.at.ID)
		c := customer{customerKey: t.find(ctx, in.by)}
		// New-Order holds the district while its foreign key waits for the customer, so that order holds here too.
		t.exec(ctx, payDistrict, in.amount, in.at.Warehouse, in.at.ID)
		t.get(ctx, lockCustomer, []any{
			&c.First, &c.Middle, &c.Last, &c.Street1, &c.Street2, &c.City, &c.State, &c.Zip, &c.Phone, &c.Since, &c.Credit,
			&c.Limit, &c.Discount, &c.Balance, &c.Paid, &c.Payments, &c.Deliveries, &c.Data,
		}, c.Warehouse, c.District, c.ID)
		if c = in.pay(c); c.Credit == badCredit {
			t.exec(ctx, chargeAndNote, c.Balance, c.Paid, c.Payments, c.Data, c.Warehouse, c.District, c.ID)
		} else {
			t.exec(ctx, chargeCustomer, c.Balance, c.Paid, c.Payments, c.Warehouse, c.District, c.ID)
		}
		out.customer = c
		h := in.history(out)
		t.exec(ctx, addHistory, h.Customer, h.CustomerDistrict, h.CustomerWarehouse, h.District, h.Warehouse, h.Date, h.Amount, h.Data)
		t.exec(ctx, payWarehouse, in.amount, in.at.Warehouse)
	})
	return out, err
}

func (d *direct) orderStatus(ctx context.Context, in whom) (out status, err error) {
	var snapshot *sql.TxOptions // which is MySQL's default
	if d.db.Kind == dial.PostgreSQL {
		snapshot = &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true}
	}
	err = d.transact(ctx, snapshot, func(t *tx) {
		c := t.find(ctx, in)
		t.get(ctx, selectStatus, []any{&out.first, &out.middle, &out.last, &out.balance, &out.order, &out.entered, &out.carrier},
			c.Warehouse, c.District, c.ID, c.Warehouse, c.District, c.ID)
		l := line{lineKey: lineKey{c.Warehouse, c.District, out.order, 0}}
		t.query(ctx, selectLines, []any{&l.Number, &l.Item, &l.Supplier, &l.Delivered, &l.Quantity, &l.Amount},
			func() { out.lines = append(out.lines, l) }, c.Warehouse, c.District, out.order)
	})
	return out, err
}
