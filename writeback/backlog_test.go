package writeback_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestAMissCountsEachChangeOnceWhileABGTIsApplyingIt(t *testing.T) {
	for _, point := range []failpoint.Point{failpoint.BeforeCommit, failpoint.AfterCommit, failpoint.BeforeTrim} {
		t.Run(string(point), func(t *testing.T) {
			bothDesigns(eachStore)(t, func(s *site) {
				s.createAccounts(2)
				b := s.bank()
				must(s, errors.Join(b.add(1, 1), b.add(1, 2), b.Delete(s.ctx, 2)))
				reached, resume := s.stallAt(point)
				wait := start(func() error { return b.Flush(s.ctx) })
				<-reached
				must(s, b.add(1, 4))
				s.evict()
				got, err := b.GetMany(s.ctx, []int64{1, 2})
				must(s, err)
				equal(s, got, map[int64]account{1: {1, "", 107}})
				resume()
				must(s, wait())
				s.db.Expect(balances, "103")
			})
		})
	}
}

func TestAMissFollowsALongChainWithoutApplyingIt(t *testing.T) {
	s, store := newSite(t), &storetap{}
	s.createAccounts(1)
	b := s.bank(store.option)
	for range 2500 { // more than one call of the script follows
		must(s, b.add(1, 1))
	}
	s.evict()
	b.expect(1, 2600)
	s.db.Expect(balances, "100")

	// From a Put on, the buffered writes say all there is to know.
	must(s, errors.Join(b.Put(s.ctx, account{1, "", 1}), b.add(1, 1)))
	s.evict()
	loads := store.loads.Load()
	b.expect(1, 2)
	equal(s, store.loads.Load(), loads)
}

func TestOnlyEntriesCanBeEvicted(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b := s.bank()
	must(s, errors.Join(b.add(1, 1), b.add(1, 1), b.Delete(s.ctx, 9), b.Put(s.ctx, account{ID: 2}), transfer(b, 1, 2, 1)))
	admin, pinned := s.admin(), map[string]bool{}
	for _, key := range admin.Keys(s.ctx, s.scratch.Prefix()+"*").Val() {
		pinned[strings.TrimPrefix(key, s.scratch.Prefix())] = admin.PTTL(s.ctx, key).Val() < 0
	}
	equal(s, pinned, map[string]bool{
		"stamp": true, "state": true, "queue": true, "mapping": true, "leases": true, "lanes": true, "e:1:1": false, "e:1:2": false, "e:1:9": false,
	})
}

func TestThreadsWakeForWorkAndAreSilentWhenIdle(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	s.open(wire.option, threads(bgt.Config{Workers: 8, Delay: time.Hour}))
	b := s.bank()
	must(s, b.add(1, 1))
	testenv.Eventually(s, "the write is applied", func() bool { return b.backlog() == 0 })
	s.db.Expect(balances, "101")

	// The threads that found nothing left to do may still be finding that out.
	testenv.Eventually(s, "the client is silent for half a second", func() bool {
		before := wire.trips.Load()
		time.Sleep(500 * time.Millisecond)
		return wire.trips.Load() == before
	})
}

func TestAFullBatchDoesNotWaitForTheDelay(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank(threads(bgt.Config{Workers: 1, BatchSize: 3, Delay: time.Hour})) // a second, starting late, could take part of the batch
	for _, writes := range []int{1, 3} {
		for range writes {
			must(s, b.add(1, 1))
		}
		testenv.Eventually(s, "they are applied", func() bool { return b.backlog() == 0 })
	}
	s.db.Expect(balances, "104")
}

func TestDrainingResumesAfterAStoreOutage(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		var down atomic.Bool
		outage := func() error {
			if down.Load() {
				return errors.New("connection refused")
			}
			return nil
		}
		store := &storetap{beforeLoad: func(context.Context) error { return outage() }, apply: func(apply func() error) error {
			if err := outage(); err != nil {
				return err
			}
			return apply()
		}}
		b := s.bank(eager, store.option)
		b.expect(1, 100)

		down.Store(true)
		must(s, b.add(1, 1))
		b.expect(1, 101)
		is(s, b.add(2, 1), writeback.ErrUnavailable, "connection refused")
		is(s, b.Flush(s.ctx), writeback.ErrUnavailable)
		down.Store(false)
		testenv.Eventually(s, "the write is applied", func() bool { return b.backlog() == 0 })
		s.db.Expect(balances, "101; 100")
	})
}

func TestAtMaxmemoryWritesAreRefusedAndReadsAndDrainingGoOn(t *testing.T) {
	bothDesigns(onOwnRedis)(t, func(s *site) {
		s.createAccounts(3)
		b, admin := s.bank(limit(writeback.BacklogLimit{WhenFull: writeback.FullFail})), s.admin()
		must(s, b.add(1, 1))
		must(s, admin.ConfigSet(s.ctx, "maxmemory", "1").Err())
		is(s, b.add(1, 1), writeback.ErrBacklogFull)
		s.evict()
		got, err := b.GetMany(s.ctx, []int64{1, 2})
		must(s, err)
		equal(s, got, map[int64]account{1: {1, "", 101}, 2: {2, "", 100}})
		s.bank().flush()
		s.db.Expect(balances, "101; 100; 100")
		must(s, admin.ConfigSet(s.ctx, "maxmemory", "0").Err())
		must(s, b.add(1, 1))
	})
}

