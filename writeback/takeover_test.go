package writeback_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
)

// watchful threads step in after 30 ms. With lasting leases, nothing else lets them.
var watchful = threads(bgt.Config{Workers: 1, Delay: time.Millisecond, Takeover: 30 * time.Millisecond})

// deaf has an owner that is heard from only when it takes its work.
var deaf = threads(bgt.Config{Workers: 1, Delay: time.Millisecond, Takeover: time.Hour})

func TestAStandbyTakesOverFromAnOwnerThatHasGoneQuiet(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(1)
		reached, resume := s.stallAt(failpoint.BeforeBegin)
		owner := s.bank(deaf, lasting)
		must(s, owner.add(1, 1))
		<-reached
		standby := s.bank(watchful, lasting)
		must(s, standby.add(1, 10))
		testenv.Eventually(s, "the standby has the queue", func() bool { return standby.backlog() == 0 && standby.Inspector().Counters().Takeovers == 1 })
		resume()
		must(s, owner.Close(s.ctx))
		s.db.Expect(balances, "111")
	})
}

func TestAStandbyStepsBackIfTheFenceHasMoved(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	reached, resume := s.stallAt(failpoint.BeforeBegin)
	owner := s.bank(deaf, lasting)
	must(s, owner.add(1, 1))
	<-reached
	state := s.scratch.Prefix() + "state"
	token := s.admin().HGet(s.ctx, state, "owner").Val()

	// The owner wakes up just before the standby commits.
	verdict := make(chan error, 1)
	standby := s.bank(watchful, lasting, (&storetap{apply: func(apply func() error) error {
		resume()
		testenv.Eventually(s, "the owner has applied it", func() bool { return owner.backlog() == 0 })
		err := apply()
		verdict <- err
		return err
	}}).option)
	equal(s, <-verdict != nil, true)
	must(s, standby.Close(s.ctx))
	equal(s, standby.Inspector().Counters().Takeovers, 0)
	equal(s, s.admin().HGet(s.ctx, state, "owner").Val(), token)
	s.db.Expect(balances, "101")
}

func TestAnOwnerIsHeardFromWhileTheStoreIsSlow(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	reached, resume := s.stallAt(failpoint.BeforeCommit)
	owner, admin := s.bank(watchful, lasting), s.admin()
	must(s, owner.add(1, 1))
	<-reached
	heard := func() string { return admin.HGet(s.ctx, s.scratch.Prefix()+"state", "heard").Val() }
	for range 3 {
		before := heard()
		testenv.Eventually(s, "it is heard from again", func() bool { return heard() != before })
	}
	resume()
}

func TestNothingStaysStuckWhenOwnershipMovesAwayAndBackAfterAFailure(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		var failures atomic.Int64
		var failing atomic.Bool
		failing.Store(true)
		first := s.bank(watchful, (&storetap{apply: func(apply func() error) error {
			if failing.Load() {
				failures.Add(1)
				return errors.New("connection reset")
			}
			return apply()
		}}).option)
		must(s, first.add(1, 1))
		testenv.Eventually(s, "a batch has failed", func() bool { return failures.Load() > 0 })
		second := s.bank(watchful)
		testenv.Eventually(s, "the second has applied it", func() bool { return first.backlog() == 0 })
		must(s, second.Close(s.ctx))

		failing.Store(false)
		must(s, first.add(1, 1))
		testenv.Eventually(s, "the first has applied the next", func() bool { return first.backlog() == 0 && !first.Inspector().Counters().Stalled })
		s.db.Expect(balances, "102")
	})
}

func TestABacklogDrainsAfterARestartBeforeItsTableIsDeclared(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(0)
		b := s.bank()
		must(s, errors.Join(b.Put(s.ctx, account{1, "a", 0}), b.Put(s.ctx, account{1, "b", 0}), b.Delete(s.ctx, 1), b.Put(s.ctx, account{2, "", 2}), b.Close(s.ctx)))
		restarted := s.open(threads(bgt.Config{BatchSize: 2}))
		testenv.Eventually(s, "the backlog has drained", func() bool { return shown(restarted.Backlog(s.ctx)) == "0 <nil>" })
		equal(s, s.stored(), map[int64]int64{2: 2})
	})
}
