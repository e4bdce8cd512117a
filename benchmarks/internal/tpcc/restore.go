package tpcc

import (
	"context"
	"fmt"
)

// restore takes tables that load filled back to those rows. It writes only what the runs since
// have changed, and so takes a fraction of the time.
func (db *database) restore(ctx context.Context) error {
	if err := db.restoreCustomerData(ctx); err != nil {
		return err
	}
	last, delivered, paid := db.customers, db.delivered(), firstPayment*cents(db.customers)
	err := db.exec(ctx,
		fmt.Sprintf("DELETE FROM {history} WHERE h_date <> '%s'", loadDate),
		fmt.Sprintf("DELETE FROM {order_line} WHERE ol_o_id > %d", last),
		fmt.Sprintf("DELETE FROM {new_order} WHERE no_o_id > %d", last),
		fmt.Sprintf("DELETE FROM {orders} WHERE o_id > %d", last),
		fmt.Sprintf("INSERT INTO {new_order} SELECT o_id, o_d_id, o_w_id FROM {orders} WHERE o_id > %d AND o_carrier_id IS NOT NULL", delivered),
		fmt.Sprintf("UPDATE {orders} SET o_carrier_id = NULL WHERE o_id > %d AND o_carrier_id IS NOT NULL", delivered),
		fmt.Sprintf("UPDATE {order_line} SET ol_delivery_d = NULL WHERE ol_o_id > %d AND ol_delivery_d IS NOT NULL", delivered),
		"UPDATE {stock} SET s_quantity = "+firstQuantity+", s_ytd = 0, s_order_cnt = 0, s_remote_cnt = 0 WHERE s_order_cnt > 0",
		fmt.Sprintf("UPDATE {customer} SET c_balance = %s, c_ytd_payment = %s, c_payment_cnt = 1, c_delivery_cnt = 0 "+
			"WHERE c_payment_cnt > 1 OR c_delivery_cnt > 0", -firstPayment, firstPayment),
		fmt.Sprintf("UPDATE {district} SET d_ytd = %s, d_next_o_id = %d", paid, last+1),
		fmt.Sprintf("UPDATE {warehouse} SET w_ytd = %s", paid*districts))
	if err != nil {
		return err
	}
	return db.analyze(ctx)
}

// firstQuantity is SQL for the quantity that a stock began with, which sales do not change.
var firstQuantity = fmt.Sprintf("MOD(s_quantity + s_ytd - %[1]d, %[2]d) + %[1]d", minStock, restock)

func (db *database) restoreCustomerData(ctx context.Context) error {
	var c customerKey
	var statements []string
	query := fmt.Sprintf("SELECT c_w_id, c_d_id, c_id FROM {customer} WHERE c_credit = '%s' AND c_payment_cnt > 1", badCredit)
	err := db.scan(ctx, query, []any{&c.Warehouse, &c.District, &c.ID}, func() {
		statements = append(statements, fmt.Sprintf("UPDATE {customer} SET c_data = '%s' WHERE c_w_id = %d AND c_d_id = %d AND c_id = %d",
			loadedData(c), c.Warehouse, c.District, c.ID))
	})
	if err != nil {
		return err
	}
	return db.exec(ctx, statements...)
}
