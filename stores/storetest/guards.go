package storetest

import (
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func fenceAdmitsEachBatchOnce(s *subject) {
	s.startCounter()
	testenv.Must(s, s.increment(advance(0, 3)))
	testenv.Is(s, s.increment(advance(0, 3)), backend.ErrFenced)
	testenv.Is(s, s.increment(advance(0, 9)), backend.ErrFenced)
	testenv.Is(s, s.increment(advance(4, 9)), backend.ErrFenced)
	testenv.Must(s, s.increment(advance(3, 9)))
	s.expect("1 2")
	testenv.Equal(s, s.history().Fence, backend.Fence{Epoch: firstEpoch, Seq: 9})
}

// race has rivals each try every round in turn, and counts the tries that were not fenced.
func (s *subject) race(rounds int, try func(rival, round int) error) int64 {
	s.Helper()
	var won atomic.Int64
	var rivals errgroup.Group
	for rival := range 4 {
		rivals.Go(func() error {
			for round := range rounds {
				if err := try(rival, round); err == nil {
					won.Add(1)
				} else if !errors.Is(err, backend.ErrFenced) {
					return err
				}
			}
			return nil
		})
	}
	testenv.Must(s, rivals.Wait())
	return won.Load()
}

// holdAt runs fn until it reaches a point, which no other goroutine may reach meanwhile.
// finish lets it go on, and returns its error.
func (s *subject) holdAt(point failpoint.Point, fn func() error) (finish func() error) {
	s.Helper()
	reached, release, result := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	var held atomic.Bool
	defer failpoint.Install(func(p failpoint.Point) {
		if p == point && held.CompareAndSwap(false, true) {
			close(reached)
			<-release
		}
	})()
	go func() { result <- fn() }()
	select {
	case <-reached:
	case err := <-result:
		s.Fatalf("it ended before %s, with the error %v", point, err)
	}
	finish = sync.OnceValue(func() error {
		close(release)
		return <-result
	})
	s.Cleanup(func() { _ = finish() }) // for a test that has failed
	return finish
}

// meanwhile starts fn, and gives it a moment in which to do what it should have to wait for.
func meanwhile(fn func() error) (wait func() error) {
	var group errgroup.Group
	ended := make(chan struct{})
	group.Go(func() error {
		defer close(ended)
		return fn()
	})
	select {
	case <-ended:
	case <-time.After(100 * time.Millisecond):
	}
	return group.Wait
}

func rivalsApplyABatchOnce(s *subject) {
	s.startCounter()
	const batches = 20
	won := s.race(batches, func(_, round int) error { return s.increment(advance(wire.Seq(round), wire.Seq(round+1))) })
	testenv.Equal(s, won, batches)
	s.expect("1 %d", batches)
}

func refusedBatchLeavesNothing(s *subject) {
	s.startCounter()
	err := s.apply(advance(0, 2), s.statement(wire.Update, []string{"1", "+5"}), s.statement(wire.Insert, []string{"1", "9"}))
	testenv.Is(s, err, backend.ErrRefused)
	testenv.Is(s, err, backend.ErrDuplicate)
	s.expect("1 0")
	testenv.Equal(s, s.history().Fence.Seq, 0)
}

func newEpochFencesTheOldOne(s *subject) {
	s.startCounter()
	testenv.Must(s, s.increment(advance(0, 5)))
	testenv.Must(s, s.increment(backend.Ticket{Epoch: firstEpoch, Slot: 1, Number: 5}))
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: 8, Closure: "kept", After: 9}))
	testenv.Is(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: 9}), backend.ErrFenced)
	testenv.Is(s, s.increment(advance(5, 6)), backend.ErrFenced)
	testenv.Is(s, s.increment(backend.Ticket{Epoch: firstEpoch, Number: 1}), backend.ErrFenced)
	testenv.Is(s, s.increment(backend.Ticket{Epoch: firstEpoch, Slot: 1, Number: 6}), backend.ErrFenced)
	testenv.Must(s, s.increment(backend.Ticket{Epoch: 8, Slot: 1, Number: 1}))
	h := s.history()
	testenv.Equal(s, []bool{h.Survives(firstEpoch, 9), h.Survives(firstEpoch, 10), h.Survives(6, 1)}, []bool{true, false, false})

	// A later loss also takes the survivors that had not been applied yet.
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, 8, backend.Epoch{Number: 9, Closure: "wiped"}))
	h = s.history()
	testenv.Equal(s, h.Epochs, []backend.Epoch{
		{Number: firstEpoch, Closure: "first"}, {Number: 8, Closure: "kept", After: 9}, {Number: 9, Closure: "wiped", After: 5},
	})
	testenv.Equal(s, []bool{h.Survives(firstEpoch, 5), h.Survives(firstEpoch, 6)}, []bool{true, false})
}

