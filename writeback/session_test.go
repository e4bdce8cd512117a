package writeback_test

import (
	"errors"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/writeback"
)

func TestSessionSeesItsOwnWritesAndNobodyElseDoes(t *testing.T) {
	eachPolicy(t, everywhere, func(s *site, policy option) {
		s.createAccounts(2)
		b := s.bank(policy)
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			in := b.In(x)
			must(s, in.Update(s.ctx, 1, inc("balance", 5)))
			must(s, in.Delete(s.ctx, 2))
			is(s, in.Update(s.ctx, 2, inc("balance", 1)), writeback.ErrNotFound)
			must(s, in.Insert(s.ctx, account{3, "c", 1}))
			must(s, in.Update(s.ctx, 3, inc("balance", 1)))
			got, err := in.GetMany(s.ctx, []int64{1, 2, 3})
			must(s, err)
			equal(s, got, map[int64]account{1: {1, "", 105}, 3: {3, "c", 2}})
			is(s, in.Insert(s.ctx, account{ID: 3}), writeback.ErrExists)
			b.expect(1, 100)
			return in.Insert(s.ctx, account{2, "again", 0})
		}))
		b.expect(3, 2)
		b.flush()
		s.db.Expect(balances, "105; 0; 2")
	})
}

func TestErrorOrPanicInACallbackWritesNothing(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, failure := s.bank(), errors.New("no")
	is(s, b.Transact(s.ctx, func(x *writeback.Session) error { return errors.Join(b.In(x).Delete(s.ctx, 1), failure) }), failure)
	func() {
		defer func() { equal(s, recover(), any(failure)) }()
		_ = b.Transact(s.ctx, func(x *writeback.Session) error {
			must(s, b.In(x).Delete(s.ctx, 1))
			panic(failure)
		})
	}()
	b.expect(1, 100)
	must(s, b.Close(s.ctx)) // which would wait for a call that the panic had left open
}

func TestAWriteThatWronglyAssumedSuccessReturnsItsErrorOnTheNextRun(t *testing.T) {
	eachPolicy(t, everywhere, func(s *site, policy option) {
		s.createAccounts(2)
		b := s.bank(policy)
		var heard []error
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			must(s, b.In(x).Update(s.ctx, 1, inc("balance", 1)))
			err := b.In(x).Update(s.ctx, 9, inc("balance", 1))
			if heard = append(heard, err); err != nil {
				return b.In(x).Insert(s.ctx, account{ID: 9, Balance: 1})
			}
			return nil
		}))
		equal(s, heard, []error{nil, writeback.ErrNotFound})
		b.expect(1, 101)
		b.expect(9, 1)

		// The callback's own error does not count if it went on from such a write.
		is(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			if err := b.In(x).Insert(s.ctx, account{ID: 2}); err != nil {
				return err
			}
			return errors.New("the insert was thought to work")
		}), writeback.ErrExists)
	})
}

func TestACallbackNeverSeesATornState(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b, runs := s.bank(), 0
	must(s, b.View(s.ctx, func(x *writeback.Session) error {
		first, err := b.In(x).Get(s.ctx, 1)
		must(s, err)
		if runs++; runs == 1 {
			must(s, transfer(b, 1, 2, 30))
		}
		// Even a callback that swallows the conflict is run again.
		if second, err := b.In(x).Get(s.ctx, 2); err == nil {
			equal(s, []int64{first.Balance, second.Balance}, []int64{70, 130})
		}
		return nil
	}))
	equal(s, runs, 2)
}

func TestACallbacksOwnErrorCountsOnlyIfItsReadsHold(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		a, err := b.In(x).Get(s.ctx, 1)
		if err == nil && a.Balance < 150 {
			must(s, b.add(1, 50))
			return errInsufficient
		}
		return err
	}))
}

func TestVersionsDoNotRepeatAfterDeleteOrEviction(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, runs := s.bank(), 0
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		a, err := b.In(x).Get(s.ctx, 1)
		if runs++; runs == 1 {
			must(s, b.Delete(s.ctx, 1))
			must(s, b.Insert(s.ctx, account{1, "", 7}))
			b.flush()
			s.evict()
			b.expect(1, 7)
		}
		return errors.Join(err, b.In(x).Update(s.ctx, 1, set("balance", a.Balance+1)))
	}))
	b.expect(1, 8)
}

