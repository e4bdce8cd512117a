package storetest

import (
	"slices"
	"strconv"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// portion is the guard of some of a generation's ten records, in the first epoch and partition.
func portion(id wire.Mark, from, done int64) backend.Portion {
	generation := backend.Generation{ID: id, Previous: id - 1, Clean: id - 1, Records: 10}
	return backend.Portion{Progress: backend.Progress{Generation: generation, Done: done, Epoch: firstEpoch}, From: from}
}

// set gives row 1 a value.
func (s *subject) set(guard backend.Guard, n int) error {
	return s.apply(guard, s.statement(wire.Put, []string{"1", strconv.Itoa(n)}))
}

func (s *subject) expectPartitions(want ...backend.Progress) {
	s.Helper()
	got := s.history().Partitions
	slices.SortFunc(got, func(a, b backend.Progress) int { return a.Partition - b.Partition })
	testenv.Equal(s, got, want)
}

func portionsPassOnceAndInOrder(s *subject) {
	s.startCounter()
	s.expectPartitions()
	testenv.Must(s, s.set(portion(5, 0, 2), 1))
	for _, late := range []backend.Portion{portion(5, 0, 2), portion(5, 0, 4), portion(5, 3, 4), portion(4, 2, 4)} {
		testenv.Is(s, s.set(late, 9), backend.ErrFenced)
	}
	s.expect("1 1")
	testenv.Must(s, s.apply(portion(5, 2, 4), s.statement(wire.Put, []string{"2", "2"})))
	testenv.Equal(s, s.history().Clean(), 4)

	last := portion(5, 4, 10)
	last.Partition, last.First = backend.MaxPartitions-1, 4
	testenv.Must(s, s.apply(last))
	s.expectPartitions(portion(5, 2, 4).Progress, last.Progress)
	testenv.Equal(s, s.history().Clean(), 5)

	refused := portion(1<<40, 0, 10)
	refused.Refused = true
	testenv.Must(s, s.set(refused, 3))
	s.expectPartitions(refused.Progress, last.Progress)
	testenv.Equal(s, s.history().Clean(), refused.Clean)
	s.expect("1 3; 2 2")
	testenv.Equal(s, s.history().Fence, backend.Fence{Epoch: firstEpoch})
}

func rivalsApplyAPortionOnce(s *subject) {
	s.startCounter()
	const generations = 12
	testenv.Equal(s, s.race(generations, func(_, round int) error {
		gone, made := strconv.Itoa(round+1), strconv.Itoa(round+2)
		return s.apply(portion(wire.Mark(round+1), 0, 10),
			s.statement(wire.Delete, []string{gone}, []string{"0"}), s.statement(wire.Put, []string{made, made}, []string{"0", made}))
	}), generations)
	s.expect("0 %[1]d; %[1]d %[1]d", generations+1)
}

func newEpochJudgesThePartitions(s *subject) {
	s.startCounter()
	testenv.Must(s, s.set(portion(5, 0, 2), 1))
	var applied wire.Seq
	if s.conn.Transactions() {
		applied = 3
		testenv.Must(s, s.increment(advance(0, applied)))
	}
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: 8, Judge: func(fence wire.Seq, partitions []backend.Progress) (wire.Mark, error) {
		testenv.Equal(s, fence, applied)
		testenv.Equal(s, partitions, []backend.Progress{portion(5, 0, 2).Progress})
		return 6, nil
	}}))
	h := s.history()
	testenv.Equal(s, h.Epochs[len(h.Epochs)-1], backend.Epoch{Number: 8, After: applied, Records: 6})
}

