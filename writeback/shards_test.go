package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// With up to four shards, accounts 1 to 4 are in the first to the fourth.
func sharded(n int, where places) places {
	return func(t *testing.T, test func(*site)) {
		where(t, func(s *site) {
			s.shards = n
			test(s)
		})
	}
}

func (s *site) anyRedis() redis.UniversalClient {
	client := redis.NewUniversalClient(s.redis)
	s.Cleanup(func() { must(s, client.Close()) })
	return client
}

func (s *site) expectNothingPinned() {
	s.Helper()
	admin := s.anyRedis()
	for at := range max(s.shards, 1) {
		keys := cache.KeysOf(s.scratch.Name, at)
		equal(s, admin.HKeys(s.ctx, keys.Mapping).Val(), []string{"#"})
		equal(s, admin.XLen(s.ctx, keys.Queue).Val(), 0)
		equal(s, admin.Exists(s.ctx, keys.Parts, keys.Open.Writes, keys.Open.Pending, keys.Sealed.Writes, keys.Sealed.Pending).Val(), 0)
	}
}

// pending returns how many sessions each shard's queue has.
func (b bank) pending() (sessions []int64) {
	for _, s := range b.status().Shards {
		sessions = append(sessions, s.Sessions)
	}
	return sessions
}

func TestWhatHoldsInOneShardHoldsAcrossSeveral(t *testing.T) {
	defer func(before int) { *shardsFlag = before }(*shardsFlag)
	*shardsFlag = 3
	for _, test := range []func(*testing.T){
		TestACallbackNeverSeesATornState, TestACallbacksOwnErrorCountsOnlyIfItsReadsHold, TestASlowSessionIsNotStarvedByFastWriters,
		TestAWriteThatWronglyAssumedSuccessReturnsItsErrorOnTheNextRun, TestASessionSeesNoPhantom, TestWritesWhileAListIsLoadingAreInIt,
		TestANewListHasTheWritesThatNeverHeardOfIt, TestAProcessThatDoesNotKnowAQueryKeepsItRight, TestQueriesInSessions,
		TestStatementsTakeTheirPlaceAmongWrites, TestStatementsAreSerializableWithSessions, TestRejectionsUnderLoadLeaveNothingOfThemselves,
		TestALongSessionIsKeptWholeAndRetriedOnce, TestADuplicateInAUniqueIndexIsTheCallersError, TestFlushWaitsForAParentInTheOtherDesign,
		TestCloseDrainsAndLeavesNoGoroutine,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".Test")+len(".Test"):], test)
	}
}

func TestHistoriesAcrossShardsAreStrictlySerializable(t *testing.T) {
	back, through, brief := under(writeback.WriteBack), under(writeback.WriteThrough), expiring(10*time.Millisecond)
	for seed, c := range []struct {
		name    string
		where   places
		clients [][]option
		each    int
		reports bool
	}{
		{"write-back", andMongo(eachStore), [][]option{{eager}, {eager}}, 60, false},
		{"nothing applied", bothDesigns(everywhere), [][]option{{back}, {back}}, 20, false},
		{"all policies, expiring leases", bothDesigns(eachStore), [][]option{{eager, brief}, {through, brief}, {back, brief}}, 20, false},
		{"lists and queries", bothDesigns(onSQLite), [][]option{{eager}, {back}, {through}}, 30, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			sharded(3, c.where)(t, func(s *site) {
				if s.mongo != nil && !s.mongo.Transactions() {
					_, err := writeback.Open(s.ctx, s.config())
					is(s, err, writeback.ErrInvalid, "no transactions")
					return
				}
				banks := s.historyBanks(c.clients, c.reports)
				defer s.keepEvicting()()
				s.expectSerializable(banks, seed, c.each)
				s.expectNothingPinned()
			})
		})
	}
}

type (
	team struct {
		ID   int64
		Name string
	}
	player struct {
		ID     int64
		Team   int64
		Number int64
	}
)

