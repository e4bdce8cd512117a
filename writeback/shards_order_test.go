package writeback_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/writeback"
)

// parts returns the states of a shard's parts.
func (s *site) parts(at int) (parts []wire.Part) {
	for _, state := range s.admin().HVals(s.ctx, cache.KeysOf(s.scratch.Name, at).Parts).Val() {
		if p := wire.DecodePart(state); p.State != wire.NoPart {
			parts = append(parts, p)
		}
	}
	return parts
}

func TestWhoeverHasSeenASessionThroughOneShardIsAppliedAfterItInAll(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(4)
		s.createVisits()
		s.db.Do("CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL REFERENCES visits (id), number BIGINT NOT NULL)")
		b := s.bank(leases(10 * time.Second))
		teams := declare[int64, team](s, b.Client, "visits")
		reached, resume := s.stallAt(failpoint.BeforeFinish)
		wait := start(func() error {
			return b.Transact(s.ctx, func(x *writeback.Session) error {
				return errors.Join(teams.In(x).Put(s.ctx, team{ID: 1}), teams.In(x).Put(s.ctx, team{ID: 2}))
			})
		})
		<-reached
		// One shard may show it by now, so what either queues next must not be taken to overlap it.
		must(s, errors.Join(b.add(1, 1), b.add(2, 1)))
		resume()
		must(s, wait())
		for at := range 2 {
			equal(s, s.parts(at)[0].Finished, 1)
		}
	})
}

func TestAPartThatIsFinishedForAnotherCannotBeSentAgainOnceItIsForgotten(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		s.createVisits()
		b := s.bank()
		_, err := b.GetMany(s.ctx, []int64{1, 2})
		must(s, err)
		s.killTeller(failpoint.AfterParts, 1)
		round := s.parts(0)[0].Round
		b.expect(1, 98)
		for at := range 2 {
			now, err := s.admin().HGet(s.ctx, cache.KeysOf(s.scratch.Name, at).State, "round").Int64()
			must(s, err)
			equal(s, now > round, true)
		}
	})
}

func TestAPartThatComesBackPreparedNeverUndoesANewerRecord(t *testing.T) {
	perRecord(sharded(2, onOwnRedis))(t, func(s *site) {
		s.createAccounts(2)
		b, admin := s.bank(leases(10*time.Second)), s.admin()
		b.expect(2, 100)
		reached, resume := s.stallAt(failpoint.AfterParts)
		wait := start(func() error { return transfer(b, 1, 2, 10) })
		<-reached
		must(s, admin.Save(s.ctx).Err())
		resume()
		must(s, errors.Join(wait(), b.Update(s.ctx, 1, set("balance", 999))))

		// Only the records are applied, as a live process has the queues.
		later := time.Now().Add(time.Hour).UnixMilli()
		for at := range 2 {
			must(s, admin.HSet(s.ctx, cache.KeysOf(s.scratch.Name, at).State, "owner", "slow", "owned_until", later, "heard", later, "spare", 0).Err())
		}
		s.open(eager)
		testenv.Eventually(s, "the records are applied", func() bool { return b.status().Records == 0 })
		s.restartRedis()
		b.flush()
		equal(s, s.stored(), map[int64]int64{1: 999, 2: 110})
		b.expect(1, 999)
	})
}

func TestASessionFindsATableThatWasDeclaredSinceItBegan(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		s.db.Do("CREATE TABLE items (line BIGINT, shop BIGINT, amount BIGINT NOT NULL, PRIMARY KEY (line, shop))")
		b := s.bank()
		s.design = []writeback.TableOption{writeback.ShardBy("shop")}
		theirs := declare[lineKey, line](s, s.open(), "items")
		var keys []lineKey
		for i := range int64(8) {
			must(s, theirs.Put(s.ctx, line{1, i, 0}))
			keys = append(keys, lineKey{1, i})
		}
		var found map[lineKey]line
		must(s, b.View(s.ctx, func(x *writeback.Session) (err error) {
			found, err = declare[lineKey, line](s, b.Client, "items").In(x).GetMany(s.ctx, keys)
			return err
		}))
		equal(s, len(found), len(keys))
	})
}

func TestASessionWithLeasesIsNotStarvedByRounds(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		b, other := s.bank(), s.bank()
		var runs atomic.Int64
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			if _, err := b.In(x).GetMany(s.ctx, []int64{1, 2}); err != nil {
				return err
			} else if n := runs.Add(1); n <= 3 { // after which it takes leases
				must(s, other.add(1, 1))
			} else if n > 4 {
				return errors.New("it lost with leases")
			}
			return errors.Join(s.admin().HIncrBy(s.ctx, cache.KeysOf(s.scratch.Name, 1).State, "round", 1).Err(), b.In(x).Delete(s.ctx, 2))
		}))
	})
}

func TestAForeignKeyThatIsAddedLaterTiesRunningProcesses(t *testing.T) {
	sharded(2, func(t *testing.T, test func(*site)) {
		test(siteOn(t, testenv.NewDB(t, dial.PostgreSQL), testenv.Redis(t)))
	})(t, func(s *site) {
		s.createVisits()
		s.db.Do("CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL, number BIGINT NOT NULL)")
		b := bank{Client: s.open(), site: s}
		declare[int64, player](s, b.Client, "players")
		teams := declare[int64, team](s, b.Client, "visits")
		s.db.Do("ALTER TABLE players ADD FOREIGN KEY (team) REFERENCES visits (id)")
		declare[int64, player](s, s.open(), "players")
		must(s, teams.Delete(s.ctx, 1))
		equal(s, b.pending(), []int64{1, 1})
	})
}
