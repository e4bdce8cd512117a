package tpcc

import (
	"regexp"
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestPlantedDamageBreaksItsConditions(t *testing.T) {
	s := newShop(t, dial.MySQL)
	s.Warehouses = 1
	s.run(harness.Direct, harness.Load{Threads: 1}, nil)
	// Orders 1 to 7 are delivered, and 8 to 10 are not.
	for _, c := range []struct{ damage, repair, broken string }{
		{"UPDATE {warehouse} SET w_ytd = w_ytd + 0.01", "", "1 8"},
		{"UPDATE {district} SET d_ytd = d_ytd - 0.01 WHERE d_id = 2", "", "1 9"},
		{"UPDATE {district} SET d_next_o_id = 12 WHERE d_id = 2", "", "2"},
		{"DELETE FROM {new_order} WHERE no_d_id = 2 AND no_o_id = 10", "INSERT INTO {new_order} VALUES (10, 2, 1)", "2 5 11"},
		{"DELETE FROM {new_order} WHERE no_d_id = 2 AND no_o_id = 9", "INSERT INTO {new_order} VALUES (9, 2, 1)", "3 5 11"},
		{"INSERT INTO {order_line} VALUES (8, 2, 1, 16, 1, 1, NULL, 1, 1, '')", "DELETE FROM {order_line} WHERE ol_number = 16", "4 6"},
		{
			"UPDATE {orders} SET o_ol_cnt = o_ol_cnt + 2 * o_id - 3 WHERE o_id < 3",
			"UPDATE {orders} SET o_ol_cnt = o_ol_cnt - 2 * o_id + 3 WHERE o_id < 3", "6",
		},
		{"UPDATE {order_line} SET ol_delivery_d = NULL WHERE ol_o_id = 1 AND ol_number = 1",
			"UPDATE {order_line} SET ol_delivery_d = NOW() WHERE ol_o_id = 1", "7"},
		{"UPDATE {order_line} SET ol_delivery_d = NOW() WHERE ol_o_id = 8 AND ol_number = 1", "", "7 10 12"},
		{"INSERT INTO {history} VALUES (1, 1, 1, 1, 1, NOW(), 5, '')", "", "8 9 10"},
		{"UPDATE {customer} SET c_balance = 0, c_ytd_payment = 0, c_payment_cnt = 2 WHERE c_id = 3", "", "10"},
		{"UPDATE {customer} SET c_delivery_cnt = 1 WHERE c_id = 3", "", "11"},
		{"UPDATE {customer} SET c_ytd_payment = 11, c_payment_cnt = 2 WHERE c_id = 3", "", "12"},
	} {
		testenv.Must(t, s.db.exec(t.Context(), c.damage))
		var broken []string
		if err := s.db.checkConditions(t.Context()); err != nil {
			for _, found := range regexp.MustCompile(`condition (\d+)`).FindAllStringSubmatch(err.Error(), -1) {
				broken = append(broken, found[1])
			}
		}
		if got := strings.Join(broken, " "); got != c.broken {
			t.Errorf("%s broke the conditions %q, want %q", c.damage, got, c.broken)
		}
		if c.repair != "" {
			testenv.Must(t, s.db.exec(t.Context(), c.repair))
		} else {
			testenv.Must(t, s.db.restore(t.Context()))
		}
	}
	testenv.Must(t, s.db.checkConditions(t.Context()))
}

func TestWhatTheConditionsAllowMustMatchWhatWasAcknowledged(t *testing.T) {
	s := newShop(t, dial.PostgreSQL)
	_, ran := s.run(harness.Direct, harness.Load{Threads: 1, Operations: 20}, nil)
	fails := func(reason string) {
		t.Helper()
		testenv.Must(t, s.db.checkConditions(t.Context()))
		if err := ran.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want it to say %q", err, reason)
		}
	}
	testenv.Must(t, s.db.exec(t.Context(), "UPDATE {stock} SET s_quantity = s_quantity + 1 WHERE s_i_id = 5"))
	fails(string(firstStock))
	testenv.Must(t, s.db.restore(t.Context())) // as if every transaction had been lost
	testenv.Must(t, s.db.exec(t.Context(), "UPDATE {stock} SET s_quantity = s_quantity - 1 WHERE s_i_id = 5"))
	fails("the acknowledged transactions make it")
}
