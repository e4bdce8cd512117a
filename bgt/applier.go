package bgt

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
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
	Log    *slog.Logger
	// LeaseTTL is how long a process owns the queue, or a partition, after it was last heard from.
	LeaseTTL time.Duration
	// Timeout is how long CatchUp goes on without progress.
	Timeout time.Duration
}

// An Applier applies one client's share of the buffered writes, in the background and on demand.
type Applier struct {
	Env
	config      Config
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

// Start returns an applier, and starts its threads unless they are disabled.
func Start(config Config, env Env) *Applier {
	config, token := config.withDefaults(), cache.NewToken()
	a := &Applier{
		Env:         env,
		config:      config,
		queue:       queue{env.Redis, token, env.LeaseTTL},
		generations: generations{env.Redis, token, env.LeaseTTL, config},
		reading:     semaphore.NewWeighted(1),
		stop:        func() {},
	}
	if !config.Disabled {
		a.stop = a.startThreads()
	}
	return a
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
	e, mine, ahead, err := a.take(ctx, epoch, how, last)
	switch {
	case err != nil:
		return progress{}, err
	case mine != nil:
		err = a.apply(ctx, mine)
		mine.groups, mine.before, mine.failed = nil, nil, err != nil
		close(mine.done)
		e.trimmed = mine.last
		return progress{e, mine.full}, err
	case ahead != nil:
		err = ahead.wait(ctx)
	}
	return progress{extent: e}, err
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
	mine = &batch{epoch: epoch, last: groups[len(groups)-1].last, groups: groups, before: ahead, done: make(chan struct{})}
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
	sessions, damaged := decode(b.groups)
	merged, err := merge(ctx, a.Tables, sessions)
	if err != nil {
		merged = nil // commit meets the error again, and finds the session that causes it
	}
	if b.before != nil {
		if err := b.before.wait(ctx); err != nil {
			return err
		}
	}
	done, err := a.commit(ctx, b.epoch, sessions, merged)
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
	if err != nil {
		return err
	}
	return damaged
}

// decode returns the sessions up to the first that is damaged.
func decode(groups []group) ([]wire.Session, error) {
	n := min(groups[len(groups)-1].last-groups[0].after, 1<<16) // a guess, which damage must not inflate
	sessions, changes := make([]wire.Session, 0, n), make([]wire.Change, 0, n)
	for _, g := range groups {
		for seq, rest := g.after+1, g.records; seq <= g.last; seq++ {
			from := len(changes)
			record, next, err := wire.NextRecord(rest)
			if err == nil {
				changes, err = wire.DecodeRecord(changes, record)
			}
			if err != nil {
				return sessions, refusal(seq, err)
			}
			sessions, rest = append(sessions, wire.Session{Seq: seq, Changes: changes[from:]}), next
		}
	}
	return sessions, nil
}
