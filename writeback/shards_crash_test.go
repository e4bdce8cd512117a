package writeback_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

var jointPoints = []failpoint.Point{failpoint.BeforePart, failpoint.AfterParts, failpoint.BeforeFinish}

// tell is a child's work as a teller. Its sessions also write a row of their own table, so that they
// span shards whatever has become of the accounts.
func tell(ctx context.Context, client *writeback.Client, j job) error {
	var design []writeback.TableOption
	if j.PerRecord {
		design = append(design, writeback.PerRecord())
	}
	accounts, err := writeback.NewTable[int64, account](ctx, client, "accounts", design...)
	if err != nil {
		return err
	}
	visits, err := writeback.NewTable[int64, team](ctx, client, "visits")
	for err == nil || errors.Is(err, writeback.ErrUnavailable) {
		err = client.Transact(ctx, func(x *writeback.Session) error {
			for id, amount := range map[int64]int64{j.From: -j.Amount, j.To: j.Amount} {
				if err := accounts.In(x).Update(ctx, id, inc("balance", amount)); err != nil && !errors.Is(err, writeback.ErrNotFound) {
					return err
				}
			}
			return errors.Join(visits.In(x).Put(ctx, team{ID: j.From}), visits.In(x).Put(ctx, team{ID: j.To}))
		})
	}
	return err
}

func (s *site) createVisits() {
	s.db.Do("CREATE TABLE visits (id BIGINT PRIMARY KEY, name VARCHAR(20) NOT NULL)")
}

func (s *site) killTeller(point failpoint.Point, amount int64) {
	finish := s.strikeAt(job{Point: point, Signal: syscall.SIGKILL, Teller: true, From: 1, To: 2, Amount: amount})
	equal(s, finish() == nil, false)
}

func TestAClientKilledAcrossShardsLeavesAllOfItsSessionOrNone(t *testing.T) {
	// The child is struck at its second pass, which for the points in each shard is in its first session.
	for point, moved := range map[failpoint.Point]int64{failpoint.BeforePart: 0, failpoint.AfterParts: 20, failpoint.BeforeFinish: 10} {
		for _, finder := range []string{"reader", "writer", "flush", "new epoch"} {
			t.Run(string(point)+"/"+finder, func(t *testing.T) {
				bothDesigns(sharded(2, onSQLite))(t, func(s *site) {
					s.createAccounts(2)
					s.createVisits()
					b := s.bank(leases(childLease))
					_, err := b.GetMany(s.ctx, []int64{1, 2})
					must(s, err)
					s.killTeller(point, 10)
					want := moved
					switch finder {
					case "writer":
						s.evict()
						want++
						must(s, transfer(b, 1, 2, 1))
					case "flush":
						b.flush()
						equal(s, s.stored(), map[int64]int64{1: 100 - want, 2: 100 + want})
					case "new epoch":
						must(s, s.admin().Del(s.ctx, s.firstShardKeys().Stamp).Err())
					}
					both, err := b.GetMany(s.ctx, []int64{1, 2})
					must(s, err)
					equal(s, []int64{both[1].Balance, both[2].Balance}, []int64{100 - want, 100 + want})
					b.flush()
					equal(s, s.stored(), map[int64]int64{1: 100 - want, 2: 100 + want})
					s.expectNothingPinned()
				})
			})
		}
	}
}

func TestAClientThatStallsAcrossShardsLearnsWhatBecameOfItsSession(t *testing.T) {
	for _, point := range jointPoints {
		t.Run(string(point), func(t *testing.T) {
			bothDesigns(sharded(2, onSQLite))(t, func(s *site) {
				s.createAccounts(2)
				slow, other := s.bank(leases(20*time.Millisecond)), s.bank()
				other.expect(2, 100) // so that its first try has all that it needs
				reached, resume := s.stallAt(point)
				wait := start(func() error { return transfer(slow, 1, 2, 10) })
				<-reached
				testenv.Eventually(s, "a part is queued", func() bool { return other.backlog() > 0 })
				other.flush()
				must(s, transfer(other, 2, 1, 1))
				other.flush()
				resume()
				must(s, wait())
				slow.flush()
				equal(s, s.stored(), map[int64]int64{1: 91, 2: 109})
			})
		})
	}
}

