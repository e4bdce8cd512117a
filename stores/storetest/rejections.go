package storetest

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

var (
	rejections = suite{
		"RejectionsAreListedInOrder":     rejectionsAreListedInOrder,
		"RejectionsAreShownWhole":        rejectionsAreShownWhole,
		"RejectionIsDiscardedOnce":       rejectionIsDiscardedOnce,
		"RejectionsStayInTheirNamespace": rejectionsStayInTheirNamespace,
		"FencedPortionRejectsNothing":    fencedPortionRejectsNothing,
	}
	rejectionsWithTransactions = suite{
		"RejectionMovesWithTheFence": rejectionMovesWithTheFence,
		"TicketResolvesARejection":   ticketResolvesARejection,
		"RivalsResolveARejection":    rivalsResolveARejection,
	}
)

// longRecord takes three rows of cads_rejected, and is not text.
var longRecord = strings.Repeat("\x00\xff'\\abc", 80_000)

func rejection(id backend.RejectionID, record string) backend.Rejection {
	return backend.Rejection{ID: id, Time: time.UnixMilli(1_700_000_000_123), Reason: `"é" isn't \ allowed`, Record: record}
}

// reject keeps rejections in the way that every store can: under a generation's first portion.
func (s *subject) reject(generation wire.Mark, kept ...backend.Rejection) error {
	guard := portion(generation, 0, 10)
	guard.Rejections = kept
	return s.apply(guard)
}

// expectRejections fails the test unless these are all that are listed, counted and shown.
func (s *subject) expectRejections(want ...backend.Rejection) {
	s.Helper()
	listed, err := s.conn.Rejections(s.ctx, "", 1000)
	testenv.Must(s, err)
	count, err := s.conn.CountRejections(s.ctx)
	testenv.Must(s, err)
	testenv.Equal(s, []int{len(listed), int(count)}, []int{len(want), len(want)})
	for i, r := range want {
		shown, err := s.conn.Rejection(s.ctx, r.ID)
		if testenv.Must(s, err); shown == nil || shown.Record != r.Record {
			s.Fatalf("%s is not shown with its record", r.ID)
		}
		shown.Record, r.Record = "", ""
		testenv.Equal(s, []backend.Rejection{listed[i], *shown}, []backend.Rejection{r, r})
	}
}

func (s *subject) discard(id backend.RejectionID, wasThere bool) {
	s.Helper()
	found, err := s.conn.Discard(s.ctx, id)
	testenv.Must(s, err)
	testenv.Equal(s, found, wasThere)
	shown, err := s.conn.Rejection(s.ctx, id)
	testenv.Must(s, err)
	testenv.Equal(s, shown == nil, true)
}

func rejectionsAreListedInOrder(s *subject) {
	s.join()
	s.expectRejections()
	want := []backend.Rejection{rejection(backend.RecordID(9, 10), "a"), rejection(backend.RecordID(10, 9), "b")}
	for seq := range wire.Seq(18) { // more than one statement inserts
		want = append(want, rejection(backend.SessionID(seq+1), "c"))
	}
	backward := slices.Clone(want)
	slices.Reverse(backward)
	testenv.Must(s, s.reject(5, backward...))
	s.expectRejections(want...)

	after := backend.RejectionID("")
	for page := range slices.Chunk(want, 7) {
		got, err := s.conn.Rejections(s.ctx, after, 7)
		testenv.Must(s, err)
		testenv.Equal(s, slices.EqualFunc(got, page, func(a, b backend.Rejection) bool { return a.ID == b.ID }), true)
		after = page[len(page)-1].ID
		s.discard(after, true) // paging goes on from one that is gone
	}
	rest, err := s.conn.Rejections(s.ctx, after, 7)
	testenv.Must(s, err)
	testenv.Equal(s, len(rest), 0)
}

func rejectionsAreShownWhole(s *subject) {
	s.join()
	long, empty := rejection(backend.RecordID(5, 0), longRecord), rejection(backend.RecordID(5, 1), "")
	empty.Cause = long.ID
	testenv.Must(s, s.reject(5, long, empty))
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, firstEpoch, backend.Epoch{Number: firstEpoch + 1, Closure: "second"}))
	s.expectRejections(long, empty)
}

