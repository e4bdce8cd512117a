package writeback_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/writeback"
)

// In each of these a repair drops some entries and does not end. Of the sessions that come then, just
// those that have seen a rejected write are to be rejected.

// copyBalance sets one account's balance to another's, and one more.
func (b bank) copyBalance(from, to int64) error {
	return b.Transact(b.site.ctx, func(x *writeback.Session) error {
		a, err := b.In(x).Get(b.site.ctx, from)
		return errors.Join(err, b.In(x).Update(b.site.ctx, to, set("balance", a.Balance+1)))
	})
}

// cleanseFirstShard runs a repair that cannot drop the second shard's entries.
func (s *site) cleanseFirstShard() {
	entries := []byte(cache.KeysOf(s.scratch.Name, 1).Prefix + "e:")
	cut := &wiretap{refuse: func(request []byte) bool { return bytes.Contains(request, entries) }}
	is(s, s.open(cut.option).Flush(s.ctx), writeback.ErrUnavailable)
}

// failAfterRejecting runs a repair whose store fails once it has taken a rejection.
func (s *site) failAfterRejecting() {
	down := newOutage()
	defer failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.AfterReject {
			down.down.Store(true)
		}
	})()
	is(s, s.open(down.option).Flush(s.ctx), writeback.ErrUnavailable)
}

func (s *site) cachedBank(accounts int, options ...option) (bank, *writeback.Table[int64, card]) {
	s.createAccounts(accounts)
	s.createCards()
	b := s.bank(options...)
	for id := range int64(accounts) {
		b.expect(id+1, 100)
	}
	return b, b.cards()
}

// odds stands in for cards where no unique index is to tie the shards together.
func (b bank) odds() *writeback.Table[int64, card] {
	b.site.db.Do("CREATE TABLE odds (id BIGINT PRIMARY KEY, number BIGINT CHECK (number % 2 = 1))")
	return declare[int64, card](b.site, b.Client, "odds")
}

func TestWhatADependentWritesIntoACleansedShardIsTaintedToo(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		b, cards := s.cachedBank(2)
		must(s, b.doomed(cards, 2, 2, 1000))
		s.cleanseFirstShard()
		must(s, errors.Join(transfer(b, 2, 1, 500), b.copyBalance(1, 1)))
		is(s, b.Flush(s.ctx), writeback.ErrRejected, "3 rejected")
		s.db.Expect(balances, "100; 100")
	})
}

func TestASessionThatReadsFromACleansedShardAndWritesToAnotherIsKept(t *testing.T) {
	sharded(3, onSQLite)(t, func(s *site) {
		b, cards := s.cachedBank(3)
		must(s, errors.Join(b.doomed(cards, 1, 1, 1000), b.doomed(cards, 2, 2, 1000)))
		s.cleanseFirstShard()
		must(s, transfer(b, 1, 3, 10))
		is(s, b.Flush(s.ctx), writeback.ErrRejected, "2 rejected")
		s.db.Expect(balances, "90; 100; 110")
	})
}

func TestAnEntryThatARepairDidNotForeseeStaysTainted(t *testing.T) {
	s := newSite(t)
	b, cards := s.cachedBank(3, threads(bgt.Config{Disabled: true, BatchSize: 1}))
	must(s, b.doomed(cards, 1, 1, 1000))
	mend := b.stallBacklog()
	must(s, b.doomed(cards, 2, 2, 1000))
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error { // so the second account is tainted by both
		_, err := b.In(x).Get(s.ctx, 1)
		return errors.Join(err, b.In(x).Update(s.ctx, 2, set("owner", "Ann")))
	}))
	must(s, errors.Join(b.Update(s.ctx, 2, set("owner", "Bob")), transfer(b, 2, 3, 500)))
	is(s, b.Flush(s.ctx), writeback.ErrUnavailable)
	must(s, b.copyBalance(3, 3))
	mend()
	is(s, b.Flush(s.ctx), writeback.ErrRejected, "5 rejected")
	s.db.Expect(balances, "100; 100; 100")
}

func TestEachRepairThatFailsClearsTheSessionsAfterIt(t *testing.T) {
	s := newSite(t)
	b, cards := s.cachedBank(3)
	must(s, errors.Join(b.doomed(cards, 1, 1, 1000), b.doomed(cards, 2, 2, 1000), b.add(3, 1)))
	s.failAfterRejecting()
	must(s, b.copyBalance(1, 1))
	s.failAfterRejecting()
	must(s, b.copyBalance(2, 2))
	is(s, b.Flush(s.ctx), writeback.ErrRejected, "2 rejected")
	s.db.Expect(balances, "101; 101; 101")
}

func TestARepairerThatLearnsOfACleansingLateHidesNoMoreThanItDropped(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		b, cards := s.cachedBank(2)
		must(s, b.doomed(cards, 2, 2, 1000))
		recollecting := s.newTrap()
		slow := s.open(leases(50*time.Millisecond), (&storetap{beforeHistory: func(shard.ID) {
			if calledBy("recollect") {
				recollecting.pass()
			}
		}}).option)
		flushed := start(func() error { return slow.Flush(s.ctx) })
		s.await(recollecting.sprung)
		s.cleanseFirstShard()
		must(s, transfer(b, 2, 1, 500))
		defer s.holdUpARepair()()
		must(s, b.copyBalance(1, 1))
		recollecting.release()
		is(s, flushed(), writeback.ErrRejected, "3 rejected")
		s.db.Expect(balances, "100; 100")
	})
}

func TestARejectionIsNotTakenForAnotherWithItsTally(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		b, cards := s.cachedBank(2)
		odds := b.odds()
		must(s, b.doomed(cards, 2, 2, 1000))
		rejecting := s.newTrap()
		slow := s.open(leases(50*time.Millisecond), (&storetap{beforeReject: rejecting.pass}).option)
		flushed := start(func() error { return slow.Flush(s.ctx) })
		s.await(rejecting.sprung)
		must(s, b.doomed(odds, 1, 1, 1000))
		s.failAfterRejecting()
		must(s, b.copyBalance(2, 2))
		rejecting.release()
		is(s, flushed(), writeback.ErrRejected, "3 rejected")
		s.db.Expect(balances, "100; 100")
	})
}

func TestALaterRejectionDoesNotBringBackWhatWasCleansed(t *testing.T) {
	s := newSite(t)
	b, cards := s.cachedBank(2)
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		return errors.Join(b.In(x).Delete(s.ctx, 1), cards.In(x).Put(s.ctx, card{ID: 1}))
	}))
	must(s, b.add(2, 1))
	s.failAfterRejecting()
	must(s, errors.Join(b.doomed(cards, 2, 1, 1000), b.add(1, 5)))
	is(s, b.Flush(s.ctx), writeback.ErrRejected, "2 rejected")
	s.db.Expect(balances, "105; 101")
}
