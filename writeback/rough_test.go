package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/writeback"
)

// In these, clients are held up at random between their calls to Redis and the store, so that whatever
// one reads in turn has time to change.

// roughness delays some calls, a few of them for as long as others take to do many, and fails some.
type roughness struct {
	mu      sync.Mutex
	random  *rand.Rand
	failing atomic.Int64 // per thousand
}

func newRoughness(stream int) *roughness {
	return &roughness{random: rand.New(rand.NewPCG(soakSeed(), uint64(stream)))}
}

func (r *roughness) pass() (err error) {
	r.mu.Lock()
	luck, length, fate := r.random.IntN(100), r.random.Float64(), r.random.Int64N(1000)
	r.mu.Unlock()
	if luck < 2 {
		time.Sleep(time.Duration(length * float64(40*time.Millisecond)))
	} else if luck < 15 {
		time.Sleep(time.Duration(length * float64(3*time.Millisecond)))
	}
	if fate < r.failing.Load() {
		err = errors.New("connection refused")
	}
	return err
}

func (r *roughness) option(c *writeback.Config) {
	(&wiretap{refuse: func([]byte) bool { _ = r.pass(); return false }}).option(c) // a Redis that fails is only tried again
	(&storetap{
		beforeLoad:    func(context.Context) error { return r.pass() },
		beforeHistory: func(shard.ID) { _ = r.pass() },
		apply: func(apply func() error) error {
			if err := r.pass(); err != nil {
				return err
			} else if err := apply(); err != nil {
				return err
			}
			return r.pass() // as if the reply were lost
		},
	}).option(c)
}

// keepFlushing has two rough clients apply small batches, as rivals, until it is stopped. Of a thousand
// calls to the store, so many fail.
func (s *site) keepFlushing(failing int64) (stop func()) {
	var stopped atomic.Bool
	var flushers sync.WaitGroup
	for i := range 2 {
		rough := newRoughness(100 + i)
		client := s.open(rough.option, threads(bgt.Config{Disabled: true, BatchSize: 1 + 4*i}))
		rough.failing.Store(failing)
		flushers.Go(func() {
			for ; !stopped.Load(); time.Sleep(time.Millisecond) {
				if err := client.Flush(s.ctx); err != nil && failing == 0 {
					s.Errorf("flushing: %v", err)
				}
			}
		})
	}
	stop = func() {
		stopped.Store(true)
		flushers.Wait()
	}
	s.Cleanup(stop)
	return stop
}

func TestRoughHistoriesAreStrictlySerializable(t *testing.T) {
	for _, shards := range []int{1, 3} {
		for seed, reports := range []bool{false, true} {
			t.Run(fmt.Sprintf("%d shards, reports %t", shards, reports), func(t *testing.T) {
				sharded(shards, bothDesigns(onSQLite))(t, func(s *site) {
					banks := s.historyBanks([][]option{
						{newRoughness(1).option}, {newRoughness(2).option}, {newRoughness(3).option, under(writeback.WriteAround)},
					}, reports)
					defer s.keepEvicting()()
					defer s.keepFlushing(0)()
					s.expectSerializable(banks, seed, 20)
				})
			})
		}
	}
}

// Money is made only by sessions that the store refuses, and repairs keep failing halfway.
func TestRoughRepairsLeaveNothingOfRejectedSessions(t *testing.T) {
	for _, shards := range []int{1, 3} {
		t.Run(fmt.Sprint(shards), func(t *testing.T) {
			sharded(shards, onSQLite)(t, func(s *site) {
				const accounts = 9
				b, _ := s.cachedBank(accounts, newRoughness(1).option)
				odds := b.odds()
				stop := s.keepFlushing(300)
				var doomed atomic.Int64
				var callers errgroup.Group
				for i := range 3 {
					r := rand.New(rand.NewPCG(soakSeed(), uint64(i)))
					callers.Go(func() (err error) {
						for n := 0; n < s.scaled(30) && err == nil; n++ {
							switch id := 1 + r.Int64N(accounts); r.IntN(8) {
							case 0:
								err = b.doomed(odds, doomed.Add(1), id, 1_000_000)
							case 1:
								err = b.Update(s.ctx, id, set("owner", "Ann"))
							default:
								err = b.swap(id, 1+(id+r.Int64N(accounts-1))%accounts, func(int64) {})
							}
						}
						return err
					})
				}
				must(s, errors.Join(callers.Wait(), b.doomed(odds, doomed.Add(1), 1, 1_000_000)))
				stop()
				is(s, b.Flush(s.ctx), writeback.ErrRejected)
				var sum int64
				for id, balance := range s.stored() {
					b.expect(id, balance)
					sum += balance
				}
				equal(s, sum, 100*accounts)
				s.expectNothingPinned()
			})
		})
	}
}
