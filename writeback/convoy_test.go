package writeback_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/writeback"
)

func TestMissesOnDifferentRowsShareQueries(t *testing.T) {
	eachStore(t, func(s *site) {
		const rows = 400
		s.createAccounts(0)
		s.fillAccounts("", rows)
		store := &storetap{beforeLoad: func(context.Context) error { time.Sleep(2 * time.Millisecond); return nil }}
		b := s.bank(store.option, lasting) // after a lease, each would load alone
		left, leave := context.WithCancel(s.ctx)
		defer leave()
		var readers errgroup.Group
		for id := range int64(rows) {
			readers.Go(func() error {
				if id%10 == 9 { // a caller who gives up must not take the others with it
					go leave()
					_, _ = b.Get(left, id)
					return nil
				}
				a, err := b.Get(s.ctx, id)
				if a.Balance != id || (id == 0) != errors.Is(err, writeback.ErrNotFound) {
					s.Errorf("row %d is %v, with the error %v", id, a, err)
				}
				return nil
			})
		}
		must(s, readers.Wait())
		equal(s, store.loads.Load() < rows/2, true)
	})
}
