package storetest

import (
	"errors"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backend"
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
	s.db.Expect("SELECT n FROM t", "2")
	testenv.Equal(s, s.history().Fence, backend.Fence{Epoch: firstEpoch, Seq: 9})
}

func rivalsApplyABatchOnce(s *subject) {
	s.startCounter()
	const batches = 20
	var won atomic.Int64
	var rivals errgroup.Group
	for range 4 {
		rivals.Go(func() error {
			for seq := range wire.Seq(batches) {
				if err := s.increment(advance(seq, seq+1)); err == nil {
					won.Add(1)
				} else if !errors.Is(err, backend.ErrFenced) {
					return err
				}
			}
			return nil
		})
	}
	testenv.Must(s, rivals.Wait())
	testenv.Equal(s, won.Load(), batches)
	s.db.Expect("SELECT n FROM t", "%d", batches)
}

func refusedBatchLeavesNothing(s *subject) {
	s.startCounter()
	err := s.apply(advance(0, 2), s.statement(wire.Update, []string{"1", "+5"}), s.statement(wire.Insert, []string{"1", "9"}))
	testenv.Is(s, err, backend.ErrRefused)
	testenv.Is(s, err, backend.ErrDuplicate)
	s.db.Expect("SELECT n FROM t", "0")
	testenv.Equal(s, s.history().Fence.Seq, 0)
}

func newEpochFencesTheOldOne(s *subject) {
	s.startCounter()
	testenv.Must(s, s.increment(advance(0, 5)))
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: 8, Closure: "kept", After: 9}))
	testenv.Is(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: 9}), backend.ErrFenced)
	testenv.Is(s, s.increment(advance(5, 6)), backend.ErrFenced)
	testenv.Is(s, s.increment(backend.Ticket{Epoch: firstEpoch, Number: 1}), backend.ErrFenced)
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
	s.db.Expect("SELECT n FROM t", "1")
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
		snapshot, err := s.conn.Load(s.ctx, s.table, []schema.ColumnID{0, 1}, []schema.RowID{present, absent})
		testenv.Must(s, err)
		n, _ := snapshot.Rows[present].Find(1)
		testenv.Equal(s, n.Text, strconv.Itoa(int(snapshot.Fence.Seq)))
		testenv.Equal(s, len(snapshot.Rows), 1)
	}
	testenv.Must(s, writer.Wait())
}
