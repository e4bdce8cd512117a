package writeback_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func (s *site) restartRedis() {
	s.server.Kill()
	must(s, s.server.Revive(s.ctx))
}

func eachStoreOwnRedis(t *testing.T, test func(*site)) {
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) { test(siteOn(t, db, testenv.OwnRedis(t))) })
}

func TestNewWritesAreAppliedAfterRedisIsEmptied(t *testing.T) {
	for name, empty := range map[string]func(*site){
		"FLUSHALL":  func(s *site) { must(s, s.admin().FlushAll(s.ctx).Err()) },
		"a restart": (*site).restartRedis,
	} {
		t.Run(name, func(t *testing.T) {
			bothDesigns(eachStoreOwnRedis)(t, func(s *site) {
				s.createAccounts(1)
				careful, unlucky := s.bank(), s.bank()
				must(s, errors.Join(careful.add(1, 1), careful.add(1, 1), careful.Flush(s.ctx), unlucky.add(1, 50)))
				empty(s)

				careful.expect(1, 102)
				must(s, careful.add(1, 1))
				careful.flush()
				s.db.Expect(balances, "103")
				is(s, unlucky.Sync(s.ctx), writeback.ErrLost)
				unlucky.flush() // it is told once
				unlucky.expect(1, 103)
			})
		})
	}
}

func TestARestartFromAnOldSnapshotServesNothingOld(t *testing.T) {
	bothDesigns(eachStoreOwnRedis)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		must(s, errors.Join(b.add(1, 1), s.admin().Save(s.ctx).Err(), b.add(1, 2), b.Flush(s.ctx)))
		for _, want := range []int64{103, 107} { // the second time, the snapshot is two epochs old
			s.restartRedis()
			b.expect(1, want)
			must(s, b.add(1, 4))
			b.flush()
			s.db.Expect(balances, "%d", want+4)
		}
	})
}

func TestWritesThatSurviveARestartAreKept(t *testing.T) {
	bothDesigns(func(t *testing.T, test func(*site)) {
		test(ownSite(t, "--appendonly", "yes", "--appendfsync", "always"))
	})(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		must(s, errors.Join(b.add(1, 1), b.Flush(s.ctx), b.add(1, 2)))
		for i := range int64(2) {
			s.restartRedis()
			b.expect(1, 103+4*i)
			must(s, errors.Join(b.add(1, 4), b.Sync(s.ctx)))
		}
		s.db.Expect(balances, "101")
		b.flush()
		s.db.Expect(balances, "111")
	})
}

func TestErrorsMeanWhatTheySayWhileADurableRedisKeepsCrashing(t *testing.T) {
	bothDesigns(func(t *testing.T, test func(*site)) {
		test(siteOn(t, testenv.NewDB(t, dial.MySQL), testenv.OwnRedis(t, "--appendonly", "yes", "--appendfsync", "always")))
	})(t, func(s *site) {
		s.createAccounts(2)
		banks := []bank{s.bank(eager), s.bank(eager), s.bank(under(writeback.WriteThrough))}
		var acked, unknown atomic.Int64
		var stop atomic.Bool
		var writers errgroup.Group
		for i := range 6 {
			writers.Go(func() error {
				for b := banks[i%len(banks)]; !stop.Load(); {
					switch err := b.Transact(s.ctx, func(x *writeback.Session) error {
						return errors.Join(b.In(x).Update(s.ctx, 1, inc("balance", 1)), b.In(x).Update(s.ctx, 2, inc("balance", -1)))
					}); {
					case err == nil:
						acked.Add(1)
					case errors.Is(err, writeback.ErrOutcomeUnknown):
						unknown.Add(1)
					case !errors.Is(err, writeback.ErrUnavailable):
						return err
					}
				}
				return nil
			})
		}
		for crashes := 0; ; crashes++ {
			before := acked.Load()
			testenv.Eventually(s, "writes go on", func() bool { return acked.Load() > before+30 })
			if crashes == 5 {
				break
			}
			s.restartRedis()
		}
		stop.Store(true)
		must(s, writers.Wait())
		for _, b := range banks {
			b.flush()
		}
		stored := s.db.Int("SELECT balance - 100 FROM accounts WHERE id = 1")
		if stored < acked.Load() || stored > acked.Load()+unknown.Load() {
			t.Errorf("the store counts %d, with %d acknowledged and %d unknown", stored, acked.Load(), unknown.Load())
		}
		banks[0].expect(1, 100+stored)
		banks[0].expect(2, 100-stored)
	})
}

