package worker

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

// writers has the shape that each writer of a process keeps to, so that those that have to
// wait for the store or for a lease do not hold up the rest.
// They are many because a durable write waits long, and those that wait together share the cost.
var writers = slices.Concat(
	slices.Repeat([]history.Shape{history.Single}, 256),
	slices.Repeat([]history.Shape{history.Pair, history.Mixed}, 24),
	slices.Repeat([]history.Shape{history.Deposit, history.Relay}, 3),
	[]history.Shape{history.Transfer, history.Transfer},
)

const (
	// openPages is how many pages a writer goes between, so that each outlasts several batches.
	openPages = 2
	// aloofWriters is how many of the writers an aloof worker runs.
	aloofWriters = 4
	// restAfterError keeps an outage from filling the journal.
	restAfterError = 50 * time.Millisecond
)

// A load is the calls of one worker.
type load struct {
	Spec
	db      *dial.Database
	client  *writeback.Client
	tables  Tables
	journal *history.Journal
	// board has the open pages of every writer of every seat, for readers to choose from.
	board *os.File
	pages atomic.Int64
}

// run makes calls under ctx for as long as working lasts.
func (l *load) run(ctx, working context.Context) (err error) {
	if l.journal, err = history.NewJournal(l.Journal()); err != nil {
		return err
	}
	if l.board, err = os.OpenFile(filepath.Join(l.Dir, "board"), os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return err
	}
	var threads sync.WaitGroup
	var stream uint64
	repeat := func(pause time.Duration, step func(context.Context, *rand.Rand) error) {
		stream++
		random := rand.New(rand.NewPCG(l.Seed, uint64(l.Process)<<16|stream))
		threads.Go(func() {
			for working.Err() == nil {
				rest := pause
				if err := step(ctx, random); err != nil {
					rest = max(rest, restAfterError)
					logUnexpected(err)
				}
				if rest > 0 {
					_ = backoff.Sleep(working, rest) // the loop checks
				}
			}
		})
	}
	for i, shape := range writers {
		if !l.Aloof || i < aloofWriters {
			repeat(0, (&writer{load: l, index: i, shape: shape}).step)
		}
	}
	if !l.Aloof {
		for range 24 {
			repeat(10*time.Millisecond, l.readLegs)
		}
		repeat(100*time.Millisecond, l.readRelay)
		repeat(25*time.Millisecond, l.readSQL)
	}
	repeat(5*time.Millisecond, l.readPot)
	repeat(300*time.Millisecond, l.verify)
	threads.Wait()

	for range 20 {
		if err = l.verify(ctx, rand.New(rand.NewPCG(l.Seed, 0))); err == nil {
			break
		}
		time.Sleep(500 * time.Millisecond)
	}
	return errors.Join(err, l.journal.Close(), l.board.Close())
}

func logUnexpected(err error) {
	for _, expected := range []error{
		writeback.ErrUnavailable, writeback.ErrOutcomeUnknown, writeback.ErrBacklogFull, context.DeadlineExceeded,
		writeback.ErrNotFound, writeback.ErrExists, // which the check judges
	} {
		if errors.Is(err, expected) {
			return
		}
	}
	slog.Warn("a call failed", "error", err)
}

// record ends the process if it cannot, since a call that is not in the journal must not be made.
func (l *load) record(e history.Event) {
	e.Process = l.Process
	if err := l.journal.Add(e); err != nil {
		panic(fmt.Errorf("writing the journal; is the disk full? %w", err))
	}
}

// verify asks whether this process's writes so far are safe. Most often it is by Sync, as
// Flush keeps the backlog short.
func (l *load) verify(ctx context.Context, random *rand.Rand) error {
	call, e := l.client.Sync, history.Event{Kind: history.Synced, Outcome: history.Acked, Start: history.Now()}
	if random.IntN(16) == 0 && !l.Aloof {
		call, e.Kind = l.client.Flush, history.Flushed
	}
	if err := call(ctx); errors.Is(err, writeback.ErrLost) {
		e.Outcome = history.ReportedLost
	} else if errors.Is(err, writeback.ErrRejected) && !errors.Is(err, writeback.ErrUnavailable) {
		e.Outcome = history.ReportedRejected
	} else if err != nil {
		return err
	}
	e.End = history.Now()
	l.record(e)
	return nil
}

func boardOffset(seat, writer, place int) int64 {
	return int64(8 * ((seat*len(writers)+writer)*openPages + place))
}

// post tells the readers of a page.
func (l *load) post(writer, place int, page history.Page) error {
	_, err := l.board.WriteAt(binary.LittleEndian.AppendUint64(nil, uint64(page)), boardOffset(l.Seat, writer, place))
	return err
}

// choose returns a page that some process is writing, of a shape that fits.
func (l *load) choose(random *rand.Rand, fits func(history.Shape) bool) (page history.Page, ok bool) {
	writer := random.IntN(len(writers))
	for !fits(writers[writer]) {
		writer = random.IntN(len(writers))
	}
	var b [8]byte
	_, err := l.board.ReadAt(b[:], boardOffset(random.IntN(l.Seats), writer, random.IntN(openPages)))
	page = history.Page(binary.LittleEndian.Uint64(b[:]))
	return page, err == nil && page != 0
}
