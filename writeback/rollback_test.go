package writeback_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/writeback"
)

// In each of these Redis goes back to a moment at which it had a write that the store has since dealt with.

// savingBeforeApply has Redis save itself, after calling first, just before a client's first transaction.
func (s *site) savingBeforeApply(first func() error) option {
	save := sync.OnceValue(func() error { return errors.Join(first(), s.admin().Save(s.ctx).Err()) })
	return (&storetap{apply: func(apply func() error) error { return errors.Join(save(), apply()) }}).option
}

func TestAnAppliedWriteThatComesBackDoesNotHideALaterSynchronousOne(t *testing.T) {
	bothDesigns(eachStoreOwnRedis)(t, func(s *site) {
		s.createAccounts(2)
		b := s.bank()
		must(s, b.Put(s.ctx, account{1, "Ann", 101}))
		saving := s.bank(s.savingBeforeApply(func() error { return b.add(2, 1) })) // which keeps the backlog from being dropped whole
		must(s, saving.Table.With(writeback.Durability{Store: true}).Put(s.ctx, account{1, "Bob", 5}))
		s.restartRedis()

		b = s.bank()
		b.expect(1, 5)
		must(s, b.add(1, 1))
		b.flush()
		s.db.Expect(balances, "6; 101")
	})
}

func TestARejectedRecordThatComesBackIsNotRead(t *testing.T) {
	perRecord(onOwnRedis)(t, func(s *site) {
		s.createAccounts(0)
		s.createCards()
		b := s.bank((&storetap{apply: func(apply func() error) error {
			err := apply()
			if err != nil { // the last refusal comes just before the rejection
				must(s, s.admin().Save(s.ctx).Err())
			}
			return err
		}}).option)
		must(s, b.cards().Put(s.ctx, card{ID: 1}))
		is(s, b.Flush(s.ctx), writeback.ErrRejected)
		s.restartRedis()
		_, err := s.bank().cards().Get(s.ctx, 1)
		is(s, err, writeback.ErrNotFound)
	})
}

func TestASessionWhoseRecordsAnEarlierEpochFinishedAndLostIsNotAcknowledged(t *testing.T) {
	for _, shardsAfter := range []int{3, 1} {
		sharded(3, perRecord(onOwnRedis))(t, func(s *site) {
			s.createAccounts(3)
			b := s.bank(lasting)
			b.expect(3, 100)
			prepared, resume := s.stallAt(failpoint.AfterParts)
			done := start(func() error { return transfer(b, 2, 3, 10) })
			s.await(prepared)
			must(s, s.admin().Save(s.ctx).Err())
			s.restartRedis()
			must(s, s.open().Close(s.ctx)) // which finishes it, and moves the fences past its parts
			s.restartRedis()
			must(s, s.open().Inspector().Reshard(s.ctx, shardsAfter))
			resume()
			is(s, done(), writeback.ErrOutcomeUnknown)
			b.flush()
			s.db.Expect(balances, "100; 100; 100")
		})
	}
}

func TestASessionWhoseRecordsOutliveEpochsIsAcknowledged(t *testing.T) {
	for name, meanwhile := range map[string]func(b bank, endEpoch func()){
		"its owner finishes one part": func(_ bank, endEpoch func()) { endEpoch() },
		"an epoch before the last finishes it": func(b bank, endEpoch func()) {
			endEpoch()
			b.backlog()
			endEpoch()
			b.site.open()
		},
	} {
		t.Run(name, func(t *testing.T) {
			sharded(2, perRecord(onSQLite))(t, func(s *site) {
				s.createAccounts(2)
				b := s.bank(lasting)
				b.expect(2, 100)
				prepared, resume := s.stallAt(failpoint.AfterParts)
				done := start(func() error { return transfer(b, 1, 2, 10) })
				s.await(prepared)
				meanwhile(b, func() { must(s, s.admin().Del(s.ctx, cache.KeysOf(s.scratch.Name, 1).Stamp).Err()) })
				resume()
				must(s, done())
				b.flush()
				s.db.Expect(balances, "90; 110")
			})
		})
	}
}

