package bgt

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Env is what an Applier works with.
type Env struct {
	Redis  cache.Shards
	Store  backend.Conn
	Epochs *epoch.Keeper
	Tables *catalog.Catalog
	// LeaseTTL is how long a process owns the queue, or a partition, after it was last heard from.
	LeaseTTL time.Duration
	// Timeout is how long catchUp goes on without progress.
	Timeout time.Duration

	// Resolve commits or aborts a session across shards whose part in a shard is overdue.
	Resolve func(ctx context.Context, epoch wire.Epoch, at shard.ID, token string) error

	// OnRejected hears of each write that this process rejects, with its shard and generation if it is a
	// record. OnAlarm hears when threads begin to fail, and with nil when they work again.
	// Neither may block.
	OnRejected func(backend.Rejection, shard.ID, wire.Mark)
	OnAlarm    func(error)
}

// An Applier applies one client's share of the buffered writes, in the background and on demand.
type Applier struct {
	Env
	// Takeovers counts the speculations that have won the queue.
	Takeovers atomic.Int64

	name     string
	config   Config
	workers  atomic.Int64
	holdings holdings
	// swept has when each queue was last applied in a batch of another, as a cache.Instant or zero.
	swept   [shard.Max]atomic.Int64
	threads threads

	reading   *semaphore.Weighted // held while a batch is being read; guards newest
	newest    [shard.Max]*batch
	repairing *semaphore.Weighted
}

// NewApplier returns an applier that works on demand.
func NewApplier(config Config, env Env) *Applier {
	a := &Applier{
		Env: env, name: processName(), config: config.withDefaults(env.LeaseTTL),
		reading: semaphore.NewWeighted(1), repairing: semaphore.NewWeighted(1),
	}
	a.SetWorkers(a.config.Workers)
	return a
}

// SetWorkers changes the number of threads, from their next batches on.
func (a *Applier) SetWorkers(n int) { a.workers.Store(int64(n)) }

// progress is a queue after a step.
type progress struct {
	extent
	// applied says that the step had a batch of its own, and more that another is ready at once.
	applied, more bool
}

// step applies the next batch of a queue that no other thread of this process has taken. It goes
// no further than the session last, unless that is tied to later ones.
func (a *Applier) step(ctx context.Context, epoch wire.Epoch, at shard.ID, how action, last wire.Seq) (progress, error) {
	var held atomic.Uint64
	held.Store(uint64(at.Set()))
	defer a.heartbeat(ctx, a.config.Takeover/3, func(ctx context.Context) {
		for at := range shard.Set(held.Load()).All() {
			_, _ = a.queue(at).claim(ctx, epoch, hold)
		}
	})()
	e, mine, ahead, err := a.take(ctx, epoch, at, how, last)
	switch {
	case err != nil:
		return progress{}, err
	case mine == nil && ahead != nil:
		return progress{extent: e}, ahead.wait(ctx)
	case mine == nil:
		return progress{extent: e}, nil
	}

	held.Store(uint64(mine.shards))
	for other := range (mine.shards &^ at.Set()).All() {
		if !mine.windows[other].limited {
			a.swept[other].Store(int64(cache.Now()))
		}
	}
	if err = a.apply(ctx, mine); err == nil && e.speculative && mine.won {
		a.Takeovers.Add(1)
		_, err = a.queue(at).claim(ctx, epoch, seize)
	}
	if mine.finish(err); errors.Is(err, errRepair) {
		return progress{e, true, true}, a.repair(ctx, epoch)
	}
	e.trimmed = mine.last[at]
	return progress{e, true, mine.full && (mine.won || !e.speculative)}, err
}

// heartbeat shows other processes that this one is at work, until it is stopped. A beat that
// fails only invites them to help, and so does work that has taken five leases.
func (a *Applier) heartbeat(ctx context.Context, every time.Duration, beat func(context.Context)) (stop func()) {
	ctx, cancel := context.WithTimeout(ctx, 5*a.LeaseTTL)
	ended := make(chan struct{})
	first := time.AfterFunc(every, func() {
		defer close(ended)
		for beat(ctx); backoff.Sleep(ctx, every) == nil; {
			beat(ctx)
		}
	})
	return func() {
		if cancel(); !first.Stop() {
			<-ended
		}
	}
}

// take reads the next batch, if there is one for the caller. ahead is the batch that
// another thread is still applying, if any.
func (a *Applier) take(ctx context.Context, epoch wire.Epoch, at shard.ID, how action, last wire.Seq) (e extent, mine, ahead *batch, err error) {
	if err := a.reading.Acquire(ctx, 1); err != nil {
		return e, nil, nil, err
	}
	unlock := sync.OnceFunc(func() { a.reading.Release(1) })
	defer unlock()
	// Look at the batches before the queues: once one has finished, its queues show it.
	var unfinished [shard.Max]*batch
	for i, b := range a.newest {
		if b != nil && b.epoch == epoch && !b.finished() {
			unfinished[i] = b
		}
	}
	c := cutter{Applier: a, epoch: epoch, open: func(ctx context.Context, other shard.ID) (w window, err error) {
		// Where queues are tied, the owner of the first gets them all.
		claim := how
		if other > at && !e.speculative {
			claim = seize
		}
		w.extent, err = a.queue(other).claim(ctx, epoch, claim)
		if w.after = w.trimmed; unfinished[other] != nil {
			w.after = max(w.after, unfinished[other].last[other])
		}
		return w, err
	}}

	first, err := c.window(ctx, at)
	if err != nil {
		return e, nil, nil, err
	}
	e, ahead, last = first.extent, unfinished[at], min(last, first.tail)
	switch {
	case e.theirs > 0:
		return e, nil, nil, nil
	case ahead != nil && !ahead.full: // better to let writes gather meanwhile
		return e, nil, ahead, nil
	case e.trimmed >= last:
		return e, nil, nil, nil
	case first.after >= last:
		return e, nil, ahead, nil
	}
	if mine, err = c.cut(ctx, first, last); mine == nil && err == nil {
		unlock()
		err = c.loosen(ctx)
	}
	if mine == nil {
		return e, nil, nil, err
	}
	for other := range mine.shards.All() {
		if a.newest[other] = mine; unfinished[other] != nil {
			mine.before = append(mine.before, unfinished[other])
		}
	}
	if mine.shards.Len() > 1 {
		a.holdings.knit(a.LeaseTTL)
	}
	return e, mine, ahead, nil
}

// apply merges a batch while those before it commit, then commits and trims it.
func (a *Applier) apply(ctx context.Context, b *batch) error {
	sessions := b.arrange()
	merged, err := merge(ctx, a.Tables, sessions)
	if err != nil {
		merged = nil // commit meets the error again, and finds the session that causes it
	}
	for _, before := range b.before {
		if err := before.wait(ctx); err != nil {
			return err
		}
	}
	err = a.commit(ctx, b, sessions, merged)
	return cmp.Or(b.shards.Each(func(at shard.ID) error {
		var left leftovers
		groups, sessions := b.windows[at].applied()
		if len(groups) == 0 {
			return nil
		} else if err := a.queue(at).unmap(ctx, b.epoch, groups, sessions, &left); err != nil {
			return err
		}
		return a.queue(at).trim(ctx, b.epoch, groups[len(groups)-1].last, left, 0)
	}), err)
}
