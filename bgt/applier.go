package bgt

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// Env is what an Applier works with.
type Env struct {
	Redis  *cache.Conn
	Store  backend.Conn
	Epochs *epoch.Keeper
	Tables *catalog.Catalog
	// LeaseTTL is how long a process owns the queue, or a partition, after it was last heard from.
	LeaseTTL time.Duration
	// Timeout is how long CatchUp goes on without progress.
	Timeout time.Duration

	// OnRejected hears of each write that this process rejects, with its generation if it is a
	// record. OnAlarm hears when threads begin to fail, and with nil when they work again.
	// Neither may block.
	OnRejected func(backend.Rejection, wire.Mark)
	OnAlarm    func(error)
}

// An Applier applies one client's share of the buffered writes, in the background and on demand.
type Applier struct {
	Env
	// Takeovers counts the speculations that have won the queue.
	Takeovers atomic.Int64

	config      Config
	workers     atomic.Int64
	queue       queue
	generations generations

	reading *semaphore.Weighted // held while a batch is being read; guards newest
	newest  *batch

	stop func()
}

// A batch is consecutive sessions that one thread has undertaken to apply.
type batch struct {
	epoch  wire.Epoch
	last   wire.Seq
	full   bool // a limit ended it, not the end of the queue
	groups []group
	before *batch // the batch that has to commit first, if any

	rejected  wire.Seq              // the last rejection that it knows of
	condemned map[wire.Seq]wire.Seq // its sessions that depend on rejected ones, and on which
	won       bool                  // a transaction of its own has moved the fence

	done   chan struct{}
	failed bool // set before done is closed
}

func (b *batch) finished() bool {
	select {
	case <-b.done:
		return true
	default:
		return false
	}
}

// NewApplier returns an applier that works on demand.
func NewApplier(config Config, env Env) *Applier {
	config, token := config.withDefaults(env.LeaseTTL), processName()
	a := &Applier{
		Env:         env,
		config:      config,
		queue:       queue{env.Redis, token, env.LeaseTTL, config.Takeover},
		generations: generations{env.Redis, token, config},
		reading:     semaphore.NewWeighted(1),
		stop:        func() {},
	}
	a.SetWorkers(config.Workers)
	return a
}

// SetWorkers changes the number of threads, from their next batches on.
func (a *Applier) SetWorkers(n int) { a.workers.Store(int64(n)) }

// Start starts the threads, unless they are disabled.
func (a *Applier) Start() {
	if !a.config.Disabled {
		a.stop = a.startThreads()
	}
}

// Stop abandons the work in hand, waits for the threads, and gives up the queue if
// ctx allows.
func (a *Applier) Stop(ctx context.Context) {
	a.stop()
	_, _ = a.queue.claim(ctx, a.Epochs.Current(), resign) // ownership expires anyway
}

var errBefore = errors.New("the batch before this one has failed")

// progress is the queue after a step.
type progress struct {
	extent
	// more says that another batch is ready at once.
	more bool
}

// step applies the next batch that no other thread of this process has taken, going
// no further than the session last.
func (a *Applier) step(ctx context.Context, epoch wire.Epoch, how action, last wire.Seq) (progress, error) {
	defer a.heartbeat(ctx, func(ctx context.Context) { _, _ = a.queue.claim(ctx, epoch, hold) })()
	e, mine, ahead, err := a.take(ctx, epoch, how, last)
	switch {
	case err != nil:
		return progress{}, err
	case mine != nil:
		err = a.apply(ctx, mine)
		if err == nil && e.speculative && mine.won {
			a.Takeovers.Add(1)
			_, err = a.queue.claim(ctx, epoch, seize)
		}
		mine.groups, mine.condemned, mine.before, mine.failed = nil, nil, nil, err != nil
		close(mine.done)
		e.trimmed = mine.last
		return progress{e, mine.full && (mine.won || !e.speculative)}, err
	case ahead != nil:
		err = ahead.wait(ctx)
	}
	return progress{extent: e}, err
}

// heartbeat shows other processes that this one is at work, until it is stopped. A beat that
// fails only invites them to help, and so does work that has taken five leases.
func (a *Applier) heartbeat(ctx context.Context, beat func(context.Context)) (stop func()) {
	ctx, cancel := context.WithTimeout(ctx, 5*a.LeaseTTL)
	ended := make(chan struct{})
	first := time.AfterFunc(a.config.Takeover/3, func() {
		defer close(ended)
		for beat(ctx); backoff.Sleep(ctx, a.config.Takeover/3) == nil; {
			beat(ctx)
		}
	})
	return func() {
		if cancel(); !first.Stop() {
			<-ended
		}
	}
}

