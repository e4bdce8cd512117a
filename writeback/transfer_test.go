package writeback_test

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/writeback"
)

var errInsufficient = errors.New("insufficient funds")

func transfer(b bank, from, to, amount int64) error {
	ctx := b.site.ctx
	return b.Transact(ctx, func(x *writeback.Session) error {
		payer, err := b.In(x).Get(ctx, from)
		if err != nil {
			return err
		} else if payer.Balance < amount {
			return errInsufficient
		}
		return errors.Join(b.In(x).Update(ctx, from, set("balance", payer.Balance-amount)), b.In(x).Update(ctx, to, inc("balance", amount)))
	})
}

// expectSum checks that the first accounts have what they began with in all, in a view and in the store.
func (b bank) expectSum(accounts int64) {
	s := b.site
	must(s, b.View(s.ctx, func(x *writeback.Session) error {
		var sum int64
		for id := range accounts {
			a, err := b.In(x).Get(s.ctx, id+1)
			if err != nil {
				return err
			}
			sum += a.Balance
		}
		equal(s, sum, 100*accounts) // in every run, also one that is to be repeated
		return nil
	}))
	if s.design == nil { // a per-record table's sessions are not atomic in the store
		var sum int64
		for _, balance := range s.stored() {
			sum += max(balance, 0)
		}
		equal(s, sum, 100*accounts)
	}
}

func TestTransfersKeepTheirSumInEveryViewAndInTheStore(t *testing.T) {
	const accounts = 8
	eachPolicy(t, andMongo(eachStore), func(s *site, policy option) {
		s.createAccounts(accounts)
		banks := []bank{s.bank(policy, eager), s.bank(policy, eager)}
		defer s.keepEvicting()()
		var moved [accounts + 1]atomic.Int64
		var tellers errgroup.Group
		for i := range 6 {
			tellers.Go(func() error {
				r := rand.New(rand.NewPCG(7, uint64(i)))
				for range s.scaled(25) {
					from, to, amount := 1+r.Int64N(accounts), 1+r.Int64N(accounts), 1+r.Int64N(60)
					if err := transfer(banks[i%2], from, to, amount); err == nil {
						moved[from].Add(-amount)
						moved[to].Add(amount)
					} else if !errors.Is(err, errInsufficient) {
						return err
					}
				}
				return nil
			})
		}
		var done atomic.Bool
		wait := start(func() error {
			defer done.Store(true)
			return tellers.Wait()
		})
		for last := false; !last; {
			last = done.Load()
			banks[0].expectSum(accounts)
		}
		must(s, wait())
		banks[1].flush()
		stored := s.stored()
		for id := int64(1); id <= accounts; id++ {
			equal(s, stored[id], 100+moved[id].Load())
		}
	})
}