// onMovingCluster has three primaries, between which the namespace's slots keep migrating.
func onMovingCluster(cluster *servers.Cluster) places {
	return func(t *testing.T, test func(*site)) {
		s := siteOn(t, testenv.NewDB(t, dial.MySQL), &servers.Server{URL: cluster.URL})
		s.shards = 4
		test(s)
	}
}

// keepMigrating moves the namespace's slots until it is stopped, which it is after two moves at least.
func (s *site) keepMigrating(cluster *servers.Cluster) (stop func()) {
	var stopped atomic.Bool
	var mover sync.WaitGroup
	mover.Go(func() {
		for moves := 0; moves < 2 || !stopped.Load(); moves++ {
			if err := cluster.Migrate(s.ctx, cache.KeysOf(s.scratch.Name, moves%s.shards).Slot, 3); err != nil {
				s.Error(err)
				return
			}
			time.Sleep(300 * time.Millisecond)
		}
	})
	stop = func() {
		stopped.Store(true)
		mover.Wait()
	}
	s.Cleanup(stop)
	return stop
}

// amidKills runs work again and again, until a teller has been killed at each point.
func (s *site) amidKills(amount int64, work func(round uint64)) {
	var done atomic.Bool
	var killer sync.WaitGroup
	defer killer.Wait()
	killer.Go(func() {
		defer done.Store(true)
		for _, point := range jointPoints {
			s.killTeller(point, amount)
		}
	})
	for round := uint64(0); round == 0 || !done.Load(); round++ {
		work(round + soakSeed())
	}
}

func TestSessionsAcrossShardsOnAClusterWhoseSlotsMigrate(t *testing.T) {
	cluster := testenv.OwnCluster(t, servers.Shape{Primaries: 3})
	where := bothDesigns(onMovingCluster(cluster))
	t.Run("history", func(t *testing.T) {
		where(t, func(s *site) {
			s.createAccounts(0)
			s.createVisits()
			banks := []bank{s.bank(eager), s.bank()}
			for i := range banks {
				banks[i].declareReports()
			}
			defer s.keepMigrating(cluster)()
			s.amidKills(0, func(round uint64) {
				equal(s, porcupine.CheckOperationsTimeout(model, s.record(banks, round, s.scaled(25)), time.Minute), porcupine.Ok)
				for id := range int64(modelRows) {
					must(s, banks[0].Delete(s.ctx, id))
				}
			})
		})
	})

	t.Run("transfers", func(t *testing.T) {
		where(t, func(s *site) {
			const accounts = 8
			s.createAccounts(accounts)
			s.createVisits()
			banks := []bank{s.bank(eager), s.bank(eager)}
			defer s.keepMigrating(cluster)()
			s.amidKills(3, func(round uint64) {
				var tellers sync.WaitGroup
				for i := range 4 {
					tellers.Go(func() {
						r := rand.New(rand.NewPCG(round, uint64(i)))
						for range s.scaled(10) {
							if err := transfer(banks[i%2], 1+r.Int64N(accounts), 1+r.Int64N(accounts), 1+r.Int64N(9)); err != nil && !errors.Is(err, errInsufficient) {
								s.Error(err)
							}
						}
					})
				}
				banks[0].expectSum(accounts)
				tellers.Wait()
			})
			banks[0].flush()
			for id, balance := range s.stored() {
				banks[1].expect(id, balance)
			}
			banks[1].expectSum(accounts)
		})
	})

	t.Run("threads killed", func(t *testing.T) {
		for _, point := range applyPoints {
			t.Run(string(point), func(t *testing.T) {
				where(t, func(s *site) {
					s.open()
					survive(s, point, syscall.SIGKILL, s.keepMigrating(cluster))
				})
			})
		}
	})
}
