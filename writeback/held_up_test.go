package writeback_test

import (
	"context"
	"errors"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// In each of these a goroutine is held up between two steps, and others change what it has seen.

func TestAQuerySeesAStatementWhoseBatchIsAppliedAndNotYetTrimmed(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b := s.bank()
	total, err := newQuery(s, b.Client, "total", loadTotal, loadMongoTotal, b.adjustsTotal())
	must(s, err)
	double := statement[struct{}](b, "double", "UPDATE accounts SET balance = 2 * balance WHERE id = 2")
	_, err = total.Get(s.ctx, 0)
	must(s, errors.Join(err, b.add(1, 1)))
	s.evict()
	b.expect(1, 101)

	// An adjustment after the batch keeps the key's chain, which leads back past the statement.
	adjust := sync.OnceValue(func() error { return b.add(1, 10) })
	flusher := s.open((&storetap{apply: func(apply func() error) error { return errors.Join(apply(), adjust()) }}).option)
	untrimmed, trim := make(chan struct{}), make(chan struct{})
	var flushed func() error
	var loaded, applied atomic.Bool
	defer failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.BeforeTrim && !applied.Swap(true) {
			close(untrimmed)
			<-trim
		} else if p == failpoint.AfterLoad && !loaded.Swap(true) {
			must(s, double.Exec(s.ctx, struct{}{}, b.Entries(2), total.Entries()))
			flushed = start(func() error { return flusher.Flush(s.ctx) })
			s.await(untrimmed)
		}
	})()
	_, err = total.Get(s.ctx, 0)
	close(trim)
	must(s, errors.Join(err, flushed()))
	equal(s, shown(total.Get(s.ctx, 0)), shown(311, nil))
	b.flush()
	equal(s, s.admin().HKeys(s.ctx, s.firstShardKeys().Mapping).Val(), []string{"#"})
}

func TestAMissDoesNotLayARecordOverALaterSynchronousWrite(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		b, down := s.bank(), newOutage()
		must(s, b.Update(s.ctx, 1, set("owner", "Ann")))
		failing := s.open(down.option)
		down.down.Store(true)
		is(s, failing.Flush(s.ctx), writeback.ErrUnavailable) // which leaves the generation sealed
		s.evict()

		var overtaken sync.Once
		slow := &storetap{beforeLoad: func(context.Context) (err error) {
			overtaken.Do(func() { err = b.Table.With(writeback.Durability{Store: true}).Put(s.ctx, account{1, "Bob", 5}) })
			return err
		}}
		got, err := s.bank(slow.option, leases(10*time.Millisecond)).Get(s.ctx, 1)
		must(s, err)
		equal(s, got, account{1, "Bob", 5})
	})
}

func TestARepairerThatWasHeldUpRejectsNothingThatCameAfterTheRepair(t *testing.T) {
	for name, point := range map[string]failpoint.Point{"finished": "", "not yet trimmed": failpoint.BeforeTrim} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.createAccounts(2)
			s.createCards()
			b, slow, other := s.bank(), s.open(leases(50*time.Millisecond)), s.open(leases(50*time.Millisecond)) // whose halts soon lapse
			must(s, b.doomed(b.cards(), 1, 1, 1000))
			var rejecting, trimming atomic.Bool
			rejected, repaired, goOn, trim := make(chan struct{}), make(chan struct{}), make(chan struct{}), make(chan struct{})
			defer failpoint.Install(func(p failpoint.Point) {
				if p == failpoint.AfterReject && !rejecting.Swap(true) {
					close(rejected)
					<-goOn
				} else if p == point && rejecting.Load() && !trimming.Swap(true) {
					close(repaired)
					<-trim
				}
			})()
			first := start(func() error { return slow.Flush(s.ctx) })
			s.await(rejected)
			second := start(func() error { return other.Flush(s.ctx) })
			if point == "" {
				is(s, second(), writeback.ErrRejected)
			} else {
				s.await(repaired)
			}
			must(s, transfer(b, 1, 2, 10))
			close(goOn)
			is(s, first(), writeback.ErrRejected)
			close(trim)
			is(s, second(), writeback.ErrRejected)
			is(s, b.Flush(s.ctx), writeback.ErrRejected, "1 rejected")
			s.db.Expect(balances, "90; 110")
		})
	}
}

