package mongostore_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/servers/mongoproxy"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// older has every kind of write, on rows that exist (1 to 8) and rows that do not.
func (f *fixture) older() error {
	return f.apply(generation(2), f.write(wire.Update, 2, 1, 2), f.write(wire.Delete, 0, 3, 4, 5, 9), f.write(wire.Put, 2, 4, 5, 6, 7, 10, 11))
}

// newer overwrites, deletes or brings back each row that older wrote.
func (f *fixture) newer() error {
	return f.apply(generation(3), f.write(wire.Delete, 0, 2, 5, 7, 11), f.write(wire.Put, 3, 1, 3, 4, 6, 9, 10))
}

func counters(n int, keys ...int) (documents []string) {
	for _, key := range keys {
		documents = append(documents, fmt.Sprintf(`{"_id": %d, "n": %d}`, key, n))
	}
	return documents
}

var afterOlder, afterNewer = counters(2, 1, 2, 4, 5, 6, 7, 10, 11), counters(3, 1, 3, 4, 6, 9, 10)

// seed starts with rows that CADS has written, and some that have no version yet.
func (f *fixture) seed() {
	_, err := f.db.Mongo.Collection("t").DeleteMany(f.ctx, bson.M{})
	must(f, err)
	f.db.Insert("t", counters(1, 1, 3, 5, 7)...)
	must(f, f.apply(generation(1), f.write(wire.Put, 1, 2, 4, 6)))
}

// eachStep runs a test for each command that older sends, in a namespace of its own.
func eachStep(t *testing.T, test func(f *fixture, step int)) {
	f := newFixture(t, testenv.Standalone)
	f.seed()
	commands := f.record()
	must(t, f.older())
	steps := commands()
	f.db.ExpectDocuments("t", afterOlder...)
	for step, c := range steps {
		t.Run(fmt.Sprint(step, " ", summary(c)), func(t *testing.T) {
			f := &fixture{T: t, ctx: t.Context(), db: f.db}
			f.db.Tap(nil)
			f.join(f.db.Store, t.Name())
			f.seed()
			test(f, step)
		})
	}
}

// stall starts older, and holds up one of its commands on the way to the server. The result
// lets it go on, under a tap, and returns its error.
func (f *fixture) stall(step int) (resume func(mongoproxy.Tap) error) {
	reached, release, result := make(chan struct{}), make(chan mongoproxy.Tap, 1), make(chan error, 1)
	var sent atomic.Int64
	f.db.Tap(func(c mongoproxy.Command) *mongoproxy.Fault {
		if sent.Add(1) == int64(step+1) {
			close(reached)
			if tap := <-release; tap != nil {
				return tap(c)
			}
		}
		return nil
	})
	f.Cleanup(func() { close(release) })
	go func() { result <- f.older() }()
	select {
	case <-reached:
	case err := <-result:
		f.Fatalf("it ended before its command %d, with the error %v", step, err)
	}
	return func(tap mongoproxy.Tap) error {
		f.db.Tap(tap)
		release <- tap
		return <-result
	}
}

func (f *fixture) expect(documents []string) {
	f.Helper()
	f.db.On(f).ExpectDocuments("t", documents...)
}

func TestLateThreadChangesNothing(t *testing.T) {
	eachStep(t, func(f *fixture, step int) {
		resume := f.stall(step)
		must(f, f.older())
		must(f, f.newer())
		is(f, resume(nil), backend.ErrFenced)
		f.expect(afterNewer)
	})
}

func TestRepeatedPortionChangesNothing(t *testing.T) {
	eachStep(t, func(f *fixture, step int) {
		resume := f.stall(step)
		must(f, f.older())
		is(f, resume(nil), backend.ErrFenced)
		f.expect(afterOlder)
	})
}

func TestLateThreadThatIsStoppedLeavesNoStubs(t *testing.T) {
	eachStep(t, func(f *fixture, step int) {
		late := *f
		var stop context.CancelFunc
		late.ctx, stop = context.WithCancel(f.ctx)
		resume := late.stall(step)
		must(f, f.older())
		must(f, f.newer())
		stop()
		time.Sleep(50 * time.Millisecond) // in which a thread that did not wait for its command would clean up
		if resume(nil) == nil {
			f.Error("the late thread succeeded")
		}
		is(f, f.older(), backend.ErrFenced) // which takes its turn after the held command
		f.expect(afterNewer)
	})
}

func unavailable(mongoproxy.Command) *mongoproxy.Fault { return &mongoproxy.Fault{Code: 8} }