func TestRoundTrips(t *testing.T) {
	s, wire, store := newSite(t), &wiretap{}, &storetap{}
	s.createAccounts(3)
	b := s.bank(wire.option, store.option)
	_, err := b.GetMany(s.ctx, []int64{1, 2, 3, 4})
	must(s, errors.Join(err, b.add(1, 1))) // which loads the script

	read := func(_ any, err error) error { return err }
	for _, c := range []struct {
		name  string
		trips int64
		call  func() error
		want  error
	}{
		{"Get", 1, func() error { return read(b.Get(s.ctx, 1)) }, nil},
		{"Get of an absent row", 1, func() error { return read(b.Get(s.ctx, 4)) }, writeback.ErrNotFound},
		{"GetMany", 1, func() error { return read(b.GetMany(s.ctx, []int64{1, 2, 4})) }, nil},
		{"Update", 1, func() error { return b.Update(s.ctx, 1, inc("balance", 1), set("owner", "x")) }, nil},
		{"Update of an absent row", 1, func() error { return b.add(4, 1) }, writeback.ErrNotFound},
		{"Insert", 1, func() error { return b.Insert(s.ctx, account{ID: 4}) }, nil},
		{"Insert of a row that exists", 1, func() error { return b.Insert(s.ctx, account{ID: 4}) }, writeback.ErrExists},
		{"Put", 1, func() error { return b.Put(s.ctx, account{ID: 5}) }, nil},
		{"Delete", 1, func() error { return b.Delete(s.ctx, 6) }, nil},
		{"a View with one read", 1, func() error {
			return b.View(s.ctx, func(x *writeback.Session) error { return read(b.In(x).GetMany(s.ctx, []int64{1, 2})) })
		}, nil},
		{"a session that only writes", 1, func() error {
			return b.Transact(s.ctx, func(x *writeback.Session) error {
				return errors.Join(b.In(x).Update(s.ctx, 1, inc("balance", 1)), b.In(x).Update(s.ctx, 2, inc("balance", -1)))
			})
		}, nil},
		{"a session that reads and then writes", 2, func() error { return transfer(b, 1, 2, 5) }, nil},
	} {
		before := wire.trips.Load()
		is(s, c.call(), c.want)
		if got := wire.trips.Load() - before; got != c.trips {
			t.Errorf("%s took %d round trips, want %d", c.name, got, c.trips)
		}
	}
	equal(s, store.loads.Load(), 1)
}

func TestIncrementsOfAHotRowShareRoundTripsAndNeverRetry(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	b := s.bank(wire.option)
	b.expect(1, 100)
	const callers, each = 64, 50
	var group errgroup.Group
	for i := range int64(callers) {
		group.Go(func() (err error) {
			for n := 0; n < each && err == nil; n++ {
				err = b.add(1, 3*(i%2)-1)
			}
			return err
		})
	}
	must(s, group.Wait())
	if trips := wire.trips.Load(); trips > callers*each/2 {
		t.Errorf("%d increments took %d round trips", callers*each, trips)
	}
	equal(s, b.backlog(), callers*each)
	s.evict()
	b.expect(1, 100+callers*each/2)
	b.flush()
	s.db.Expect(balances, "%d", 100+callers*each/2)
}

func TestConcurrentIncrementsStopExactlyAtTheLimit(t *testing.T) {
	type counter struct {
		ID int
		N  uint8
	}
	s := newSite(t)
	s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 100)")
	client := s.open()
	table := declare[int, counter](s, client, "t")
	outcomes := make([]error, 300)
	var group errgroup.Group
	for i := range outcomes {
		group.Go(func() error {
			outcomes[i] = table.Update(s.ctx, 1, inc("n", -1))
			return nil
		})
	}
	must(s, group.Wait())
	acked := 0
	for _, err := range outcomes {
		if err == nil {
			acked++
		} else {
			is(s, err, writeback.ErrInvalid, "out of range")
		}
	}
	must(s, client.Flush(s.ctx))
	equal(s, []int64{int64(acked), s.db.Int("SELECT n FROM t")}, []int64{100, 0})
}

func TestInsertsThatKeepMissingLookTheirKeysUpFirst(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	b, next := s.bank(wire.option), int64(1)
	for name, insert := range map[string]func(account) error{
		"alone": func(a account) error { return b.Insert(s.ctx, a) },
		"in a session": func(a account) error {
			return b.Transact(s.ctx, func(x *writeback.Session) error {
				return errors.Join(b.In(x).Insert(s.ctx, a), b.In(x).Update(s.ctx, 1, inc("balance", 1)))
			})
		},
	} {
		const inserts = 100
		before := wire.trips.Load()
		for range inserts {
			next++
			must(s, insert(account{ID: next}))
		}
		// The lease, the fill and the commit are three.
		if trips := wire.trips.Load() - before; trips > 3*inserts+inserts/4 {
			t.Errorf("%d inserts %s took %d round trips", inserts, name, trips)
		}
		s.evict()
		is(s, insert(account{ID: next}), writeback.ErrExists)
	}
}