func TestRecordsThatReachTheStoreAsAnEpochBeginsAreNotReportedLost(t *testing.T) {
	perRecord(eachStore)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		must(s, b.add(1, 1))
		reached, goOn, stored, begun := make(chan struct{}), make(chan struct{}), make(chan struct{}), make(chan struct{})
		var taken atomic.Bool
		late := s.open((&storetap{apply: func(apply func() error) error {
			if taken.Swap(true) {
				return apply()
			}
			close(reached)
			<-goOn
			err := apply()
			close(stored)
			<-begun
			return err
		}}).option)
		flushed := start(func() error { return late.Flush(s.ctx) })
		s.await(reached)
		must(s, s.scratch.Wipe(s.ctx))
		overtake := sync.OnceFunc(func() { close(goOn); <-stored })
		s.open((&storetap{beginEpoch: func(begin func() error) error { overtake(); return begin() }}).option)
		close(begun)
		must(s, flushed())
		b.flush()
		b.expect(1, 101)
	})
}

func TestARetryThatRedisLosesKeepsItsRejection(t *testing.T) {
	s := standaloneSite(t)
	s.createAccounts(0)
	s.createCards()
	var armed atomic.Bool
	b := s.bank((&storetap{apply: func(apply func() error) error {
		if armed.Swap(false) {
			must(s, s.scratch.Wipe(s.ctx))
			s.open()
		}
		return apply()
	}}).option)
	must(s, b.cards().Put(s.ctx, card{ID: 1}))
	is(s, b.Flush(s.ctx), writeback.ErrRejected)
	list, _ := b.rejected()
	armed.Store(true)
	is(s, b.Inspector().Retry(s.ctx, list[0].ID), writeback.ErrOutcomeUnknown, "is kept")
	kept, _ := b.rejected()
	equal(s, kept, list)
}

// holdUpARepair returns once the store has rejected a session, and Redis does not know.
func (s *site) holdUpARepair() (resume func()) {
	slow := s.open(leases(50 * time.Millisecond)) // whose halt soon lapses
	reached, goOn := s.stallAt(failpoint.AfterReject)
	flushed := start(func() error { return slow.Flush(s.ctx) })
	s.await(reached)
	return func() {
		goOn()
		is(s, flushed(), writeback.ErrRejected)
	}
}

func TestAQueryIsNotAdjustedByWhatDependsOnARejectedSession(t *testing.T) {
	onSQLite(t, func(s *site) {
		s.createAccounts(2)
		s.createCards()
		b := s.bank()
		b.declareReports()
		equal(s, shown(b.reports.total.Get(s.ctx, 0)), shown(200, nil))
		must(s, errors.Join(b.doomed(b.cards(), 1, 1, 1000), b.Update(s.ctx, 1, set("balance", 5))))
		s.evict()
		defer s.holdUpARepair()()
		equal(s, shown(b.reports.total.Get(s.ctx, 0)), shown(200, nil))
	})
}

func TestVerifyFinishesARepairBeforeItBlamesARow(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	s.createCards()
	b := s.bank()
	must(s, b.doomed(b.cards(), 1, 1, 1000))
	defer s.holdUpARepair()()
	found, err := b.Inspector().Verify(s.ctx, nil)
	must(s, err)
	equal(s, found.Mismatches, 0)
}

func TestAReaderThatHasNotHeardOfASwitchCachesNoListThatLacksRows(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(0)
		listOf := func(b bank) *writeback.List[struct{}, account] {
			list, err := writeback.NewList[struct{}](s.ctx, b.Table, writeback.Desc("balance"))
			must(s, err)
			return list
		}
		old := s.bank()
		stale := listOf(old)
		old.flush()

		s.design = []writeback.TableOption{writeback.PerRecord()}
		store := newOutage()
		b := s.bank(store.option)
		list := listOf(b)
		equal(s, shown(list.Count(s.ctx, struct{}{})), shown(0, nil))
		s.evict()
		must(s, b.Insert(s.ctx, account{ID: 2}))
		store.down.Store(true)
		_, err := list.Count(s.ctx, struct{}{}) // which leaves the list begun
		is(s, err, writeback.ErrUnavailable)
		equal(s, shown(stale.Count(s.ctx, struct{}{})), shown(1, nil))
	})
}

