package compat

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// The writes that the fixtures hold, in the order in which the generator makes them.

func seed(db *testenv.DB) {
	db.Do(shopSchema(db)...)
	db.Do("INSERT INTO accounts VALUES (1, 'ann', 100, NULL), (2, 'bob', 200, NULL), (3, 'cy', 300, 'old'), (4, 'dee', 400, 'old'), "+
		"(5, 'eve', 500, NULL), (6, 'fay', 600, NULL)",
		"INSERT INTO order_lines VALUES (1, 'tea', 2), (1, 'rye', 5)",
		"INSERT INTO profiles VALUES ('ann', 10, 'old'), ('bob', 20, NULL), ('cy', 30, NULL)")
}

// writeApplied leaves the store with applied writes of both designs, and a rejected session.
func (s *shop) writeApplied(t *testing.T) {
	ctx := t.Context()
	must(t, s.accounts.Update(ctx, 1, writeback.Inc("balance", 1)))
	must(t, s.profiles.Update(ctx, "ann", writeback.Inc("visits", 1)))
	must(t, s.Transact(ctx, func(in *writeback.Session) error {
		return errors.Join(s.accounts.In(in).Update(ctx, 3, writeback.Inc("balance", -9)), s.lines.In(in).Insert(ctx, line{orphanID, "ink", 9}))
	}))
	testenv.Is(t, s.Flush(ctx), writeback.ErrRejected)
}

// writeSealed leaves sealed generations, of which the store has a part.
func (s *shop) writeSealed(t *testing.T, config writeback.Config) {
	ctx := t.Context()
	must(t, s.profiles.Update(ctx, "ann", writeback.Inc("visits", 1)))
	must(t, s.profiles.Update(ctx, "bob", writeback.Set("bio", longBio)))
	for i, name := range []string{"dee", "eve", "fay", "gus", "hal"} {
		must(t, s.profiles.Insert(ctx, profile{Name: name, Visits: int64(4 + i)}))
	}
	config.BGT.BatchSize, config.BGT.Partitions = 1, 1
	applier, err := open(t, config)
	must(t, err)
	interrupted, cancel := context.WithCancel(ctx)
	defer cancel()
	defer failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.BeforeTrim {
			cancel()
		}
	})()
	testenv.Is(t, applier.Flush(interrupted), context.Canceled)
}

// writeUntrimmed leaves sessions that the store has and Redis still counts as pending. Applying the
// increment again would show.
func (s *shop) writeUntrimmed(t *testing.T) (resume func()) {
	ctx := t.Context()
	must(t, s.Transact(ctx, func(in *writeback.Session) error {
		return errors.Join(s.accounts.In(in).Update(ctx, 1, writeback.Inc("balance", 10)), s.lines.In(in).Insert(ctx, line{2, "jam", 4}))
	}))
	return pauseAt(t, failpoint.AfterCommit, func() error {
		_, err := s.kinds.Get(ctx, 2) // the miss applies that session
		return err
	})
}

// writePending leaves every kind of change in the queues, and open generations.
func (s *shop) writePending(t *testing.T) {
	ctx := t.Context()
	must(t, s.accounts.Insert(ctx, account{7, "gus", 70, new("new")}))
	must(t, s.accounts.Put(ctx, account{4, "Dee", 444, new("")}))
	must(t, s.accounts.Put(ctx, account{8, "hal", 80, nil}))
	must(t, s.accounts.Update(ctx, 2, writeback.Set("note", longNote)))
	must(t, s.accounts.Update(ctx, 3, writeback.Set("note", nil)))
	must(t, s.accounts.Delete(ctx, 5))
	must(t, s.samples.Insert(ctx, finalSample))

	must(t, s.lines.Insert(ctx, line{7, "oil", 1})) // after its parent
	must(t, s.lines.Insert(ctx, line{1, awkwardKey, 3}))
	must(t, s.lines.Update(ctx, lineKey{1, "tea"}, writeback.Inc("quantity", 5)))
	must(t, s.lines.Delete(ctx, lineKey{1, "rye"}))

	must(t, s.profiles.Update(ctx, "ann", writeback.Inc("visits", 1), writeback.Set("bio", nil)))
	must(t, s.profiles.Put(ctx, profile{"hal", 80, new("again")}))
	must(t, s.profiles.Insert(ctx, finalProfiles[awkwardKey]))
	must(t, s.profiles.Delete(ctx, "cy"))

	must(t, s.transfer(ctx, 1, 2, 30))

	// The other order of these two gives another balance.
	must(t, s.accounts.Update(ctx, doubledID, writeback.Inc("balance", 1)))
	must(t, s.Transact(ctx, func(in *writeback.Session) error {
		return s.double.In(in).Exec(ctx, doubledID, s.accounts.Entries(doubledID))
	}))
}

// writePrepared leaves a session whose every part is queued, and whose shards have not been told so.
func (s *shop) writePrepared(t *testing.T) (resume func()) {
	return pauseAt(t, failpoint.AfterParts, func() error { return s.transfer(t.Context(), 3, 8, 40) })
}

// transfer is a session across shards, with reads and with writes of both designs.
func (s *shop) transfer(ctx context.Context, from, to, amount int64) error {
	return s.Transact(ctx, func(in *writeback.Session) error {
		payer, err := s.accounts.In(in).Get(ctx, from)
		if err != nil {
			return err
		}
		return errors.Join(
			s.accounts.In(in).Update(ctx, from, writeback.Set("balance", payer.Balance-amount)),
			s.accounts.In(in).Update(ctx, to, writeback.Inc("balance", amount)),
			s.profiles.In(in).Update(ctx, "bob", writeback.Inc("visits", 1)))
	})
}

// pauseAt starts a call, and returns once it stands at a point. resume lets it end.
func pauseAt(t *testing.T, point failpoint.Point, call func() error) (resume func()) {
	t.Helper()
	var taken atomic.Bool
	reached, released, ended := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	defer failpoint.Install(func(p failpoint.Point) {
		if p == point && taken.CompareAndSwap(false, true) {
			close(reached)
			<-released
		}
	})()
	go func() { ended <- call() }()
	select {
	case <-reached:
	case err := <-ended:
		t.Fatalf("the call did not pass %s, and returned %v", point, err)
	case <-time.After(time.Minute):
		t.Fatalf("the call did not reach %s", point)
	}
	return sync.OnceFunc(func() {
		close(released)
		must(t, <-ended)
	})
}