func rejectionIsDiscardedOnce(s *subject) {
	s.join()
	long, other := rejection(backend.RecordID(5, 0), longRecord), rejection(backend.RecordID(5, 1), "b")
	testenv.Must(s, s.reject(5, long, other))
	s.discard(long.ID, true)
	s.discard(long.ID, false)
	s.discard(backend.RecordID(5, 2), false)
	s.expectRejections(other)

	long.Record = "short" // no part of the old one may show after it
	testenv.Must(s, s.reject(6, long))
	s.expectRejections(long, other)
}

func rejectionsStayInTheirNamespace(s *subject) {
	s.join()
	ours := rejection(backend.RecordID(5, 0), "ours")
	testenv.Must(s, s.reject(5, ours))

	other := *s
	var err error
	other.conn, err = s.connect("TEST")
	testenv.Must(s, err)
	testenv.Must(s, other.conn.BeginEpoch(s.ctx, 0, backend.Epoch{Number: firstEpoch, Closure: "first"}))
	other.expectRejections()
	other.discard(ours.ID, false)
	testenv.Must(s, other.reject(5, rejection(ours.ID, "theirs")))
	other.discard(ours.ID, true)
	s.expectRejections(ours)
}

func fencedPortionRejectsNothing(s *subject) {
	s.join()
	r := rejection(backend.RecordID(5, 0), "a")
	testenv.Must(s, s.reject(5, r))
	s.discard(r.ID, true)
	testenv.Is(s, s.reject(5, r), backend.ErrFenced)
	s.expectRejections()
}

func rejectionMovesWithTheFence(s *subject) {
	s.startCounter()
	refused, dependent := rejection(backend.SessionID(1), "a"), rejection(backend.SessionID(2), "b")
	dependent.Cause = refused.ID
	first := advance(0, 1)
	first.Rejections, first.Rejects = []backend.Rejection{refused}, true
	testenv.Must(s, s.apply(first))
	testenv.Is(s, s.apply(first), backend.ErrFenced)

	next := advance(1, 3)
	next.Rejections = []backend.Rejection{dependent}
	testenv.Is(s, s.increment(next), backend.ErrFenced) // it does not know of the rejection
	next.Rejected = 1
	testenv.Is(s, s.apply(next, s.statement(wire.Insert, []string{"1", "0"})), backend.ErrRefused)
	s.expectRejections(refused)

	testenv.Must(s, s.increment(next))
	s.expectRejections(refused, dependent)
	s.expect("1 1")
	testenv.Equal(s, s.history().Rejected, 1)
}

func resolving(id backend.RejectionID, slot int) backend.Ticket {
	return backend.Ticket{Epoch: firstEpoch, Slot: slot, Number: 1, Resolves: id}
}

func ticketResolvesARejection(s *subject) {
	s.startCounter()
	r := rejection(backend.RecordID(5, 0), longRecord)
	testenv.Must(s, s.reject(5, r))
	testenv.Is(s, s.apply(resolving(r.ID, 0), s.statement(wire.Insert, []string{"1", "0"})), backend.ErrRefused)
	_, err := s.conn.Revoke(s.ctx, resolving(r.ID, 1))
	testenv.Must(s, err)
	testenv.Is(s, s.increment(resolving(r.ID, 1)), backend.ErrFenced)
	s.expectRejections(r)

	testenv.Must(s, s.increment(resolving(r.ID, 2)))
	testenv.Is(s, s.increment(resolving(r.ID, 3)), backend.ErrResolved)
	s.expectRejections()
	s.discard(r.ID, false)
	s.expect("1 1")
}

func rivalsResolveARejection(s *subject) {
	s.startCounter()
	testenv.Must(s, s.reject(5, rejection(backend.RecordID(5, 0), "a"), rejection(backend.RecordID(5, 1), "b")))
	testenv.Equal(s, s.race(2, func(rival, round int) error {
		for {
			switch err := s.increment(resolving(backend.RecordID(5, int64(round)), 2*rival+round)); {
			case errors.Is(err, backend.ErrResolved):
				return backend.ErrFenced // which is how race hears of a loser
			case !errors.Is(err, backend.ErrContended):
				return err
			}
		}
	}), 2)
	s.expect("1 2")
}