func TestWritesFromAnAbandonedHistoryAreSetAsideNotApplied(t *testing.T) {
	bothDesigns(onOwnRedis)(t, func(s *site) {
		s.createAccounts(1)
		b, snapshot := s.bank(), filepath.Join(s.server.Dir, "dump.rdb")
		must(s, errors.Join(b.add(1, 1), b.add(1, 1), b.add(1, 1), s.admin().Save(s.ctx).Err(), os.Rename(snapshot, snapshot+".old")))
		s.restartRedis()
		must(s, b.add(1, 10))
		is(s, b.Flush(s.ctx), writeback.ErrLost)

		must(s, os.Rename(snapshot+".old", snapshot))
		s.restartRedis()
		b.flush()
		b.expect(1, 110)
		s.db.Expect(balances, "110")
		equal(s, len(s.admin().Keys(s.ctx, s.scratch.Prefix()+"set-aside:*").Val()), 1)
	})
}

func TestABGTFromBeforeAWipeIsFenced(t *testing.T) {
	bothDesigns(eachStoreOwnRedis)(t, func(s *site) {
		s.createAccounts(1)
		late, b := s.bank(), s.bank()
		must(s, late.add(1, 50))
		reached, resume := s.stallAt(failpoint.BeforeBegin)
		wait := start(func() error { return late.Flush(s.ctx) })
		<-reached
		must(s, errors.Join(s.admin().FlushAll(s.ctx).Err(), b.add(1, 1))) // which takes the lost session's number
		resume()
		is(s, wait(), writeback.ErrLost)
		s.db.Expect(balances, "101")
	})
}

func TestClientsThatRecoverTogetherAgreeOnOneEpoch(t *testing.T) {
	eachStoreOwnRedis(t, func(s *site) {
		s.createAccounts(1)
		banks := []bank{s.bank(), s.bank(), s.bank(), s.bank()}
		const wipes = 5
		for range wipes {
			must(s, s.admin().FlushAll(s.ctx).Err())
			var waits []func() error
			for _, b := range banks {
				waits = append(waits, start(func() error { return errors.Join(b.add(1, 1), b.Flush(s.ctx)) }))
			}
			for _, wait := range waits {
				must(s, wait())
			}
		}
		s.db.Expect(balances, "%d", 100+wipes*len(banks))
		s.db.Expect("SELECT COUNT(*) FROM cads_epochs", "%d", 1+wipes)
	})
}

func TestALostReplyIsNeitherAFailureNorASecondCommit(t *testing.T) {
	for _, policy := range policies {
		s, wire := newSite(t), &wiretap{}
		s.createAccounts(1)
		b, lost := s.bank(under(policy), wire.option), 0
		b.expect(1, 100)
		wire.loseReply(func() { lost++ })
		must(s, b.Update(s.ctx, 1, inc("balance", 1), set("owner", "marker")))
		b.flush()
		equal(s, lost, 1)
		s.db.Expect(balances, "101")
	}
}

func TestAReplyLostWithItsEpochHasAnUnknownOutcome(t *testing.T) {
	s, wire := ownSite(t), &wiretap{}
	s.createAccounts(1)
	b := s.bank(wire.option)
	wire.loseReply(s.restartRedis)
	err := b.Put(s.ctx, account{1, "marker", 1})
	is(s, err, writeback.ErrOutcomeUnknown)
	equal(s, errors.Is(err, writeback.ErrUnavailable), false)
	b.expect(1, 100)
}

func TestACallerWhoLeavesDuringTheCommitIsToldThatTheOutcomeIsUnknown(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	b := s.bank(wire.option)
	ctx, cancel := context.WithCancel(s.ctx)
	left := make(chan struct{})
	wire.loseReply(func() {
		cancel()
		<-left
	})
	is(s, b.Put(ctx, account{1, "marker", 1}), writeback.ErrOutcomeUnknown)
	close(left)
	err := b.Put(ctx, account{1, "", 2})
	is(s, err, context.Canceled)
	equal(s, errors.Is(err, writeback.ErrOutcomeUnknown), false)
	b.expect(1, 1)
}

func TestAForgottenLaneIsReopened(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	must(s, errors.Join(b.add(1, 1), s.admin().Del(s.ctx, s.scratch.Prefix()+"lanes").Err(), b.add(1, 1)))
	b.expect(1, 102)
}

func TestWithoutRedisTheStoreIsNotRead(t *testing.T) {
	s, store := ownSite(t), &storetap{}
	s.createAccounts(1)
	b := s.bank(store.option)
	s.server.Kill()
	reading := start(func() error {
		_, err := b.Get(s.ctx, 1)
		return err
	})
	is(s, b.add(1, 1), writeback.ErrUnavailable)
	is(s, reading(), writeback.ErrUnavailable)
	equal(s, store.loads.Load(), 0)
	must(s, s.server.Revive(s.ctx))
}

func TestANewerFormatInRedisIsRefused(t *testing.T) {
	s := newSite(t)
	must(s, s.open().Close(s.ctx))
	must(s, s.admin().HIncrBy(s.ctx, s.scratch.Prefix()+"state", "format", 1).Err())
	_, err := writeback.Open(s.ctx, s.config())
	is(s, err, writeback.ErrInvalid, "upgrade")
}

