package tpcc

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
)

// A ledger is what the store's totals have to be: those at the start, plus every transaction that
// was acknowledged since. The consistency conditions alone would not miss a whole one that was
// lost, or applied twice.
type ledger struct {
	committed, rolledBack atomic.Int64 // New-Orders

	mu     sync.Mutex
	totals map[total]int64
}

// A total is one number about a district, or with district 0, about a warehouse.
type total struct {
	what                measure
	warehouse, district int32
}

type measure string

const (
	nextOrder      measure = "d_next_o_id"
	centsPaid      measure = "d_ytd in cents"
	paymentsMade   measure = "the sum of c_payment_cnt"
	ordersReceived measure = "the sum of c_delivery_cnt"
	unitsSold      measure = "the sum of s_ytd"
	linesSold      measure = "the sum of s_order_cnt"
	remoteLines    measure = "the sum of s_remote_cnt"
	firstStock     measure = "the stock before all sales"
)

func (db *database) totals(ctx context.Context) (map[total]int64, error) {
	totals := map[total]int64{}
	for _, q := range []struct {
		query    string
		measures []measure
	}{
		{"SELECT d_w_id, d_id, d_next_o_id, ROUND(d_ytd * 100) FROM {district}", []measure{nextOrder, centsPaid}},
		{
			"SELECT c_w_id, c_d_id, SUM(c_payment_cnt), SUM(c_delivery_cnt) FROM {customer} GROUP BY c_w_id, c_d_id",
			[]measure{paymentsMade, ordersReceived},
		},
		{
			"SELECT s_w_id, 0, SUM(s_ytd), SUM(s_order_cnt), SUM(s_remote_cnt), SUM(" + firstQuantity + ") FROM {stock} GROUP BY s_w_id",
			[]measure{unitsSold, linesSold, remoteLines, firstStock},
		},
	} {
		var at total
		values, dest := make([]int64, len(q.measures)), []any{&at.warehouse, &at.district}
		for i := range values {
			dest = append(dest, &values[i])
		}
		err := db.scan(ctx, q.query, dest, func() {
			for i, what := range q.measures {
				totals[total{what, at.warehouse, at.district}] = values[i]
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return totals, nil
}

func (l *ledger) ordered(p purchase) {
	l.committed.Add(1)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals[total{nextOrder, p.customer.Warehouse, p.customer.District}]++
	for _, w := range p.wishes {
		l.totals[total{unitsSold, w.Warehouse, 0}] += int64(w.quantity)
		l.totals[total{linesSold, w.Warehouse, 0}]++
		if p.isRemote(w) {
			l.totals[total{remoteLines, w.Warehouse, 0}]++
		}
	}
}

func (l *ledger) paid(p payment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals[total{centsPaid, p.at.Warehouse, p.at.ID}] += int64(p.amount)
	l.totals[total{paymentsMade, p.by.Warehouse, p.by.District}]++
}

func (l *ledger) delivered(warehouse int32, orders [districts]int32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, id := range orders {
		if id != 0 {
			l.totals[total{ordersReceived, warehouse, int32(i + 1)}]++
		}
	}
}

func (l *ledger) check(ctx context.Context, db *database) error {
	stored, err := db.totals(ctx)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for t, want := range l.totals {
		if stored[t] == want {
			continue
		}
		place := fmt.Sprint("warehouse ", t.warehouse)
		if t.district != 0 {
			place += fmt.Sprint(", district ", t.district)
		}
		return fmt.Errorf("%s: %s is %d, and the acknowledged transactions make it %d", place, t.what, stored[t], want)
	}
	return nil
}