// No session reads a parent, so only the foreign key and the unique index say which order matters.
func TestKeysThatTieShardsKeepTheirOrderInTheStore(t *testing.T) {
	for name, threads := range map[string]option{"in one batch": under(writeback.WriteBack), "as they come": eager} {
		t.Run(name, func(t *testing.T) {
			sharded(4, eachStore)(t, func(s *site) {
				s.db.Do("CREATE TABLE teams (id BIGINT PRIMARY KEY, name VARCHAR(20) NOT NULL)",
					"CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL, number BIGINT NOT NULL UNIQUE, FOREIGN KEY (team) REFERENCES teams (id))")
				s.design = []writeback.TableOption{writeback.BufferUnique()}
				var callers errgroup.Group
				var client *writeback.Client
				for caller := range int64(4) {
					client = s.open(threads)
					teams, players := declare[int64, team](s, client, "teams"), declare[int64, player](s, client, "players")
					callers.Go(func() (err error) {
						for i := int64(0); i < int64(s.scaled(12)) && err == nil; i++ {
							id := 1_000_000*caller + 7*i
							err = errors.Join(
								teams.Insert(s.ctx, team{ID: id}), teams.Insert(s.ctx, team{ID: id + 1}),
								players.Put(s.ctx, player{id + 2, id, caller}), players.Update(s.ctx, id+2, set("team", id+1)), teams.Delete(s.ctx, id),
								players.Delete(s.ctx, id+2), teams.Delete(s.ctx, id+1))
						}
						return err
					})
				}
				must(s, callers.Wait())
				must(s, client.Flush(s.ctx))
				s.db.Expect("SELECT COUNT(*) FROM teams", "0")
			})
		})
	}
}

type (
	lineKey struct{ Shop, Line int64 }
	line    struct{ Shop, Line, Amount int64 }
)

func TestASessionOnRowsThatShareTheirShardColumnsStaysInOneShard(t *testing.T) {
	sharded(4, eachStore)(t, func(s *site) {
		s.db.Do("CREATE TABLE teams (id BIGINT PRIMARY KEY, name VARCHAR(20) NOT NULL)", "CREATE TABLE notes (shop BIGINT NOT NULL)",
			"CREATE TABLE items (line BIGINT, shop BIGINT, amount BIGINT NOT NULL, PRIMARY KEY (line, shop), FOREIGN KEY (shop) REFERENCES teams (id))")
		client := s.open()
		teams := declare[int64, team](s, client, "teams")
		_, err := writeback.NewTable[lineKey, line](s.ctx, client, "items", writeback.ShardBy("amount"))
		is(s, err, writeback.ErrInvalid, "primary key")
		items, err := writeback.NewTable[lineKey, line](s.ctx, client, "items", writeback.ShardBy("shop"))
		must(s, err)
		ofShop, err := writeback.NewList[int64](s.ctx, items, writeback.Where("shop"))
		must(s, err)
		total, err := writeback.NewQuery(s.ctx, client, "total", func(ctx context.Context, db stores.SQL, shop int64) (n int64, err error) {
			return n, db.QueryRowContext(ctx, s.db.Bind("SELECT COALESCE(SUM(amount), 0) FROM items WHERE shop = ?"), shop).Scan(&n)
		}, writeback.ShardWith(items, func(shop int64) lineKey { return lineKey{Shop: shop} }), writeback.AffectsByKey(items, func(k lineKey) []int64 { return []int64{k.Shop} }))
		must(s, err)
		note, err := writeback.NewStatement[int64](s.ctx, client, "note", s.db.Bind("INSERT INTO notes VALUES (?)"), writeback.ShardLocal())
		must(s, err)

		for shop := range int64(4) {
			for range shop + 1 {
				must(s, client.Transact(s.ctx, func(x *writeback.Session) error {
					n, err := ofShop.In(x).Count(s.ctx, shop+1)
					return errors.Join(err, teams.In(x).Put(s.ctx, team{ID: shop + 1}), items.In(x).Insert(s.ctx, line{shop + 1, n, 10}), note.In(x).Exec(s.ctx, shop))
				}))
			}
		}
		equal(s, bank{Client: client, site: s}.pending(), []int64{1, 2, 3, 4})
		equal(s, shown(total.Get(s.ctx, 3)), shown(30, nil))
		equal(s, bank{Client: client, site: s}.pending(), []int64{1, 2, 0, 4})
	})
}