func TestANamespaceServesOneDatabaseAtATime(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, first := s.bank(), s.db
	must(s, errors.Join(b.add(1, 1), b.Close(s.ctx)))

	second := testenv.NewDB(t, dial.SQLite)
	s.db = second
	s.createAccounts(1)
	_, err := writeback.Open(s.ctx, s.config())
	is(s, err, writeback.ErrInvalid, "another database")

	s.db = first
	b = s.bank()
	must(s, errors.Join(b.Flush(s.ctx), b.Close(s.ctx)))
	s.db = second
	s.bank().expect(1, 100)
}

func TestSyncedWritesSurviveASentinelFailover(t *testing.T) {
	s := ownSite(t, "--repl-diskless-sync-delay", "0")
	replica := testenv.OwnRedis(t, "--replicaof", "127.0.0.1", s.server.Port)
	admin := s.admin()
	testenv.Eventually(s, "the replica is attached", func() bool { return strings.Contains(admin.Info(s.ctx).Val(), "state=online") })
	sentinel, err := servers.Sentinel(s.ctx, "main", s.server)
	testenv.Started(t, err)
	defer func() { must(s, sentinel.Close()) }()
	watcher := redis.NewSentinelClient(&redis.Options{Addr: sentinel.Addr})
	defer func() { must(s, watcher.Close()) }()
	must(s, watcher.Set(s.ctx, "main", "down-after-milliseconds", "60000").Err()) // a primary that is only slow stays
	testenv.Eventually(s, "the sentinel knows the replica", func() bool {
		replicas := watcher.Replicas(s.ctx, "main").Val()
		return len(replicas) == 1 && replicas[0]["master-link-status"] == "ok"
	})

	s.redis, err = dial.Redis("redis+sentinel://" + sentinel.Addr + "?master_name=main")
	must(s, err)
	s.createAccounts(1)
	b := s.bank()
	must(s, errors.Join(b.add(1, 1), b.Sync(s.ctx)))
	s.server.Kill()
	must(s, watcher.Set(s.ctx, "main", "down-after-milliseconds", "500").Err())
	testenv.Eventually(s, "the replica is promoted", func() bool {
		addr := watcher.GetMasterAddrByName(s.ctx, "main").Val()
		return len(addr) == 2 && net.JoinHostPort(addr[0], addr[1]) == replica.Addr
	})
	must(s, b.add(1, 1))
	b.flush()
	s.db.Expect(balances, "102")
}

func TestWhenRedisStopsAnsweringWaitingCallsFailUnsent(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(1)
	s.redis.ReadTimeout = 300 * time.Millisecond
	wire := &wiretap{}
	b := s.bank(wire.option)
	must(s, s.admin().Do(s.ctx, "client", "pause", 60_000, "all").Err())

	before := wire.trips.Load()
	first := start(func() error { return b.Put(s.ctx, account{ID: 1}) })
	testenv.Eventually(s, "it is in flight", func() bool { return wire.trips.Load() > before })
	is(s, b.Put(s.ctx, account{ID: 2}), writeback.ErrUnavailable, "not sent")
	is(s, first(), writeback.ErrOutcomeUnknown)
}

func TestCloseEndsWithItsContextWhileRedisIsNotAnswering(t *testing.T) {
	s := ownSite(t)
	s.redis.ReadTimeout = time.Hour
	client := s.open(eager)
	must(s, s.admin().Do(s.ctx, "client", "pause", 3_600_000, "all").Err())
	ctx, cancel := context.WithCancel(s.ctx)
	defer time.AfterFunc(50*time.Millisecond, cancel).Stop()
	is(s, client.Close(ctx), context.Canceled)
}

func TestAnOldLookAtTheStoreSetsNothingAside(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	must(s, errors.Join(b.add(1, 1), b.Flush(s.ctx), b.add(1, 1)))
	var caughtUp atomic.Bool
	s.open((&storetap{
		age: func(h *backend.History) {
			if !caughtUp.Load() {
				h.Fence.Seq = 0
			}
		},
		beginEpoch: func(begin func() error) error { caughtUp.Store(true); return begin() },
	}).option)
	b.flush()
	s.db.Expect(balances, "102")
}

func TestFlushNoticesAStoreThatHasLostWhatWasApplied(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	var readOnly atomic.Bool
	b := s.bank((&storetap{beginEpoch: func(begin func() error) error {
		if readOnly.Load() {
			return errors.New("it is read-only")
		}
		return begin()
	}}).option)
	must(s, errors.Join(b.add(1, 1), b.Flush(s.ctx)))
	readOnly.Store(true)
	s.db.Do("UPDATE accounts SET balance = 100", "UPDATE cads_applied_sessions SET seq = 0")
	is(s, b.Flush(s.ctx), writeback.ErrUnavailable, "read-only")
	readOnly.Store(false)
	is(s, b.Flush(s.ctx), writeback.ErrLost)
	b.expect(1, 100)
}