// A late thread that dies can leave stubs, which nobody may take for rows.
func TestLateThreadThatDiesLeavesNoRows(t *testing.T) {
	stubs := 0
	eachStep(t, func(f *fixture, step int) {
		resume := f.stall(step)
		must(f, f.older())
		must(f, f.newer())
		var last atomic.Bool // the command in flight still arrives
		if resume(func(mongoproxy.Command) *mongoproxy.Fault {
			return &mongoproxy.Fault{Code: 8, After: last.CompareAndSwap(false, true)}
		}) == nil {
			f.Fatal("it succeeded with no server")
		}
		f.db.Tap(nil)
		stubs += len(f.db.Documents("t")) - len(afterNewer)

		snapshot, err := f.conn.Load(f.ctx, 0, f.table, []schema.ColumnID{0, 1}, []schema.RowID{f.rowID(5), f.rowID(10), f.rowID(11)})
		must(f, err)
		testenv.Equal(f, len(snapshot.Rows), 1)
		rows, err := f.conn.Scan(f.ctx, backend.Scan{Table: f.table, Order: []schema.Order{{Desc: true}}, Limit: 20})
		must(f, err)
		testenv.Equal(f, len(rows), len(afterNewer))
		is(f, f.apply(generation(4), f.write(wire.Update, 4, 11)), backend.ErrRefused, "not there")

		must(f, f.apply(generation(4), f.write(wire.Delete, 0, 5), f.write(wire.Put, 3, 11)))
		f.expect(counters(3, 1, 3, 4, 6, 9, 10, 11))
	})
	if stubs == 0 {
		t.Error("no step left a stub")
	}
}

func TestInterruptedPortionIsFinishedByAnother(t *testing.T) {
	eachStep(t, func(f *fixture, step int) {
		if err := f.stall(step)(unavailable); err == nil || errors.Is(err, backend.ErrRefused) || errors.Is(err, backend.ErrFenced) {
			f.Fatalf("got the error %v, want an outage", err)
		}
		f.db.Tap(nil)
		h, err := f.conn.History(f.ctx, 0)
		must(f, err)
		if p := h.Partitions[0]; step > 0 { // the generation is on record before any of it lands
			testenv.Equal(f, []int64{int64(p.ID), p.Done}, []int64{2, 0})
		}
		must(f, f.older())
		f.expect(afterOlder)
	})
}

// A thread can move Done at any moment once it has written all, so one that repeats the
// portion meanwhile must not take a row away, even to put it back.
func TestRepeatNeverUndoesAFinishedPortion(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	f.seed()
	stopAt := func(stop func(step int, c mongoproxy.Command) bool) error {
		var sent atomic.Int64
		f.db.Tap(func(c mongoproxy.Command) *mongoproxy.Fault {
			if stop(int(sent.Add(1)-1), c) {
				return unavailable(c)
			}
			return nil
		})
		defer f.db.Tap(nil)
		return f.older()
	}
	is(t, stopAt(func(step int, c mongoproxy.Command) bool {
		return step > 0 && summary(c) == "update cads_applied_sessions"
	}), backend.ErrInDoubt)
	for last := 0; stopAt(func(step int, _ mongoproxy.Command) bool { return step > last }) != nil; last++ {
		f.expect(afterOlder)
		if last == 50 {
			t.Fatal("the repeat never ends")
		}
	}
}

// This shows that the tests above can fail: with a server that lies about the partition's
// row, a late thread does overwrite rows and bring them back.
func TestLateThreadIsStoppedByItsCheck(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	f.seed()
	resume := f.stall(2)
	must(t, f.older())
	must(t, f.apply(generation(3), f.write(wire.Delete, 0, 11), f.write(wire.Put, 3, 1)))
	is(t, resume(func(c mongoproxy.Command) *mongoproxy.Fault {
		if summary(c) != "find cads_applied_sessions" {
			return nil
		}
		return listing(bson.M{})
	}), backend.ErrFenced)
	f.expect(afterOlder)
}

func TestThreadOfAnOldEpochStopsAtItsNextCheck(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	f.seed()
	resume := f.stall(2)
	must(t, f.conn.BeginEpoch(f.ctx, 1, backend.Epoch{Number: 2}))
	is(t, resume(nil), backend.ErrFenced)
	f.expect(counters(1, 1, 2, 3, 4, 5, 6, 7))
}

func TestAnEpochDoesNotBeginOverAPortionThatComesAsItJudges(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	for id := range wire.Mark(2) { // the first makes its partition's field
		is(t, f.conn.BeginEpoch(f.ctx, 1, backend.Epoch{Number: 2, Judge: func(wire.Seq, []backend.Progress) (wire.Mark, error) {
			must(t, f.apply(generation(id+1), f.write(wire.Put, 1, 1)))
			return 0, nil
		}}), backend.ErrFenced)
	}
}

func TestAnotherNamespaceStartsItsGenerationsAnew(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	must(t, f.apply(generation(1), f.write(wire.Put, 1, 1)))
	must(t, f.apply(generation(50), f.write(wire.Put, 1, 2)))
	f.join(f.db.Store, "renamed")
	must(t, f.apply(generation(1), f.write(wire.Put, 2, 1, 2)))
	f.expect(counters(2, 1, 2))
}

func TestWhatCannotBeRepeatedIsRefused(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	f.db.Insert("t", counters(0, 1)...)
	is(t, f.increment(generation(1)), backend.ErrRefused)
	is(t, f.apply(generation(1), f.write(wire.Insert, 1, 2)), backend.ErrRefused)
	is(t, f.apply(generation(1), f.write(wire.Put, 1, 1), f.write(wire.Update, 2, 1)), backend.ErrRefused)
	if err := f.increment(advance(0)); err == nil || errors.Is(err, backend.ErrRefused) {
		t.Fatalf("got the error %v, want one that keeps the session for a server with transactions", err)
	}
	f.expect(counters(0, 1))
}