func (b *batch) wait(ctx context.Context) error {
	select {
	case <-b.done:
		if b.failed {
			return errBefore
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// take reads the next batch, if there is one for the caller. ahead is the batch that
// another thread is still applying, if any.
func (a *Applier) take(ctx context.Context, epoch wire.Epoch, how action, last wire.Seq) (e extent, mine, ahead *batch, err error) {
	if err := a.reading.Acquire(ctx, 1); err != nil {
		return e, nil, nil, err
	}
	defer a.reading.Release(1)
	// Look at the batch before the queue: once it has finished, the queue shows it.
	if b := a.newest; b != nil && b.epoch == epoch && !b.finished() {
		ahead = b
	}
	if e, err = a.queue.claim(ctx, epoch, how); err != nil || e.theirs > 0 {
		return e, nil, nil, err
	}
	after, last := e.trimmed, min(last, e.tail)
	if ahead != nil {
		if after = max(after, ahead.last); !ahead.full {
			return e, nil, ahead, nil // better to let writes gather meanwhile
		}
	}
	if e.trimmed >= last {
		return e, nil, nil, nil
	} else if after >= last {
		return e, nil, ahead, nil
	}

	groups, err := a.queue.read(ctx, epoch, after, min(last, after+wire.Seq(a.config.BatchSize)))
	if err != nil {
		return e, nil, nil, err
	}
	if len(groups) == 0 {
		e, err = a.explainGap(ctx, epoch, after)
		return e, nil, nil, err
	}
	mine = &batch{epoch: epoch, last: groups[len(groups)-1].last, groups: groups, before: ahead, rejected: e.rejected, done: make(chan struct{})}
	if mine.condemned, err = a.queue.condemned(ctx, e, after, mine.last); err != nil {
		return e, nil, nil, err
	}
	mine.full, a.newest = mine.last < last, mine
	return e, mine, ahead, nil
}

// explainGap handles a session that is missing from the queue. Either another process
// has just applied it, or Redis has lost part of the namespace.
func (a *Applier) explainGap(ctx context.Context, epoch wire.Epoch, after wire.Seq) (extent, error) {
	e, err := a.queue.claim(ctx, epoch, look)
	if err == nil && e.trimmed <= after {
		err = fault.ErrEpoch
	}
	return e, err
}

// apply merges a batch while the one before it commits, then commits and trims it.
func (a *Applier) apply(ctx context.Context, b *batch) error {
	sessions := decode(b.groups)
	merged, err := merge(ctx, a.Tables, sessions)
	if err != nil {
		merged = nil // commit meets the error again, and finds the session that causes it
	}
	if b.before != nil {
		if err := b.before.wait(ctx); err != nil {
			return err
		}
	}
	done, err := a.commit(ctx, b, sessions, merged)
	whole := 0 // the mapping points at groups, so a group stays until all of it is applied
	for _, g := range b.groups {
		if n := int(g.last - b.groups[0].after); n <= done {
			whole = n
		}
	}
	if whole > 0 {
		if err := a.queue.trim(ctx, b.epoch, sessions[:whole]); err != nil {
			return err
		}
	}
	return err
}

// decode returns the sessions of consecutive groups. Where a group cannot even be cut into
// records, the first of its remaining sessions has all the rest of it.
func decode(groups []group) []wire.Session {
	n := min(groups[len(groups)-1].last-groups[0].after, 1<<16) // a guess, which damage must not inflate
	sessions, changes := make([]wire.Session, 0, n), make([]wire.Change, 0, n)
	for _, g := range groups {
		for seq, rest := g.after+1, g.records; seq <= g.last; seq++ {
			from := len(changes)
			record, next, err := wire.NextRecord(rest)
			if err != nil {
				record = rest
			} else if changes, err = wire.DecodeRecord(changes, record); err != nil {
				changes = changes[:from]
			}
			sessions, rest = append(sessions, wire.Session{Seq: seq, Changes: changes[from:], Record: record, Damaged: err != nil || record == ""}), next
		}
	}
	return sessions
}
