package writeback_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// With leases this long, a test that waited for one to expire would time out.
func lasting(c *writeback.Config) { c.LeaseTTL, c.Timeout = time.Hour, 2*time.Hour }

// heldUp checks that a call waits, and has changed nothing when it gives up.
func (s *site) heldUp(call func(ctx context.Context) error) {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.ctx, 100*time.Millisecond)
	defer cancel()
	is(s, call(ctx), context.DeadlineExceeded)
}

func (s *site) noLeases() {
	s.Helper()
	equal(s, s.admin().HKeys(s.ctx, s.scratch.Prefix()+"leases").Val(), []string{"#"})
}

// withXLease runs fn in a session that holds an X lease on account 1, having lost to
// writers until it took one. The session then doubles the balance that it read.
func (b bank) withXLease(fn func()) error {
	ctx, runs := b.site.ctx, 0
	return b.Transact(ctx, func(x *writeback.Session) error {
		a, err := b.In(x).Get(ctx, 1)
		if runs++; runs < 4 {
			must(b.site, b.add(1, 0)) // X voids S
		} else if runs == 4 {
			fn()
		}
		return errors.Join(err, b.In(x).Update(ctx, 1, set("balance", 2*a.Balance)))
	})
}

// readOneWriteTwo needs an S lease on account 1.
func (b bank) readOneWriteTwo(ctx context.Context) error {
	return b.Transact(ctx, func(x *writeback.Session) error {
		a, err := b.In(x).Get(ctx, 1)
		return errors.Join(err, b.In(x).Update(ctx, 2, inc("balance", a.Balance)))
	})
}

func TestSIsGrantedBesideS(t *testing.T) {
	s := newSite(t)
	s.createAccounts(3)
	b, runs := s.bank(), 0
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		runs++
		_, err := b.In(x).Get(s.ctx, 1)
		return errors.Join(err, b.readOneWriteTwo(s.ctx), b.In(x).Delete(s.ctx, 3))
	}))
	equal(s, runs, 1)
}

func TestSAndXBackOffFromX(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b, other := s.bank(lasting), s.bank(lasting)
	must(s, b.withXLease(func() {
		s.heldUp(other.readOneWriteTwo)
		s.heldUp(func(ctx context.Context) error { return other.Delete(ctx, 1) })
		other.expect(1, 100) // committed data needs no lease
		s.evict()            // and an X lease outlasts its entry
	}))
	other.expect(1, 200)
	other.expect(2, 100)
	s.noLeases()
}

func TestAnExpiredXLeaseIsTakenAndItsHolderRunsAgain(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, other := s.bank(leases(50*time.Millisecond)), s.bank()
	must(s, b.withXLease(func() { must(s, other.add(1, 5)) }))
	b.expect(1, 210)
	s.noLeases()
}

func TestGoldenLeasesRefuseXAndShareWithS(t *testing.T) {
	s := newSite(t)
	s.createAccounts(3)
	b, other := s.bank(lasting, under(writeback.WriteThrough)), s.bank(lasting)
	reached, resume := s.stallAt(failpoint.BeforeBegin)
	wait := start(func() error { return b.readOneWriteTwo(s.ctx) })
	<-reached

	s.heldUp(func(ctx context.Context) error { return other.Update(ctx, 1, inc("balance", 1)) })
	s.heldUp(func(ctx context.Context) error {
		_, err := other.Get(ctx, 2)
		return err
	})
	must(s, readOneDeleteThree(other))
	resume()
	must(s, wait())
	other.expect(1, 100)
	other.expect(2, 200)
	s.noLeases()
}

// readOneDeleteThree reads account 1, and writes only account 3.
func readOneDeleteThree(b bank) error {
	return b.Transact(b.site.ctx, func(x *writeback.Session) error {
		_, err := b.In(x).Get(b.site.ctx, 1)
		return errors.Join(err, b.In(x).Delete(b.site.ctx, 3))
	})
}

func TestASynchronousWriteThatStallsLeavesNothingStale(t *testing.T) {
	for point, seen := range map[failpoint.Point]int64{failpoint.BeforeBegin: 100, failpoint.BeforeCommit: 100, failpoint.AfterCommit: 101} {
		t.Run(string(point), func(t *testing.T) {
			eachStore(t, func(s *site) {
				if s.db.Kind == dial.SQLite && point == failpoint.BeforeCommit {
					return // only a server can end a stalled transaction
				}
				s.createAccounts(1)
				b, other := s.bank(under(writeback.WriteThrough), leases(50*time.Millisecond)), s.bank()
				reached, resume := s.stallAt(point)
				wait := start(func() error { return b.add(1, 1) })
				<-reached
				other.expect(1, seen) // after the lease has expired and its ticket is revoked
				must(s, other.add(1, 10))
				resume()
				must(s, wait())
				other.expect(1, 111)
				other.flush()
				s.db.Expect(balances, "111")
			})
		})
	}
}

func TestALostCommitReplyFromTheStoreIsResolved(t *testing.T) {
	for _, committed := range []bool{true, false} {
		for _, policy := range policies {
			s, failed := newSite(t), false
			s.createAccounts(1)
			tap := &storetap{apply: func(apply func() error) error {
				if failed {
					return apply()
				}
				if failed = true; committed {
					must(s, apply())
				}
				return backend.ErrInDoubt
			}}
			b := s.bank(under(policy), tap.option)
			must(s, b.add(1, 1))
			b.flush()
			b.expect(1, 101)
			s.db.Expect(balances, "101")
		}
	}
}

