package writeback_test

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// These are failures that users of other caches have reported.

func TestAnOlderBatchNeverLandsOverANewerOne(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		reached, resume := s.stallAt(failpoint.BeforeBegin)
		verdict := make(chan error, 1)
		b := s.bank()
		must(s, b.Update(s.ctx, 1, set("balance", 1)))
		s.open(deaf, (&storetap{apply: func(apply func() error) error {
			err := apply()
			verdict <- err
			return err
		}}).option)
		<-reached
		for n := range 3 {
			must(s, errors.Join(b.Update(s.ctx, 1, set("balance", 2+n)), b.Flush(s.ctx)))
		}
		resume()
		is(s, <-verdict, backend.ErrFenced)
		s.db.Expect(balances, "4")
	})
}

func TestAnotherWorkerFinishesTheWriteThatAKilledOneWasRetrying(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		must(s, b.add(1, 1))
		s.db.Do("ALTER TABLE accounts RENAME TO elsewhere")
		equal(s, s.strike(failpoint.BeforeBegin, syscall.SIGKILL)() != nil, true) // at its second try
		s.db.Do("ALTER TABLE elsewhere RENAME TO accounts")
		equal(s, b.backlog(), 1)
		s.open(watchful)
		testenv.Eventually(s, "another has applied it", func() bool { return b.backlog() == 0 })
		s.db.Expect(balances, "101")
	})
}

func TestAnUpdateIsReadAfterEvictionAndBeforeTheFlush(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		must(s, b.Update(s.ctx, 1, set("owner", "new"), inc("balance", 1)))
		s.evict()
		equal(s, shown(s.bank().Get(s.ctx, 1)), shown(account{1, "new", 101}, nil))
		s.db.Expect(balances, "100")
	})
}

func TestEachWriteAppliesOnceWhenEntriesAreEvictedBeforeASlowStore(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(4)
		b := s.bank(eager, (&storetap{apply: func(apply func() error) error {
			time.Sleep(5 * time.Millisecond)
			return apply()
		}}).option)
		var writers errgroup.Group
		for id := range int64(4) {
			writers.Go(func() (err error) {
				for n := 0; n < 15 && err == nil; n++ {
					if err = b.add(id+1, 1); err == nil {
						_, err = s.scratch.Evict(s.ctx, nil)
					}
				}
				return err
			})
		}
		must(s, writers.Wait())
		b.expect(1, 115)
		b.flush()
		s.db.Expect(balances, "115; 115; 115; 115")
	})
}

func TestTwoPutsAndADeleteInBatchesOfTwoLeaveNoRow(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank(threads(bgt.Config{BatchSize: 2, Disabled: true}))
		for id := range int64(2) { // a row that the store lacks, and one that it has
			must(s, errors.Join(b.Put(s.ctx, account{id, "A", 1}), b.Put(s.ctx, account{id, "B", 2}), b.Delete(s.ctx, id), b.Flush(s.ctx)))
		}
		equal(s, s.stored(), map[int64]int64{})
		equal(s, shown(b.GetMany(s.ctx, []int64{0, 1})), "{} <nil>")
	})
}

func TestAChildWrittenAfterItsParentMeetsNoForeignKeyError(t *testing.T) {
	type child struct{ ID, Parent int64 }
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(0)
		s.db.Do("CREATE TABLE children (id BIGINT PRIMARY KEY, parent BIGINT NOT NULL REFERENCES accounts (id))")
		client := s.open(threads(bgt.Config{BatchSize: 2, Disabled: true}))
		children, parents := declare[int64, child](s, client, "children"), declare[int64, account](s, client, "accounts")
		must(s, errors.Join(parents.Insert(s.ctx, account{ID: 1}), children.Insert(s.ctx, child{1, 1})))
		must(s, client.Transact(s.ctx, func(x *writeback.Session) error {
			return errors.Join(parents.In(x).Insert(s.ctx, account{ID: 2}), children.In(x).Insert(s.ctx, child{2, 2}))
		}))
		// This child is dirty before its new parent is.
		must(s, errors.Join(parents.Insert(s.ctx, account{ID: 3}), children.Update(s.ctx, 1, set("parent", 3)), client.Flush(s.ctx)))
		s.db.Expect("SELECT * FROM children ORDER BY id", "1 3; 2 2")
	})
}

func TestEachWriteIsStoredOrRecoverableAfterAShutdown(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(4)
		ctx, cancel := context.WithCancel(s.ctx)
		var armed atomic.Bool
		b := s.bank(threads(bgt.Config{Workers: 1, BatchSize: 1}), (&storetap{apply: func(apply func() error) error {
			if !armed.Swap(false) {
				return errors.New("too slow")
			}
			defer cancel() // the time runs out after one batch
			return apply()
		}}).option)
		must(s, errors.Join(b.add(1, 1), b.add(2, 1), b.add(3, 1), b.add(4, 1)))
		armed.Store(true)
		<-ctx.Done()
		is(s, b.Close(ctx), context.Canceled, "stay in Redis")
		s.db.Expect("SELECT SUM(balance) FROM accounts", "401")
		must(s, s.open(eager).Close(s.ctx))
		s.db.Expect(balances, "101; 101; 101; 101")
	})
}

func TestAReadStraightAfterAnInvalidationIsFresh(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		b, other := s.bank(), s.bank()
		other.expect(1, 100)
		for i, keys := range [][]int64{{1}, nil} {
			s.db.Do("UPDATE accounts SET balance = balance + 1")
			other.expect(1, 100+int64(i))
			must(s, b.Invalidate(s.ctx, keys...))
			other.expect(1, 101+int64(i))
		}
	})
}

func TestAReadCancelledWithItsLeaseRequestInFlightHoldsNobodyUp(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		wire := &wiretap{}
		b := s.bank(lasting, wire.option)
		b.expect(2, 100) // so that Redis knows the script
		ctx, cancel := context.WithCancel(s.ctx)
		cut := func(request []byte) bool {
			if bytes.Contains(request, []byte("evalsha")) {
				cancel()
			}
			return false
		}
		wire.cut.Store(&cut)
		if _, err := b.Get(ctx, 1); err != nil { // it may finish all the same
			is(s, err, context.Canceled)
		}
		is(s, ctx.Err(), context.Canceled)
		s.bank(lasting).expect(1, 100)
	})
}

func TestARowIsFoundThoughItsIDWasReadWhileMissing(t *testing.T) {
	type post struct {
		ID    int64
		Title string
	}
	bothDesigns(onSQLite)(t, func(s *site) {
		s.db.Do("CREATE TABLE posts (id INTEGER PRIMARY KEY, title TEXT)")
		writer, reader := declare[int64, post](s, s.open(), "posts"), declare[int64, post](s, s.open(), "posts")
		equal(s, shown(reader.GetMany(s.ctx, []int64{1, 9})), "{} <nil>")
		equal(s, shown(writer.Create(s.ctx, post{Title: "given"})), shown(post{1, "given"}, nil))
		must(s, writer.Insert(s.ctx, post{9, "chosen"}))
		equal(s, shown(reader.GetMany(s.ctx, []int64{1, 9})), shown(map[int64]post{1: {1, "given"}, 9: {9, "chosen"}}, nil))
	})
}
