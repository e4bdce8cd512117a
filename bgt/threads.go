package bgt

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// gatherCheck is how often it looks whether the writes that are gathering fill a batch.
const gatherCheck = 100 * time.Millisecond

// A crew is the background work of one design in one shard.
type crew struct {
	*Applier
	at shard.ID
	// streams has the keys that are not empty while there is work, then a 0 for each.
	streams []string
	// survey returns how much is waiting, how much longer others own it, and what a thread
	// has to do about it.
	survey func(ctx context.Context, epoch wire.Epoch, at shard.ID) (waiting int64, theirs time.Duration, work job, err error)

	lastRound time.Time     // when the threads last finished
	swept     *atomic.Int64 // for a queue, its place in the applier's swept
}

// errTheirs ends a round, or a thread's part in one, that says nothing of whether writes can be applied.
var errTheirs = errors.New("another process or thread has the work")

// A job is one thread's part in a round.
type job func(thread int) error

// threads are the crews that are running.
type threads struct {
	mu       sync.Mutex
	ctx      context.Context // nil until they are started
	cancel   context.CancelFunc
	watchers []*cache.Watcher // by shard
	running  sync.WaitGroup
	// The crews of one design share Workers threads. Each takes its fraction of one of these.
	queues, records *semaphore.Weighted
}

const allThreads = 1 << 30

// Start starts the threads, unless they are disabled.
func (a *Applier) Start() {
	if t := &a.threads; !a.config.Disabled {
		t.mu.Lock()
		t.ctx, t.cancel = context.WithCancel(context.Background())
		t.queues, t.records = semaphore.NewWeighted(allThreads), semaphore.NewWeighted(allThreads)
		t.mu.Unlock()
		a.Follow(a.Epochs.Current())
	}
}

// Follow starts the crews that an epoch's shards still lack.
func (a *Applier) Follow(epoch wire.Epoch) {
	t := &a.threads
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.ctx != nil && t.ctx.Err() == nil && len(t.watchers) < epoch.Shards().Len() {
		at := shard.ID(len(t.watchers))
		watcher, keys := a.Redis.Of(at).NewWatcher(), a.Redis.Of(at).Keys
		t.watchers = append(t.watchers, watcher)
		for _, c := range []*crew{
			{Applier: a, at: at, streams: []string{keys.Queue, "0"}, survey: a.surveyQueue, swept: &a.swept[at]},
			{Applier: a, at: at, streams: []string{keys.Open.Pending, keys.Sealed.Pending, "0", "0"}, survey: a.surveyRecords},
		} {
			t.running.Go(func() { c.run(t.ctx, watcher) })
		}
	}
}

// Stop abandons the work in hand, waits for the threads, and gives up the queues if
// ctx allows.
func (a *Applier) Stop(ctx context.Context) {
	t := &a.threads
	t.mu.Lock()
	if t.ctx != nil {
		t.cancel()
	}
	for _, watcher := range t.watchers {
		_ = watcher.Close() // only to end its blocked reads
	}
	t.mu.Unlock()
	t.running.Wait()
	if epoch := a.Epochs.Current(); epoch != 0 {
		_ = epoch.Shards().Each(func(at shard.ID) error { // ownership expires anyway
			_, err := a.queue(at).claim(ctx, epoch, resign)
			return err
		})
	}
}

// asThread runs batches, each as one of a design's threads.
func (a *Applier) asThread(ctx context.Context, design *semaphore.Weighted, batch func() (applied, more bool, err error)) error {
	for result := errTheirs; ; {
		share := allThreads / a.workers.Load()
		if err := design.Acquire(ctx, share); err != nil {
			return err
		}
		applied, more, err := batch()
		if design.Release(share); applied {
			result = nil
		}
		if err != nil || !more {
			return cmp.Or(err, result)
		}
	}
}