func newEpochFencesPortions(s *subject) {
	s.startCounter()
	testenv.Must(s, s.set(portion(5, 0, 2), 1))
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: 8, Records: 6}))
	unused := portion(5, 2, 4)
	unused.Partition = 1
	for _, old := range []backend.Portion{portion(5, 2, 4), portion(6, 0, 4), unused} {
		testenv.Is(s, s.set(old, 9), backend.ErrFenced)
	}
	s.expect("1 1")
	s.expectPartitions(portion(5, 0, 2).Progress)
	h := s.history()
	testenv.Equal(s, []bool{h.RecordsSurvive(firstEpoch, 6), h.RecordsSurvive(firstEpoch, 7)}, []bool{true, false})

	// The new epoch takes the generation up where the old one left it.
	repeated, next := portion(5, 0, 2), portion(5, 2, 4)
	repeated.Epoch, next.Epoch = 8, 8
	testenv.Is(s, s.set(repeated, 9), backend.ErrFenced)
	testenv.Must(s, s.apply(next, s.statement(wire.Put, []string{"2", "2"})))
	s.expect("1 1; 2 2")
	s.expectPartitions(next.Progress)
}

func portionsWriteWholeRecords(s *subject) {
	s.startUnique()
	testenv.Must(s, s.apply(portion(1, 0, 10), s.statement(wire.Put, []string{"3", "3", "c"}, []string{"4", "4", "d"})))
	testenv.Must(s, s.apply(portion(2, 0, 10),
		s.statement(wire.Update, []string{"1", "10"}),
		s.statement(wire.Delete, []string{"2"}, []string{"3"}, []string{"9"}),
		s.statement(wire.Put, []string{"3", "30"}, []string{"4", "40"})))
	s.expect("1 10 a; 3 30 NULL; 4 40 d") // only the delete takes the columns that a Put leaves out
}

func refusedPortionStaysToBeDone(s *subject) {
	s.startCounter()
	testenv.Is(s, s.apply(portion(1, 0, 2), s.statement(wire.Update, []string{"1", "5"}, []string{"2", "5"})), backend.ErrRefused, "not there")
	for _, p := range s.history().Partitions {
		testenv.Equal(s, p.Done, 0)
	}
	testenv.Must(s, s.apply(portion(1, 0, 1), s.statement(wire.Update, []string{"1", "5"})))
	s.expect("1 5")
}

func portionKeepsUniqueValues(s *subject) {
	s.startUnique()
	testenv.Is(s, s.apply(portion(1, 0, 1), s.statement(wire.Put, []string{"3", "3", "a"})), backend.ErrDuplicate)
	testenv.Is(s, s.apply(portion(1, 0, 1), s.statement(wire.Put, []string{"2", "3", "a"})), backend.ErrDuplicate)
	s.expect("1 1 a; 2 2 b")
	testenv.Must(s, s.apply(portion(1, 0, 4),
		s.statement(wire.Put, []string{"2", "2", "c"}, []string{"1", "1", "b"}, []string{"0", "0", "a"}, []string{"3", "3", "d"})))
	s.expect("0 0 a; 1 1 b; 2 2 c; 3 3 d")
}

// latePortionChangesNothing stalls a thread wherever it holds no lock.
func latePortionChangesNothing(s *subject) {
	s.startCounter()
	points := []failpoint.Point{failpoint.BeforeBegin}
	if !s.conn.Transactions() {
		points = append(points, failpoint.AfterFence, failpoint.BeforeCommit)
	}
	for i, point := range points {
		id := wire.Mark(2*i + 1)
		older := func() error {
			return s.apply(portion(id, 0, 10), s.statement(wire.Delete, []string{"3"}), s.statement(wire.Put, []string{"1", "1"}, []string{"2", "1"}))
		}
		finish := s.holdAt(point, older)
		testenv.Must(s, older())
		testenv.Must(s, s.apply(portion(id+1, 0, 10), s.statement(wire.Delete, []string{"2"}), s.statement(wire.Put, []string{"1", "2"}, []string{"3", "2"})))
		testenv.Is(s, finish(), backend.ErrFenced)
		s.expect("1 2; 3 2")
		s.expectPartitions(portion(id+1, 0, 10).Progress)
	}
}
