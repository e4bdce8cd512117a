package writeback_test

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

func TestAQueryMissesNoChangeWhoseMappingIsGoneBeforeTheTrim(t *testing.T) {
	for later := range int64(2) {
		t.Run(fmt.Sprint(later, " later writes"), func(t *testing.T) {
			s := newSite(t)
			s.createAccounts(1)
			b := s.bank()
			total, err := writeback.NewQuery(s.ctx, b.Client, "total", func(ctx context.Context, db stores.SQL, _ int) (sum int64, err error) {
				err = db.QueryRowContext(ctx, "SELECT SUM(balance) FROM accounts").Scan(&sum)
				return sum, err
			}, writeback.Adjusts(b.Table, func(account) []int { return []int{0} },
				func(sum int64, before, after *account) int64 { return sum + after.Balance - before.Balance }, "balance"))
			must(s, err)
			_, err = total.Get(s.ctx, 0)
			must(s, err)
			must(s, b.add(1, 1))
			s.evict()
			b.expect(1, 101)

			// While the loader's result is in hand, a write is applied and loses its mapping.
			untrimmed, trim := make(chan struct{}), make(chan struct{})
			var flushed func() error
			var loaded, applied sync.Once
			defer failpoint.Install(func(p failpoint.Point) {
				if p == failpoint.BeforeTrim {
					applied.Do(func() { close(untrimmed); <-trim })
					return
				} else if p != failpoint.AfterLoad {
					return
				}
				loaded.Do(func() {
					must(s, b.add(1, 10))
					flushed = start(func() error { return b.Flush(s.ctx) })
					<-untrimmed
					for range later {
						must(s, b.add(1, 100))
					}
				})
			})()
			_, err = total.Get(s.ctx, 0)
			close(trim)
			must(s, err)
			must(s, flushed())

			sum, err := total.Get(s.ctx, 0)
			must(s, err)
			equal(s, sum, 111+100*later)
		})
	}
}