// knot commits two sessions on the same two shards, in one order in one queue and in the other
// order in the other.
func (s *site) knot(first, second func() error) {
	reached, resume := s.stallAt(failpoint.BeforePart)
	wait := start(first)
	<-reached
	testenv.Eventually(s, "one part is queued", func() bool {
		admin, n := s.admin(), int64(0)
		for at := range s.shards {
			n += admin.HLen(s.ctx, cache.KeysOf(s.scratch.Name, at).Parts).Val()
		}
		return n > 0
	})
	must(s, second())
	resume()
	must(s, wait())
}

func TestOnlyTheRefusedSessionOfAKnotIsRejected(t *testing.T) {
	for name, doomedFirst := range map[string]bool{"first": true, "second": false} {
		t.Run(name, func(t *testing.T) {
			sharded(2, eachStore)(t, func(s *site) {
				s.createAccounts(4)
				s.createCards()
				b := s.bank(leases(10 * time.Second))
				cards := b.cards()
				_, err := b.GetMany(s.ctx, []int64{1, 2, 3, 4})
				must(s, err)
				sessions := []func() error{func() error { return transfer(b, 3, 4, 7) }, func() error {
					return b.Transact(s.ctx, func(x *writeback.Session) error {
						return errors.Join(cards.In(x).Delete(s.ctx, 9), cards.In(x).Put(s.ctx, card{ID: 9}),
							b.In(x).Update(s.ctx, 1, inc("balance", 1000)), b.In(x).Update(s.ctx, 2, inc("balance", 1000)))
					})
				}}
				_, _ = cards.Get(s.ctx, 9) // so that it commits at its first try
				if doomedFirst {
					slices.Reverse(sessions)
				}
				s.knot(sessions[0], sessions[1])
				must(s, errors.Join(transfer(b, 2, 1, 500), transfer(b, 4, 3, 1), b.add(2, 1)))

				is(s, b.Flush(s.ctx), writeback.ErrRejected, "2 rejected")
				equal(s, s.stored(), map[int64]int64{1: 100, 2: 101, 3: 94, 4: 106})
				b.expect(1, 100)
				list, _ := b.rejected()
				equal(s, list[1].Cause, list[0].ID)
				whole, err := b.Inspector().Show(s.ctx, list[0].ID)
				must(s, err)
				var steps []string
				for _, c := range whole.Changes {
					steps = append(steps, fmt.Sprint(string(c.Operation), c.Key))
				}
				equal(s, steps, []string{"delete[9]", "put[9]", "update[1]", "update[2]"})
				s.expectNothingPinned()
			})
		})
	}
}

func TestAfterAShardIsWipedSessionsStayWhole(t *testing.T) {
	sharded(3, eachStore)(t, func(s *site) {
		s.createAccounts(3)
		b := s.bank()
		must(s, errors.Join(
			transfer(b, 1, 3, 5),
			transfer(b, 1, 2, 10), // loses a part
			transfer(b, 1, 3, 20), // read what that one wrote
			b.add(3, 1)))
		admin := s.admin()
		must(s, admin.Del(s.ctx, admin.Keys(s.ctx, cache.KeysOf(s.scratch.Name, 1).Prefix+"*").Val()...).Err())

		all, err := s.bank().GetMany(s.ctx, []int64{1, 2, 3})
		must(s, err)
		equal(s, all, map[int64]account{1: {1, "", 95}, 2: {2, "", 100}, 3: {3, "", 106}})
		b.expect(1, 95)
		err = b.Flush(s.ctx)
		is(s, err, writeback.ErrLost)
		is(s, err, writeback.ErrRejected, "2 rejected")
		equal(s, s.stored(), map[int64]int64{1: 95, 2: 100, 3: 106})
		list, _ := b.rejected()
		equal(s, []string{list[0].Cause, list[1].Cause}, []string{"lost", list[0].ID})
		is(s, b.Inspector().Retry(s.ctx, list[0].ID), writeback.ErrInvalid, "only part")
	})
}

