package writeback_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// stallBacklog buffers a write to a table that then goes missing.
func (b bank) stallBacklog() (mend func()) {
	s := b.site
	s.createVisits()
	must(s, declare[int64, team](s, b.Client, "visits").Put(s.ctx, team{ID: 1}))
	s.db.Do("ALTER TABLE visits RENAME TO away")
	return func() { s.db.Do("ALTER TABLE away RENAME TO visits") }
}

func TestSessionsThatComeWhileARepairIsStalledAreNotBlamed(t *testing.T) {
	for _, shards := range []int{1, 3} {
		t.Run(fmt.Sprint(shards), func(t *testing.T) {
			sharded(shards, onSQLite)(t, func(s *site) {
				s.createAccounts(4)
				s.createCards()
				b := s.bank(threads(bgt.Config{Disabled: true, BatchSize: 1})) // so that it meets the refusal first
				must(s, b.doomed(b.cards(), 1, 1, 1000))
				mend := b.stallBacklog()
				must(s, b.add(4, 1))
				is(s, b.Flush(s.ctx), writeback.ErrUnavailable)
				_, text := b.rejected()
				equal(s, text != "", true)

				b.expect(1, 100)
				must(s, errors.Join(transfer(b, 1, 2, 10), transfer(b, 2, 3, 5)))
				mend()
				is(s, b.Flush(s.ctx), writeback.ErrRejected, "1 rejected")
				equal(s, s.stored(), map[int64]int64{1: 90, 2: 105, 3: 105, 4: 101})
			})
		})
	}
}

func TestARepairThatReachesTheLimitOfRejectionsEnds(t *testing.T) {
	s := siteOn(t, testenv.NewDB(t, dial.PostgreSQL), testenv.Redis(t))
	s.createAccounts(1)
	s.createCards()
	b := s.bank()
	s.db.Do("INSERT INTO cads_rejected SELECT '" + s.scratch.Name + "', 'r' || i, 0, '', 0, '', '' FROM generate_series(1, 99999) i")
	cards := b.cards()
	must(s, errors.Join(b.doomed(cards, 1, 1, 5), b.doomed(cards, 2, 1, 5)))
	is(s, b.Flush(s.ctx), writeback.ErrRejected, "100001 rejected")
	must(s, b.doomed(cards, 3, 1, 5))
	is(s, b.Flush(s.ctx), writeback.ErrUnavailable, "no more are taken")
	must(s, errors.Join(b.Inspector().Discard(s.ctx, "r1"), b.Inspector().Discard(s.ctx, "r2")))
	is(s, b.Flush(s.ctx), writeback.ErrRejected, "100000 rejected")
}

func TestTheLimitOfRejectionsKeepsNobodyFromAnEpochThatHasLostAPart(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		full := (&storetap{rejections: 100_000}).option
		b := s.bank(full)
		must(s, errors.Join(b.doomed(b.odds(), 1, 1, 1000), transfer(b, 1, 2, 10)))
		keys := cache.KeysOf(s.scratch.Name, 1)
		must(s, s.admin().Del(s.ctx, keys.Stamp, keys.State, keys.Queue, keys.Parts, keys.Mapping).Err())
		list, _ := s.bank(full).rejected()
		equal(s, len(list), 2)
		s.db.Expect(balances, "100; 100")
	})
}

func TestAStalledBacklogKeepsNobodyFromANewEpochThatLostNothing(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		b := s.bank()
		mend := b.stallBacklog()
		must(s, transfer(b, 1, 2, 10))
		must(s, s.admin().Del(s.ctx, cache.KeysOf(s.scratch.Name, 1).Stamp).Err())
		s.bank().expect(2, 110)
		must(s, transfer(b, 1, 2, 1))
		mend()
		b.flush()
		equal(s, s.stored(), map[int64]int64{1: 89, 2: 111})
	})
}

func TestAReshardOntoShardsThatAreInUseChangesNothing(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, admin, state := s.bank(), s.admin(), cache.KeysOf(s.scratch.Name, 1).State
	before := b.status().Epoch
	must(s, admin.HSet(s.ctx, state, "store", "another", "tail", 1).Err())
	is(s, b.Inspector().Reshard(s.ctx, 2), writeback.ErrInvalid, "another database")
	equal(s, b.status().Epoch, before)
	must(s, admin.HSet(s.ctx, state, "tail", 0).Err()) // what is left is idle
	must(s, b.Inspector().Reshard(s.ctx, 2))
	b.expect(1, 100)
}

func TestADeferredForeignKeyIsBlamedOnItsOwnSessionInAKnot(t *testing.T) {
	sharded(2, eachStore)(t, func(s *site) {
		deferred := " DEFERRABLE INITIALLY DEFERRED"
		if s.db.Kind == dial.MySQL {
			deferred = ""
		}
		s.createAccounts(4)
		s.createVisits()
		s.db.Do("CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL, number BIGINT NOT NULL, FOREIGN KEY (team) REFERENCES visits (id)" + deferred + ")")
		b := s.bank(leases(10 * time.Second))
		players := declare[int64, player](s, b.Client, "players")
		_, err := b.GetMany(s.ctx, []int64{1, 2, 3, 4})
		must(s, err)
		s.knot(func() error { return transfer(b, 3, 4, 7) }, func() error {
			return b.Transact(s.ctx, func(x *writeback.Session) error {
				return errors.Join(players.In(x).Put(s.ctx, player{1, 9, 0}), b.In(x).Update(s.ctx, 2, inc("balance", 1000)))
			})
		})
		is(s, b.Flush(s.ctx), writeback.ErrRejected, "1 rejected")
		equal(s, s.stored(), map[int64]int64{1: 100, 2: 100, 3: 93, 4: 107})
	})
}

func TestRejectionsKeepTheirOrderWhenShardsAreGivenUp(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(0)
		b := s.bank()
		odds := b.odds()
		must(s, errors.Join(odds.Put(s.ctx, card{2, 2}), odds.Put(s.ctx, card{2, 4})))
		is(s, b.Flush(s.ctx), writeback.ErrRejected)
		must(s, errors.Join(b.Inspector().Reshard(s.ctx, 1), odds.Put(s.ctx, card{2, 6})))
		is(s, b.Flush(s.ctx), writeback.ErrRejected, "3 rejected")
		list, _ := b.rejected()
		last, err := b.Inspector().Show(s.ctx, list[2].ID)
		must(s, err)
		equal(s, strings.Contains(fmt.Sprint(last.Changes), "number 6"), true)
	})
}

func TestARetriedUpdateUndoesNoDeleteWithoutTransactions(t *testing.T) {
	s := standaloneSite(t)
	s.createAccounts(0)
	s.createCards()
	b := s.bank()
	cards := b.cards()
	must(s, errors.Join(cards.Put(s.ctx, card{1, 1}), b.Flush(s.ctx), cards.Update(s.ctx, 1, set("number", 0))))
	is(s, b.Flush(s.ctx), writeback.ErrRejected)
	list, _ := b.rejected()
	must(s, errors.Join(cards.Delete(s.ctx, 1), b.Inspector().Retry(s.ctx, list[0].ID)))
	is(s, b.Flush(s.ctx), writeback.ErrRejected) // the update, again
	_, err := cards.Get(s.ctx, 1)
	is(s, err, writeback.ErrNotFound)
}
