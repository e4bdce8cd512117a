package writeback_test

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestAClientOnADeposedPrimaryStopsAndTakesNothingBack(t *testing.T) {
	s := ownSite(t, "--enable-debug-command", "local")
	s.createAccounts(2)
	missing, hitting, old := s.bank(), s.bank(), s.config()
	hitting.expect(1, 100)

	b := s.depose()
	must(s, b.add(1, 1))
	_, err := missing.Get(s.ctx, 2)
	is(s, err, writeback.ErrUnavailable, "deposed")
	is(s, missing.Put(s.ctx, account{ID: 1}), writeback.ErrUnavailable, "deposed")
	hitting.awaitDeposal()

	// Neither a new replication id nor a restart makes the old server the primary again.
	must(s, s.admin().Do(s.ctx, "debug", "change-repl-id").Err())
	_, err = writeback.Open(s.ctx, old)
	is(s, err, writeback.ErrUnavailable, "deposed")
	s.restartRedis()
	is(s, missing.add(1, 1), writeback.ErrUnavailable, "deposed")
	b.flush()
	s.db.Expect(balances, "101; 100")
}

// depose moves the namespace to another Redis.
func (s *site) depose() bank {
	s.redis = testenv.Options(s, testenv.OwnRedis(s))
	return s.bank()
}

func (b bank) awaitDeposal() {
	testenv.Eventually(b.site, "hits end", func() bool {
		_, err := b.Get(b.site.ctx, 1)
		return errors.Is(err, writeback.ErrUnavailable)
	})
}

func TestHitsEndOnADeposedPrimaryThatTakesNoWrites(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(1)
	var looks atomic.Int64
	old := s.bank((&storetap{beforeHistory: func(shard.ID) { looks.Add(1) }}).option)
	old.expect(1, 100)
	must(s, s.admin().ConfigSet(s.ctx, "min-replicas-to-write", "1").Err())
	s.depose()
	looks.Store(0)
	testenv.Eventually(s, "it has looked at the store, and gone on", func() bool { return looks.Load() >= 2 })
	_, err := old.Get(s.ctx, 1)
	is(s, err, writeback.ErrUnavailable)
}

func TestFlushOnADeposedPrimaryFails(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(1)
	old := s.bank()
	must(s, s.depose().add(1, 1))
	is(s, old.Flush(s.ctx), writeback.ErrUnavailable, "deposed")
}

func TestASessionAcrossShardsThatIsDeposedBeforeItIsFinishedIsNotAcknowledged(t *testing.T) {
	sharded(2, perRecord(onOwnRedis))(t, func(s *site) {
		s.createAccounts(1)
		old := s.bank()
		reached, resume := s.stallAt(failpoint.AfterParts)
		done := start(func() error {
			return old.Transact(s.ctx, func(x *writeback.Session) error {
				_, err := old.In(x).Get(s.ctx, 1)
				return errors.Join(err, old.In(x).Put(s.ctx, account{ID: 2}))
			})
		})
		s.await(reached)
		s.depose()
		old.awaitDeposal()
		must(s, s.admin().Del(s.ctx, cache.KeysOf(s.scratch.Name, 0).Stamp, cache.KeysOf(s.scratch.Name, 1).Stamp).Err())
		resume()
		is(s, done(), writeback.ErrOutcomeUnknown)
	})
}

func TestEveryShardsThreadsRaiseTheAlarmOnADeposedPrimary(t *testing.T) {
	sharded(2, onOwnRedis)(t, func(s *site) {
		s.createAccounts(2)
		var stalled atomic.Bool
		old := s.bank(eager, func(c *writeback.Config) { c.OnAlarm = func(err error) { stalled.Store(err != nil) } })
		s.depose()
		old.awaitDeposal()
		// The write is put there by hand, as no client of this Redis makes one any more.
		must(s, s.admin().XAdd(s.ctx, &redis.XAddArgs{
			Stream: cache.KeysOf(s.scratch.Name, 1).Queue, ID: "1-0", Values: []string{"", ""},
		}).Err())
		testenv.Eventually(s, "the alarm is raised", stalled.Load)
	})
}

func TestCloseOnADeposedPrimaryReportsWhatItsSuccessorLacks(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(1)
	applying := s.newTrap()
	old := s.bank(eager, (&storetap{apply: func(apply func() error) error { applying.pass(); return apply() }}).option)
	must(s, old.add(1, 1))
	s.await(applying.sprung)
	s.depose()
	must(s, s.admin().ConfigSet(s.ctx, "min-replicas-to-write", "1").Err())
	applying.release()
	is(s, old.Close(s.ctx), writeback.ErrLost)
}