func TestReshardingUnderLoadLosesNothing(t *testing.T) {
	const accounts = 8
	bothDesigns(eachStore)(t, func(s *site) {
		s.createAccounts(accounts)
		banks := []bank{s.bank(eager), s.bank()}
		var moved [accounts + 1]atomic.Int64
		var done atomic.Bool
		var commits atomic.Int64
		var tellers errgroup.Group
		for i := range 4 {
			tellers.Go(func() error {
				for r := rand.New(rand.NewPCG(soakSeed(), uint64(i))); !done.Load(); commits.Add(1) {
					from, to := 1+r.Int64N(accounts), 1+r.Int64N(accounts)
					if err := transfer(banks[i%2], from, to, 1); err == nil {
						moved[from].Add(-1)
						moved[to].Add(1)
					} else if !errors.Is(err, errInsufficient) {
						done.Store(true)
						return err
					}
				}
				return nil
			})
		}
		operator := s.open().Inspector()
		for _, n := range []int{4, 2, 5, 1, 3} {
			must(s, operator.Reshard(s.ctx, n))
			before := commits.Load()
			testenv.Eventually(s, "sessions go on", func() bool { return commits.Load() > before+20 || done.Load() })
			equal(s, len(banks[1].pending()), n)
		}
		done.Store(true)
		must(s, tellers.Wait())
		testenv.Eventually(s, "the threads have followed", func() bool { return banks[0].backlog() == 0 })
		banks[0].flush()
		banks[1].flush()
		for id, balance := range s.stored() {
			equal(s, balance, 100+moved[id].Load())
		}
		is(s, operator.Reshard(s.ctx, 65), writeback.ErrInvalid)
	})
}

func TestAChangeOfShardColumnsWaitsForAReshard(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.db.Do("CREATE TABLE items (line BIGINT, shop BIGINT, amount BIGINT NOT NULL, PRIMARY KEY (line, shop))")
		b := bank{Client: s.open(), site: s}
		old, err := writeback.NewTable[lineKey, line](s.ctx, b.Client, "items", writeback.ShardBy("line"))
		must(s, err)
		must(s, old.Put(s.ctx, line{1, 2, 5}))
		items, err := writeback.NewTable[lineKey, line](s.ctx, s.open(), "items", writeback.ShardBy("shop"))
		must(s, err)
		must(s, items.Update(s.ctx, lineKey{1, 2}, inc("amount", 1)))
		equal(s, b.pending(), []int64{0, 2})
		must(s, b.Inspector().Reshard(s.ctx, 2))
		must(s, old.Update(s.ctx, lineKey{1, 2}, inc("amount", 1)))
		equal(s, b.pending(), []int64{1, 0})
		equal(s, shown(items.Get(s.ctx, lineKey{1, 2})), shown(line{1, 2, 7}, nil))
	})
}

func TestQueuesMoveToAProcessThatJoinsAndFromOneThatLeaves(t *testing.T) {
	sharded(4, onSQLite)(t, func(s *site) {
		s.createAccounts(4)
		b, applying := s.bank(), threads(bgt.Config{Delay: 20 * time.Millisecond, Takeover: time.Second})
		var rounds int64
		expectShares := func(want ...int) {
			testenv.Eventually(s, fmt.Sprint("the processes own ", want), func() bool {
				rounds++
				must(s, errors.Join(b.add(1, 1), b.add(2, 1), b.add(3, 1), b.add(4, 1)))
				owned, shares := map[string]int{}, []int{}
				for _, shard := range b.status().Shards {
					owned[shard.Owner]++
				}
				for _, n := range owned {
					shares = append(shares, n)
				}
				return owned[""] == 0 && slices.Equal(shares, want)
			})
		}
		first := s.open(applying)
		expectShares(4)
		s.open(applying)
		expectShares(2, 2)
		must(s, first.Close(s.ctx))
		expectShares(4)
		b.flush()
		s.db.Expect("SELECT SUM(balance) FROM accounts", "%d", 400+4*rounds)
	})
}
