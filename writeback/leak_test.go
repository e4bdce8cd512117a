package writeback_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// leakless fails unless a story, which closes its clients, leaves no goroutine.
func (s *site) leakless(story func()) {
	s.Helper()
	s.evict() // so that the test's own connections exist before the count
	before := goleak.IgnoreCurrent()
	story()
	goleak.VerifyNone(s, before)
}

// abandon closes a client with no time for its work.
func (b bank) abandon() {
	b.site.Helper()
	ctx, cancel := context.WithCancel(b.site.ctx)
	cancel()
	is(b.site, b.Close(ctx), context.Canceled)
}

func TestNoGoroutineOutlivesCloseAfterBackPressure(t *testing.T) {
	for name, mode := range map[string]writeback.WhenFull{"write through": writeback.FullWriteThrough, "wait": writeback.FullWait} {
		t.Run(name, func(t *testing.T) {
			bothDesigns(onSQLite)(t, func(s *site) {
				s.createAccounts(1)
				s.leakless(func() {
					store := &storetap{apply: func(func() error) error { return backend.ErrContended }} // which is tried for Timeout
					b := s.bank(store.option, lasting, limit(writeback.BacklogLimit{MaxBytes: 1, WhenFull: mode}))
					must(s, b.add(1, 1))
					// The writer leaves, and the work of making room for it goes on.
					ctx, cancel := context.WithTimeout(s.ctx, 20*time.Millisecond)
					defer cancel()
					equal(s, b.Update(ctx, 1, inc("balance", 1)) != nil, true)
					var entered atomic.Bool
					waiting := start(func() error {
						return b.Transact(s.ctx, func(x *writeback.Session) error {
							entered.Store(true)
							return b.In(x).Update(s.ctx, 1, inc("balance", 1))
						})
					})
					testenv.Eventually(s, "another has begun", entered.Load)
					b.abandon()
					equal(s, waiting() != nil, true)
				})
			})
		})
	}
}

func TestNoGoroutineOutlivesCloseAfterRejectionsWithCallbacks(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(0)
		s.createCards()
		s.leakless(func() {
			told := 0
			b := s.bank(eager, func(c *writeback.Config) {
				c.OnRejected = func(writeback.Rejection) {
					if told == 0 {
						time.Sleep(1500 * time.Millisecond) // so that the others are still waiting when Close has hung up on Redis
					}
					told++
				}
			})
			cards := b.cards()
			must(s, errors.Join(cards.Insert(s.ctx, card{ID: 1}), cards.Insert(s.ctx, card{ID: 2}), cards.Insert(s.ctx, card{ID: 3})))
			is(s, b.Close(s.ctx), writeback.ErrRejected)
			equal(s, told, int(b.Inspector().Counters().Rejections))
			equal(s, told > 0, true)
		})
	})
}

func TestNoGoroutineOutlivesCloseDuringADurabilityWait(t *testing.T) {
	s := ownSite(t, "--repl-diskless-sync-delay", "0")
	replica := testenv.Admin(s, s.replicate())
	s.createAccounts(1)
	must(s, replica.Ping(s.ctx).Err())
	watcher := s.bank()
	s.leakless(func() {
		b := s.bank(lasting, durability(writeback.Durability{Replicas: 1}))
		must(s, replica.Do(s.ctx, "client", "pause", 60_000, "all").Err())
		write := start(func() error { return b.add(1, 1) })
		testenv.Eventually(s, "the primary has it", func() bool { return watcher.backlog() == 1 })
		sync := start(func() error { return b.Sync(s.ctx) })
		b.abandon()
		is(s, write(), writeback.ErrOutcomeUnknown)
		equal(s, sync() != nil, true)
	})
}

func TestNoGoroutineOutlivesCloseAfterATakeover(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		s.leakless(func() {
			reached, resume := s.stallAt(failpoint.BeforeBegin)
			owner := s.bank(deaf, leases(100*time.Millisecond))
			must(s, owner.add(1, 1))
			<-reached
			standby := s.bank(watchful)
			testenv.Eventually(s, "the standby has applied it", func() bool { return standby.backlog() == 0 })
			must(s, standby.Close(s.ctx))
			closed := start(func() error { return owner.Close(s.ctx) })
			resume()
			must(s, closed())
		})
		s.db.Expect(balances, "101")
	})
}

func TestAnIdleClientWithNoThreadsClosesCleanlyAfterItsContextHasEnded(t *testing.T) {
	s := newSite(t)
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	for range 10 {
		config := s.config()
		config.BGT.Disabled = true
		client, err := writeback.Open(s.ctx, config)
		must(t, err)
		must(t, client.Close(ended))
	}
}
