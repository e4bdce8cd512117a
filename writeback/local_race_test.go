package writeback_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/writeback"
)

// sums reads accounts 1 and 2 in a View, and returns their sum in each run that got both.
func (b bank) sums(between func()) (sums []int64) {
	ctx := b.site.ctx
	must(b.site, b.View(ctx, func(x *writeback.Session) error {
		first, err := b.In(x).Get(ctx, 1)
		if err != nil {
			return err
		}
		between()
		second, err := b.In(x).Get(ctx, 2)
		if err == nil {
			sums = append(sums, first.Balance+second.Balance)
		}
		return err
	}))
	return sums
}

// A load may return a value that is newer than its version, so a copy of that version proves nothing about it.
func TestALoadedRowIsNotMixedWithCopies(t *testing.T) {
	type ownerOnly struct {
		ID    int64  `db:"id"`
		Owner string `db:"owner"`
	}
	for name, before := range map[string]func(*site, *listener) (duringLoad func()){
		"the entry lacks columns": func(s *site, l *listener) func() {
			_, err := declare[int64, ownerOnly](s, l.Client, "accounts").Get(s.ctx, 1)
			must(s, err)
			return func() {}
		},
		"another loader fills the expired lease": func(s *site, l *listener) func() {
			other := s.bank()
			return func() {
				other.expect(1, 100)
				l.expect(1, 100)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.createAccounts(2)
			var hook atomic.Pointer[func()]
			tap := &storetap{beforeLoad: func(context.Context) error {
				if run := hook.Swap(nil); run != nil {
					(*run)()
				}
				return nil
			}}
			l, other := s.listener(tap.option, leases(100*time.Millisecond)), s.bank()
			l.warm(2)
			duringLoad := before(s, l)
			l.goDeaf()
			overtake := func() {
				duringLoad()
				must(s, transfer(other, 1, 2, 10))
				other.flush()
			}
			hook.Store(&overtake)
			equal(s, l.sums(func() {}), []int64{200})
		})
	}
}

// The key "position" outlives its epoch, so a read in the next one has a position in the last.
func TestCopiesOfTwoEpochsAreNotMixed(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(2)
	l, other, admin := s.listener(), s.bank(), s.admin()
	l.warm(1, 2)
	l.goDeaf()
	saved := map[string]string{}
	for _, key := range admin.Keys(s.ctx, s.scratch.Prefix()+"*").Val() {
		saved[key] = admin.Dump(s.ctx, key).Val()
	}
	delete(saved, s.scratch.Prefix()+"stamp")
	must(s, transfer(other, 1, 2, 10))
	other.flush()

	failedOver := false
	sums := l.sums(func() {
		if !failedOver { // to a replica that lacks the transfer
			failedOver = true
			must(s, admin.FlushAll(s.ctx).Err())
			for key, value := range saved {
				must(s, admin.RestoreReplace(s.ctx, key, 0, value).Err())
			}
			l.warm(2)
		}
	})
	for _, sum := range sums {
		equal(s, sum, 200)
	}
}

func TestAnErrorFromStaleCopiesIsNotReturnedWhenTheContextEnds(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	l, other := s.listener(), s.bank()
	l.warm(1)
	l.goDeaf()
	must(s, other.add(1, 1000))

	errPoor := errors.New("insufficient funds")
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	err := l.Transact(ctx, func(x *writeback.Session) error {
		a, err := l.In(x).Get(ctx, 1)
		if cancel(); err == nil && a.Balance < 500 {
			return errPoor
		}
		return err
	})
	is(s, err, context.Canceled)
}
