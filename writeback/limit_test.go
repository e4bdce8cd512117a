package writeback_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func limit(l writeback.BacklogLimit) option { return func(c *writeback.Config) { c.Backlog = l } }

func (b bank) status() writeback.Status {
	b.site.Helper()
	status, err := b.Inspector().Status(b.site.ctx)
	must(b.site, err)
	return status
}

// An outage is a store that a test can take down.
type outage struct {
	storetap
	down atomic.Bool
}

func newOutage() *outage {
	o := &outage{}
	o.beforeLoad = func(context.Context) error {
		if o.down.Load() {
			return errors.New("connection refused")
		}
		return nil
	}
	o.apply = func(apply func() error) error {
		if err := o.beforeLoad(context.Background()); err != nil {
			return err
		}
		return apply()
	}
	return o
}

func TestWritesFasterThanTheStoreStayWithinTheLimit(t *testing.T) {
	const maxBytes, callers, each = 100 << 10, 8, 150
	for name, mode := range map[string]writeback.WhenFull{"write through": writeback.FullWriteThrough, "wait": writeback.FullWait} {
		t.Run(name, func(t *testing.T) {
			bothDesigns(onSQLite)(t, func(s *site) {
				s.createAccounts(0)
				var peak atomic.Int64
				idle := int64(0)
				filled := make(chan struct{})
				slow := &storetap{apply: func(apply func() error) error {
					<-filled
					time.Sleep(10 * time.Millisecond)
					peak.Store(max(peak.Load(), s.pinned()-idle))
					return apply()
				}}
				b := s.bank(slow.option, limit(writeback.BacklogLimit{MaxBytes: maxBytes, WhenFull: mode}), threads(bgt.Config{BatchSize: 20}))
				idle = s.pinned()
				var writers errgroup.Group
				for i := range int64(callers) {
					writers.Go(func() (err error) {
						for n := int64(0); n < each && err == nil; n++ {
							err = b.Put(s.ctx, account{i*each + n, strings.Repeat("x", 500), 1})
						}
						return err
					})
				}
				func() { // however slow the writers are, they get ahead of the store once
					defer close(filled)
					testenv.Eventually(s, "the backlog is full", func() bool { return b.status().PinnedBytes > maxBytes*8/10 })
				}()
				must(s, writers.Wait())
				b.flush()
				s.db.Expect("SELECT SUM(balance) FROM accounts", "%d", callers*each)
				if peak.Load() > maxBytes || peak.Load() < maxBytes/3 {
					s.Errorf("Redis had up to %d bytes pinned", peak.Load())
				}
				equal(s, b.Inspector().Counters().Fallbacks > 0, mode == writeback.FullWriteThrough)
				status := b.status()
				equal(s, status, writeback.Status{Epoch: status.Epoch, Shards: status.Shards})
			})
		})
	}
}

func TestAtTheLimitWritesGoThroughAndThenAreBufferedAgain(t *testing.T) {
	andMongo(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		store := newOutage()
		b := s.bank(store.option, limit(writeback.BacklogLimit{MaxBytes: 1}))
		for _, stored := range []int64{100, 102, 102} {
			// A single call is tried again as a session, and so is buffered if room has been made by then.
			must(s, b.Transact(s.ctx, func(x *writeback.Session) error { return b.In(x).Update(s.ctx, 1, inc("balance", 1)) }))
			equal(s, s.stored()[1], stored)
		}
		must(s, b.add(1, 1))
		equal(s, s.stored()[1] >= 103, true)
		b.flush()
		must(s, b.add(1, 1))
		store.down.Store(true)
		is(s, b.add(1, 1), writeback.ErrBacklogFull, "MaxBytes", "connection refused")
		b.expect(1, 105)
	})
}

func TestWritersWaitForRoomWithoutTryingAgainAndAgain(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	b := s.bank(wire.option, lasting, limit(writeback.BacklogLimit{MaxBytes: 1}))
	must(s, b.add(1, 1))
	reached, resume := s.stallAt(failpoint.BeforeBegin)
	waits := []func() error{start(func() error { return b.add(1, 1) })}
	<-reached
	trips := wire.trips.Load()
	for range 20 {
		waits = append(waits, start(func() error { return b.add(1, 1) }))
	}
	s.heldUp(func(ctx context.Context) error { return b.Delete(ctx, 1) })
	equal(s, wire.trips.Load(), trips)
	resume()
	for _, wait := range waits {
		must(s, wait())
	}
	b.expect(1, 122)
}

func TestAnOldBacklogIsFull(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		old := writeback.BacklogLimit{MaxAge: 20 * time.Millisecond, WhenFull: writeback.FullFail}
		b := s.bank(limit(old))
		for range 2 {
			must(s, b.add(1, 1))
			testenv.Eventually(s, "it is old", func() bool { return b.status().Age > old.MaxAge })
			is(s, b.add(1, 1), writeback.ErrBacklogFull, "MaxAge")
			b.flush()
		}
		must(s, b.add(1, 1))
		testenv.Eventually(s, "it is old", func() bool { return b.status().Age > old.MaxAge })
		old.WhenFull = writeback.FullWait
		impatient := s.hastyBank(time.Second, limit(old), leases(100*time.Millisecond))
		is(s, impatient.add(1, 1), writeback.ErrBacklogFull, "no room")
		b.expect(1, 103)
	})
}

func TestAtMaxmemoryWritesGoThroughToTheStore(t *testing.T) {
	bothDesigns(onOwnRedis)(t, func(s *site) {
		s.createAccounts(2)
		b := s.bank()
		must(s, errors.Join(b.add(1, 1), s.admin().ConfigSet(s.ctx, "maxmemory", "1").Err(), b.add(1, 1), transfer(b, 1, 2, 5)))
		s.db.Expect(balances, "97; 105")
	})
}

func TestWhileTheStoreIsDownMissesStopAskingIt(t *testing.T) {
	s, store := newSite(t), newOutage()
	s.createAccounts(2)
	b := s.bank(store.option)
	b.expect(1, 100)
	store.down.Store(true)
	misses := int64(0)
	for ; !b.Inspector().Counters().BreakerOpen || misses < 50; misses++ {
		_, err := b.Get(s.ctx, 2)
		is(s, err, writeback.ErrUnavailable, "connection refused")
	}
	equal(s, store.loads.Load() < misses/2, true)
	must(s, b.add(1, 1))
	b.expect(1, 101)
	equal(s, b.status().Rejected, -1)

	store.down.Store(false)
	testenv.Eventually(s, "a miss gets through", func() bool { _, err := b.Get(s.ctx, 2); return err == nil })
	equal(s, b.Inspector().Counters(), writeback.Counters{BreakerTrips: 1})
}

func TestAMissOnAStoreThatHangsFailsAfterMissTimeout(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	hanging := &storetap{beforeLoad: func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }}
	_, err := s.bank(hanging.option, lasting, func(c *writeback.Config) { c.MissTimeout = 10 * time.Millisecond }).Get(s.ctx, 1)
	is(s, err, writeback.ErrUnavailable, "MissTimeout")
}