func epochsAreBounded(s *subject) {
	s.join()
	last := firstEpoch + backend.MaxEpochs + 5
	for e := firstEpoch; e < last; e++ {
		testenv.Must(s, s.conn.BeginEpoch(s.ctx, e, backend.Epoch{Number: e + 1}))
	}
	epochs := s.history().Epochs
	testenv.Equal(s, len(epochs), backend.MaxEpochs)
	testenv.Equal(s, epochs[len(epochs)-1].Number, last)
}

func rivalsBeginOneEpoch(s *subject) {
	s.join()
	const epochs = 5
	testenv.Equal(s, s.race(epochs, func(_, round int) error {
		from := firstEpoch + wire.Epoch(round)
		return s.conn.BeginEpoch(s.ctx, from, backend.Epoch{Number: from + 1})
	}), epochs)
	testenv.Equal(s, len(s.history().Epochs), 1+epochs)
}

func revokeWaitsForTheTicket(s *subject) {
	s.startCounter()
	for number := range int64(2) { // a slot's first use may take another path
		ticket := backend.Ticket{Epoch: firstEpoch, Slot: 3, Number: number + 1}
		finish := s.holdAt(failpoint.BeforeCommit, func() error { return s.increment(ticket) })
		var outcome backend.Outcome
		revoked := meanwhile(func() (err error) {
			outcome, err = s.conn.Revoke(s.ctx, ticket)
			return err
		})
		testenv.Must(s, finish())
		testenv.Must(s, revoked())
		testenv.Equal(s, outcome, backend.Committed)
	}
	s.expect("1 2")
}

func ticketCommitsOrIsRevoked(s *subject) {
	s.startCounter()
	ticket := func(number int64) backend.Ticket {
		return backend.Ticket{Epoch: firstEpoch, Slot: backend.Slots - 1, Number: number}
	}
	revoke := func(number int64, want backend.Outcome) {
		s.Helper()
		got, err := s.conn.Revoke(s.ctx, ticket(number))
		testenv.Must(s, err)
		testenv.Equal(s, got, want)
	}
	testenv.Must(s, s.increment(ticket(1)))
	testenv.Is(s, s.increment(ticket(1)), backend.ErrFenced)
	revoke(1, backend.Committed)
	revoke(2, backend.Aborted)
	revoke(2, backend.Aborted)
	testenv.Is(s, s.increment(ticket(2)), backend.ErrFenced)
	revoke(1, backend.Forgotten)
	s.expect("1 1")
}

func loadSeesRowsAndFenceTogether(s *subject) {
	s.startCounter()
	const batches = 150
	var writer errgroup.Group
	writer.Go(func() (err error) {
		for seq := wire.Seq(0); seq < batches && err == nil; seq++ {
			err = s.increment(advance(seq, seq+1))
		}
		return err
	})
	present, absent := s.statement(wire.Delete, []string{"1"}).Rows[0].ID, s.statement(wire.Delete, []string{"2"}).Rows[0].ID
	for range 2 * batches {
		snapshot, err := s.conn.Load(s.ctx, 0, s.table, []schema.ColumnID{0, 1}, []schema.RowID{present, absent})
		testenv.Must(s, err)
		n, _ := snapshot.Rows[present].Find(1)
		testenv.Equal(s, n.Text, strconv.Itoa(int(snapshot.Fence.Seq)))
		testenv.Equal(s, len(snapshot.Rows), 1)
	}
	testenv.Must(s, writer.Wait())
}