func TestWritesThatSlipIntoAnUnfinishedSwitchAreInListsAndQueries(t *testing.T) {
	for verb, want := range map[string]int64{"fresh total": 3, "count": 2} {
		sharded(2, perRecord(onSQLite))(t, func(s *site) {
			s.createAccounts(0)
			old := s.bank()
			old.declareReports()
			equal(s, shown(old.reports.read(s.ctx, nil, verb)), shown(0, nil))
			old.flush()

			store := newOutage()
			store.beforeLayout = func() {
				must(s, errors.Join(old.Insert(s.ctx, account{ID: 1, Balance: 1}), old.Insert(s.ctx, account{ID: 2, Balance: 2})))
				store.down.Store(true)
			}
			_, err := writeback.NewTable[int64, account](s.ctx, s.open(store.option), "accounts")
			is(s, err, writeback.ErrUnavailable)
			s.evict()
			equal(s, shown(old.reports.read(s.ctx, nil, verb)), shown(want, nil))
		})
	}
}

// dieBeforeOpening has a client fail once the store has a new epoch, before Redis has.
var dieBeforeOpening = (&storetap{beginEpoch: func(begin func() error) error { return errors.Join(begin(), errors.New("it died")) }}).option

func TestAClosureIsAnsweredByOneEpoch(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		b := s.bank()
		must(s, errors.Join(b.add(1, 1), b.add(2, 1), b.Close(s.ctx)))
		keys, admin := s.firstShardKeys(), s.admin()
		must(s, admin.Del(s.ctx, keys.Stamp).Err())
		_, err := writeback.Open(s.ctx, s.config(dieBeforeOpening))
		is(s, err, writeback.ErrUnavailable, "it died")

		must(s, admin.HDel(s.ctx, keys.State, "closure").Err()) // so that the first shard is closed anew
		s.bank().flush()
		s.db.Expect(balances, "101; 101")
		s.db.Expect("SELECT COUNT(*), COUNT(DISTINCT closure) FROM cads_epochs WHERE queue = 1", "3 3")
	})
}

func TestAPrimaryThatIsFailedBackToIsNotDeposed(t *testing.T) {
	s, other := ownSite(t, "--repl-diskless-sync-delay", "0"), testenv.OwnRedis(t, "--repl-diskless-sync-delay", "0")
	s.createAccounts(1)
	b := s.bank()
	must(s, errors.Join(b.add(1, 1), b.Close(s.ctx)))
	handOver := func(from, to *servers.Server) {
		heir, source, state := testenv.Admin(t, to), testenv.Admin(t, from), s.firstShardKeys().State
		must(s, heir.Do(s.ctx, "replicaof", "127.0.0.1", from.Port).Err())
		testenv.Eventually(s, "it has a copy", func() bool {
			return strings.Contains(heir.Info(s.ctx, "replication").Val(), "master_link_status:up") &&
				maps.Equal(heir.HGetAll(s.ctx, state).Val(), source.HGetAll(s.ctx, state).Val())
		})
		must(s, heir.Do(s.ctx, "replicaof", "no", "one").Err())
	}
	handOver(s.server, other)
	_, err := writeback.Open(s.ctx, s.config(dieBeforeOpening, func(c *writeback.Config) { c.Redis = testenv.Options(t, other) }))
	is(s, err, writeback.ErrUnavailable, "it died")
	handOver(other, s.server)
	s.bank().flush()
	s.db.Expect(balances, "101")
}

func TestFencesThatAreReadInTurnLeaveNoSessionInOneQueue(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		b := s.bank()
		// rival applies the next batch, and is held up before it tells Redis.
		var rivals []func() error
		rival := func() (release func()) {
			committed := s.newTrap()
			client := s.open((&storetap{apply: func(apply func() error) error {
				err := apply()
				if err == nil {
					committed.pass()
				}
				return err
			}}).option)
			rivals = append(rivals, start(func() error { return client.Flush(s.ctx) }))
			s.await(committed.sprung)
			return committed.release
		}
		must(s, b.add(1, 1))
		releaseFirst := rival()
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			return errors.Join(b.In(x).Put(s.ctx, account{1, "Ann", 90}), b.In(x).Put(s.ctx, account{2, "Bob", 110}))
		}))

		between := s.newTrap()
		around := s.bank(func(c *writeback.Config) { c.Policy, c.BGT.Workers = writeback.WriteAround, 1 }, (&storetap{beforeHistory: func(of shard.ID) {
			if of == 1 && calledBy("followFences") {
				between.pass()
			}
		}}).option)
		written := start(func() error { return around.Put(s.ctx, account{1, "Ann", 500}) })
		s.await(between.sprung)
		releaseSecond := rival()
		between.release()
		must(s, written())
		b.expect(1, 500)
		releaseFirst()
		releaseSecond()
		must(s, errors.Join(rivals[0](), rivals[1]()))
	})
}