func TestWriteBackNeedsARedisThatKeepsPinnedKeys(t *testing.T) {
	s := ownSite(t, "--maxmemory-policy", "allkeys-lru")
	_, err := writeback.Open(s.ctx, s.config())
	is(s, err, writeback.ErrInvalid, "allkeys-lru", "volatile-lru")

	// The synchronous policies get by, whichever key goes.
	s.createAccounts(1)
	b, admin := s.bank(under(writeback.WriteThrough)), s.admin()
	for i, key := range []string{"stamp", "state", "leases"} {
		must(s, admin.Del(s.ctx, s.scratch.Prefix()+key).Err())
		must(s, b.add(1, 1))
		b.expect(1, 101+int64(i))
	}
}

func TestCloseDrainsAndLeavesNoGoroutine(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(1)
		s.evict() // so that the test's own connections exist before the count
		defer goleak.VerifyNone(s, goleak.IgnoreCurrent(), goleak.IgnoreAnyFunction("github.com/go-sql-driver/mysql.(*mysqlConn).startWatcher.func1"))

		idle := s.bank()
		must(s, idle.add(1, 1))
		must(s, idle.Close(s.ctx))
		s.db.Expect(balances, "100")

		b := s.bank(threads(bgt.Config{Delay: time.Hour}))
		must(s, errors.Join(b.add(1, 1), b.add(1, 1), b.Close(s.ctx), b.Close(s.ctx)))
		s.db.Expect(balances, "103")
		_, err := b.Get(s.ctx, 1)
		for _, err := range []error{err, b.add(1, 1), b.Flush(s.ctx), b.Sync(s.ctx), transfer(b, 1, 1, 1)} {
			is(s, err, writeback.ErrClosed)
		}
	})
}

func TestCloseWithNoTimeLeavesWritesRecoverable(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	store := &storetap{apply: func(func() error) error { return errors.New("too slow") }}
	b := s.bank(eager, store.option)
	must(s, b.add(1, 1))
	ctx, cancel := context.WithCancel(s.ctx)
	cancel()
	is(s, b.Close(ctx), context.Canceled, "stay in Redis")
	must(s, s.open().Flush(s.ctx))
	s.db.Expect(balances, "101")
}

func TestASecondCloseWaitsForTheFirst(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	reached, resume := s.stallAt(failpoint.BeforeCommit)
	b := s.bank(eager)
	must(s, b.add(1, 1))
	<-reached
	first := start(func() error { return b.Close(s.ctx) })
	testenv.Eventually(s, "Close has begun", func() bool { return errors.Is(b.Sync(s.ctx), writeback.ErrClosed) })
	s.heldUp(b.Close)
	resume()
	must(s, errors.Join(b.Close(s.ctx), first()))
	s.db.Expect(balances, "101")
}

func TestCloseLetsASessionInProgressFinish(t *testing.T) {
	type row struct{ ID int }
	s := newSite(t)
	s.db.Do("CREATE TABLE t (id INTEGER PRIMARY KEY)")
	client := s.open(eager)
	table := declare[int, row](s, client, "t")
	var closed func() error
	must(s, client.Transact(s.ctx, func(x *writeback.Session) error {
		closed = start(func() error { return client.Close(s.ctx) })
		testenv.Eventually(s, "Close has begun", func() bool { return errors.Is(client.Sync(s.ctx), writeback.ErrClosed) })
		_, err := table.In(x).Create(s.ctx, row{})
		return err
	}))
	must(s, closed())
	s.db.Expect("SELECT id FROM t", "1")
}

func TestThreadsWaitQuietlyBehindASlowFlush(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(1)
	b, writer := s.bank(wire.option, lasting, threads(bgt.Config{BatchSize: 5, Delay: time.Hour})), s.bank()
	must(s, writer.add(1, 1))
	testenv.Eventually(s, "the threads have had a round", func() bool { return writer.backlog() == 0 })
	reached, resume := s.stallAt(failpoint.BeforeBegin)
	must(s, writer.add(1, 1))
	wait := start(func() error { return b.Flush(s.ctx) })
	<-reached
	before := wire.trips.Load()
	for range 10 {
		must(s, writer.add(1, 1))
	}
	time.Sleep(400 * time.Millisecond)
	if trips := wire.trips.Load() - before; trips > 20 {
		t.Errorf("they made %d round trips", trips)
	}
	resume()
	must(s, wait())
}

func TestMergingNeverOutgrowsWhatTheStoreTakes(t *testing.T) {
	type row struct {
		ID            int
		A, B, C, D, E []byte
	}
	bothDesigns(func(t *testing.T, test func(*site)) { test(siteWith(t, dial.MySQL)) })(t, func(s *site) {
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, a LONGBLOB, b LONGBLOB, c LONGBLOB, d LONGBLOB, e LONGBLOB)", "INSERT INTO t (id) VALUES (1)")
		client := s.open()
		table, big := declare[int, row](s, client, "t"), make([]byte, 3500<<10)
		is(s, table.Put(s.ctx, row{ID: 1, A: big, B: big, C: big}), writeback.ErrInvalid, "max_allowed_packet")
		for column := range strings.FieldsSeq("a b c d e") {
			must(s, table.Update(s.ctx, 1, set(column, big)))
		}
		must(s, client.Flush(s.ctx))
		s.db.Expect("SELECT length(a) + length(e) FROM t", "%d", 2*len(big))
	})
}