func TestASlowSessionIsNotStarvedByFastWriters(t *testing.T) {
	eachPolicy(t, eachStore, func(s *site, policy option) {
		s.createAccounts(2)
		slow, fast := s.bank(policy, lasting), s.bank(policy, lasting)
		var stop atomic.Bool
		var added atomic.Int64
		var writers errgroup.Group
		for range 4 {
			writers.Go(func() (err error) {
				for ; err == nil && !stop.Load(); added.Add(1) {
					err = fast.add(1, 1)
				}
				return err
			})
		}
		for range 3 {
			runs := 0
			must(s, slow.Transact(s.ctx, func(x *writeback.Session) error {
				runs++
				a, err := slow.In(x).Get(s.ctx, 1)
				time.Sleep(10 * time.Millisecond)
				return errors.Join(err, slow.In(x).Update(s.ctx, 1, set("balance", a.Balance+1_000_000)))
			}))
			if runs > 4 {
				s.Errorf("the session ran %d times", runs)
			}
		}
		stop.Store(true)
		must(s, writers.Wait())
		slow.expect(1, 3_000_100+added.Load())
		s.noLeases()
	})
}

func TestASessionGivesUpAfterTimeout(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank(lasting)
	impatient := s.hastyBank(300*time.Millisecond, leases(50*time.Millisecond))
	must(s, b.withXLease(func() { is(s, impatient.add(1, 1), writeback.ErrUnavailable, "Timeout") }))
	b.expect(1, 200)
}

func TestAStampedeOfMissesReadsTheStoreOnce(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	const readers = 40
	wire, asking := &wiretap{}, atomic.Int64{}
	store := &storetap{beforeLoad: func(context.Context) error {
		testenv.Eventually(s, "the others have missed too", func() bool { return wire.trips.Load() > asking.Load()+4*readers })
		return nil
	}}
	var banks []bank
	for range 4 {
		banks = append(banks, s.bank(lasting, wire.option, store.option))
	}
	asking.Store(wire.trips.Load())
	var group errgroup.Group
	for i := range readers {
		group.Go(func() error {
			_, err := banks[i%len(banks)].Get(s.ctx, 1)
			return err
		})
	}
	must(s, group.Wait())
	equal(s, store.loads.Load(), 1)
}

func TestACancelledMissHoldsNobodyUp(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	ctx, cancel := context.WithCancel(s.ctx)
	store := &storetap{beforeLoad: func(context.Context) error {
		cancel()
		return nil
	}}
	_, err := s.bank(lasting, store.option).Get(ctx, 1)
	is(s, err, context.Canceled)
	s.bank(lasting).expect(1, 100)
}

func TestALateFillNeverCoversANewerValue(t *testing.T) {
	for name, change := range map[string]func(b bank){
		"a write":                         func(b bank) { must(b.site, b.Put(b.site.ctx, account{1, "", 7})) },
		"a write after its lease expired": func(b bank) { must(b.site, b.add(1, -93)) },
		"a write that is applied and evicted": func(b bank) {
			must(b.site, b.Put(b.site.ctx, account{1, "", 7}))
			b.flush()
			b.site.evict()
		},
		"an outside change": func(b bank) {
			b.site.db.Do("UPDATE accounts SET balance = 7")
			must(b.site, b.Invalidate(b.site.ctx))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.createAccounts(1)
			b := s.bank(leases(50 * time.Millisecond))
			reached, resume := s.stallAt(failpoint.AfterLoad)
			wait := start(func() error {
				_, err := b.Get(s.ctx, 1)
				return err
			})
			<-reached
			change(b)
			resume()
			must(s, wait())
			b.expect(1, 7)
		})
	}
}

// A prepare whose reply is lost is sent again, and gives the same owner a second grant.
// Someone who saw the first one overdue must not end the second.
func TestALateRevokerLeavesANewerGrantAlone(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	revoking, revoke := make(chan struct{}), make(chan struct{})
	slow := s.bank((&storetap{beforeRevoke: sync.OnceFunc(func() {
		close(revoking)
		<-revoke
	})}).option)
	quick, writer := s.bank(), s.bank(under(writeback.WriteThrough), leases(200*time.Millisecond), wire.option)

	var slowRead func() error
	wire.loseReply(func() {
		slowRead = start(func() error {
			_, err := slow.Get(s.ctx, 1)
			return err
		})
		<-revoking
		_, _ = quick.Get(s.ctx, 1) // which revokes the first grant
	})
	reached, resume := s.stallAt(failpoint.BeforeBegin)
	write := start(func() error { return writer.Put(s.ctx, account{1, "marker", 7}) })
	<-reached
	close(revoke)
	must(s, slowRead())
	resume()
	must(s, write())
	quick.expect(1, 7)
}

func TestAReaderIsNotStarvedBySynchronousWriters(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	slowStore := &storetap{apply: func(apply func() error) error {
		time.Sleep(100 * time.Millisecond)
		return apply()
	}}
	reader, writer := s.bank(lasting), s.bank(lasting, under(writeback.WriteAround), slowStore.option)
	var stop atomic.Bool
	var writes atomic.Int64
	wait := start(func() (err error) {
		for err == nil && !stop.Load() {
			err = writer.Put(s.ctx, account{1, "", writes.Add(1)})
		}
		return err
	})
	for range 4 {
		before := writes.Load()
		testenv.Eventually(s, "a write has begun", func() bool { return writes.Load() > before })
		before = writes.Load() - 1
		_, err := reader.Get(s.ctx, 1)
		must(s, err)
		// It is overtaken once alone and on each of three runs, and then has its place in line.
		if passed := writes.Load() - before; passed > 15 {
			s.Errorf("%d writes went before one read", passed)
		}
	}
	stop.Store(true)
	must(s, wait())
}