// surveyQueue has the threads apply batches for as long as they come full.
func (a *Applier) surveyQueue(ctx context.Context, epoch wire.Epoch, at shard.ID) (int64, time.Duration, job, error) {
	e, err := a.queue(at).claim(ctx, epoch, hold)
	return int64(e.tail - e.trimmed), e.theirs, func(int) error {
		return a.asThread(ctx, a.threads.queues, func() (bool, bool, error) {
			p, err := a.step(ctx, epoch, at, ask, math.MaxInt64)
			return p.applied, p.more, err
		})
	}, err
}

// surveyRecords has the threads share the partitions of the generation that is sealed,
// and of the one that is open now.
func (a *Applier) surveyRecords(ctx context.Context, epoch wire.Epoch, at shard.ID) (int64, time.Duration, job, error) {
	now, err := a.generations(at).claim(ctx, epoch, "", look, 0)
	waiting := now.dirty
	if now.left > 0 {
		waiting = math.MaxInt64 // nothing more can gather in a sealed generation
	}
	return waiting, now.theirs, func(thread int) error {
		return a.asThread(ctx, a.threads.records, func() (bool, bool, error) {
			c, err := a.recordStep(ctx, epoch, at, strconv.Itoa(thread), ask, now.mark)
			return c.end != 0, c.end != 0, err
		})
	}, err
}

// run sleeps until there is work, has the threads apply it, and backs off while that fails.
func (c *crew) run(ctx context.Context, watcher *cache.Watcher) {
	pause := backoff.Backoff{Min: 20 * time.Millisecond, Max: 2 * time.Second}
	failing := false
	for ctx.Err() == nil {
		var err error
		if !failing { // otherwise the failure has to be seen to end, even if others have done the work
			err = watcher.Await(ctx, c.streams)
		}
		if err == nil {
			err = c.Epochs.Do(ctx, func(epoch wire.Epoch) error { return c.round(ctx, epoch) })
		}
		switch {
		case ctx.Err() != nil, errors.Is(err, errTheirs):
		case err != nil:
			if !failing {
				c.OnAlarm(err)
			}
			failing = true
			_ = pause.Wait(ctx) // the loop checks ctx
		case failing:
			c.OnAlarm(nil)
			failing = false
			pause.Reset()
		}
	}
}

// gather waits until the delay since the last round is over or a batch is full. It returns
// no job if there is nothing for this process to apply.
func (c *crew) gather(ctx context.Context, epoch wire.Epoch) (job, error) {
	for {
		waiting, theirs, work, err := c.survey(ctx, epoch, c.at)
		left := time.Until(c.lastRound.Add(c.config.Delay))
		if c.swept != nil && c.swept.Load() != 0 {
			left = max(left, c.config.Delay-cache.Now().Sub(cache.Instant(c.swept.Load())))
		}
		switch {
		case err != nil, waiting == 0:
			return nil, err
		case theirs > 0:
			// Look again well before the ownership ends, as its owner may finish or resign.
			return nil, cmp.Or(backoff.Sleep(ctx, min(theirs+time.Millisecond, c.LeaseTTL/4)), errTheirs)
		case left <= 0, waiting >= int64(c.config.BatchSize):
			return work, nil
		}
		if err := backoff.Sleep(ctx, min(left, gatherCheck, c.config.Takeover/3)); err != nil {
			return nil, err
		}
	}
}

// round lets writes gather, and then sets the threads to work.
func (c *crew) round(ctx context.Context, epoch wire.Epoch) error {
	if epoch == 0 {
		return fault.ErrEpoch
	} else if !epoch.Shards().Has(c.at) { // it has been given up
		return backoff.Sleep(ctx, c.LeaseTTL)
	}
	work, err := c.gather(ctx, epoch)
	if work == nil {
		return err
	}
	defer func() { c.lastRound = time.Now() }()

	errs := make([]error, c.workers.Load())
	var threads sync.WaitGroup
	for i := range errs {
		threads.Go(func() { errs[i] = work(i) })
	}
	threads.Wait()
	for _, err := range errs {
		if err != nil && !errors.Is(err, errBefore) && !errors.Is(err, errTheirs) {
			return err
		}
	}
	if slices.Contains(errs, nil) {
		return nil
	}
	return cmp.Or(backoff.Sleep(ctx, time.Millisecond), errTheirs)
}
