package bgt

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strconv"
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/wire"
)

// gatherCheck is how often it looks whether the writes that are gathering fill a batch.
const gatherCheck = 100 * time.Millisecond

// A crew is the background threads of one design.
type crew struct {
	*Applier
	// streams has the keys that are not empty while there is work, then a 0 for each.
	streams []string
	// survey returns how much is waiting, how much longer others own it, and what a thread
	// has to do about it.
	survey func(ctx context.Context, epoch wire.Epoch) (waiting int64, theirs time.Duration, work job, err error)

	lastRound time.Time // when the threads last finished
}

// errTheirs ends a round that says nothing of whether writes can be applied.
var errTheirs = errors.New("another process has the work")

// A job is one thread's part in a round.
type job func(thread int) error

func (a *Applier) startThreads() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	watcher, keys := a.Redis.NewWatcher(), a.Redis.Keys
	var running sync.WaitGroup
	for _, c := range []*crew{
		{Applier: a, streams: []string{keys.Queue, "0"}, survey: a.surveyQueue},
		{Applier: a, streams: []string{keys.Open.Pending, keys.Sealed.Pending, "0", "0"}, survey: a.surveyRecords},
	} {
		running.Go(func() { c.run(ctx, watcher) })
	}
	return func() {
		cancel()
		_ = watcher.Close() // only to end its blocked reads
		running.Wait()
	}
}

// surveyQueue has the threads apply batches for as long as they come full.
func (a *Applier) surveyQueue(ctx context.Context, epoch wire.Epoch) (int64, time.Duration, job, error) {
	e, err := a.queue.claim(ctx, epoch, hold)
	return int64(e.tail - e.trimmed), e.theirs, func(int) error {
		for {
			if p, err := a.step(ctx, epoch, ask, math.MaxInt64); err != nil || !p.more {
				return err
			}
		}
	}, err
}

// surveyRecords has the threads share the partitions of the generation that is sealed,
// and of the one that is open now.
func (a *Applier) surveyRecords(ctx context.Context, epoch wire.Epoch) (int64, time.Duration, job, error) {
	now, err := a.generations.claim(ctx, epoch, "", look, 0)
	waiting := now.dirty
	if now.left > 0 {
		waiting = math.MaxInt64 // nothing more can gather in a sealed generation
	}
	return waiting, now.theirs, func(thread int) error {
		for {
			c, err := a.recordStep(ctx, epoch, strconv.Itoa(thread), ask, now.mark)
			if err != nil || c.end == 0 {
				return err
			}
		}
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
		waiting, theirs, work, err := c.survey(ctx, epoch)
		left := time.Until(c.lastRound.Add(c.config.Delay))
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
		if err != nil && !errors.Is(err, errBefore) {
			return err
		}
	}
	return nil
}