func TestASessionWhoseRefusedRecordIsLostIsNotAcknowledged(t *testing.T) {
	sharded(2, perRecord(onOwnRedis))(t, func(s *site) {
		b, _ := s.cachedBank(2, leases(20*time.Millisecond))
		odds := b.odds()
		prepared, resume := s.stallAt(failpoint.AfterParts)
		done := start(func() error { return b.doomed(odds, 1, 2, 1000) })
		s.await(prepared)

		// Another client finishes it. Redis is saved as the store first refuses the record, which is then left
		// to the next generation.
		var refused, passed atomic.Bool
		other := s.open(threads(bgt.Config{Disabled: true, Workers: 1}), (&storetap{apply: func(apply func() error) error {
			if passed.Load() {
				return errors.New("connection refused")
			}
			err := apply()
			if passed.Store(err == nil && calledBy("passOver")); err != nil && !refused.Swap(true) {
				must(s, s.admin().Save(s.ctx).Err())
			}
			return err
		}}).option)
		is(s, other.Flush(s.ctx), writeback.ErrUnavailable)
		s.restartRedis()
		resume()
		is(s, done(), writeback.ErrOutcomeUnknown)
	})
}

func TestARejectedSessionThatComesBackUnfinishedIsNotCached(t *testing.T) {
	sharded(2, onOwnRedis)(t, func(s *site) {
		b, _ := s.cachedBank(4, lasting)
		odds := b.odds()
		prepared, resume := s.stallAt(failpoint.AfterParts)
		done := start(func() error { return b.doomed(odds, 1, 2, 1000) })
		s.await(prepared)
		must(s, errors.Join(b.add(3, 1), b.add(4, 1), s.admin().Save(s.ctx).Err()))
		resume()
		must(s, errors.Join(done(), b.Close(s.ctx))) // or it might join the next epoch, and finish the repair
		s.failAfterRejecting()
		s.restartRedis()

		failing := s.open((&storetap{apply: func(func() error) error { return errors.New("connection refused") }}).option)
		_, err := declare[int64, card](s, failing, "odds").Get(s.ctx, 1)
		is(s, err, writeback.ErrUnavailable)
		is(s, s.open().Flush(s.ctx), writeback.ErrRejected, "1 rejected")
		s.db.Expect(balances, "100; 100; 101; 101")
	})
}

// Whatever moment Redis goes back to, what is read then is what the store comes to.
func TestAfterARollbackToARandomMomentReadsAgreeWithTheStore(t *testing.T) {
	for _, shards := range []int{1, 3} {
		t.Run(fmt.Sprint(shards), func(t *testing.T) {
			sharded(shards, bothDesigns(onOwnRedis))(t, func(s *site) {
				s.createAccounts(0)
				r := rand.New(rand.NewPCG(soakSeed(), 0))
				for round := range s.scaled(3) {
					s.workAndSave(r, round)
					s.restartRedis()
					b := s.bank()
					b.declareReports()
					read := b.readAll()
					if err := b.Flush(s.ctx); !errors.Is(err, writeback.ErrRejected) {
						must(s, err)
					}
					equal(s, b.readAll(), read)
					s.evict()
					equal(s, b.readAll(), read)
					_ = b.Close(s.ctx)
				}
			})
		})
	}
}

// workAndSave has three clients write, one of them synchronously. Redis is saved just before or after one of
// their first transactions, and they stop soon after that.
func (s *site) workAndSave(r *rand.Rand, round int) {
	var steps atomic.Int64
	saveAt, more := 1+r.Int64N(8), 1+r.Int64N(3)
	step := func() (err error) {
		if steps.Add(1) == saveAt {
			err = s.admin().Save(s.ctx).Err()
		}
		return err
	}
	tap := &storetap{apply: func(apply func() error) error { return errors.Join(step(), apply(), step()) }}
	var callers errgroup.Group
	var banks []bank
	for _, policy := range []writeback.Policy{writeback.WriteBack, writeback.WriteBack, writeback.WriteThrough} {
		banks = append(banks, s.bank(tap.option, under(policy)))
	}
	for i, b := range banks {
		own := rand.New(rand.NewPCG(soakSeed(), uint64(3*round+i)))
		callers.Go(func() (err error) {
			for err == nil && steps.Load() < saveAt+more {
				_, _, err = b.operate(own)
			}
			return err
		})
	}
	must(s, callers.Wait())
	for _, b := range banks {
		_ = b.Close(s.ctx)
	}
}

// readAll reads the rows of the histories' model first, as lists and queries may apply the backlog.
func (b bank) readAll() (results []int64) {
	for _, st := range []step{{"get", 0, 0}, {"get", 1, 0}, {"get", 2, 0}, {verb: "total"}, {verb: "fresh total"}, {verb: "richest"}} {
		result, err := b.perform(nil, st)
		must(b.site, err)
		results = append(results, result)
	}
	return results
}
