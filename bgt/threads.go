package bgt

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// idleCheck is how often an idle client renews its wait for work, which also tells it
	// of a dead connection.
	idleCheck = 10 * time.Second
	// gatherCheck is how often it looks whether the writes that are gathering fill a batch.
	gatherCheck = 100 * time.Millisecond
)

func (a *Applier) startThreads() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	watcher := a.Redis.NewClient()
	var running sync.WaitGroup
	running.Go(func() { a.run(ctx, watcher) })
	return func() {
		cancel()
		_ = watcher.Close() // only to end its blocked read
		running.Wait()
	}
}

// run sleeps until there is work, has the threads apply it, and backs off while that fails.
func (a *Applier) run(ctx context.Context, watcher *redis.Client) {
	pause := backoff.Backoff{Min: 20 * time.Millisecond, Max: 2 * time.Second}
	failing := false
	for ctx.Err() == nil {
		err := a.await(ctx, watcher)
		if err == nil {
			err = a.Epochs.Do(ctx, func(epoch wire.Epoch) error { return a.round(ctx, epoch) })
		}
		switch {
		case ctx.Err() != nil:
		case err != nil:
			if !failing {
				a.Log.Error("buffered writes are not being applied; they are kept, and applying will be tried again", "error", err)
			}
			failing = true
			_ = pause.Wait(ctx) // the loop checks ctx
		case failing:
			a.Log.Info("buffered writes are being applied again")
			failing = false
			pause.Reset()
		}
	}
}

// await blocks until the queue is not empty.
func (a *Applier) await(ctx context.Context, watcher *redis.Client) error {
	for {
		err := watcher.XRead(ctx, &redis.XReadArgs{Streams: []string{a.Redis.Keys.Queue, "0"}, Count: 1, Block: idleCheck}).Err()
		if !errors.Is(err, redis.Nil) {
			return err
		}
	}
}

// gather waits until the delay since the last round is over or a batch is full. It reports
// false if the queue is not this process's to apply.
func (a *Applier) gather(ctx context.Context, epoch wire.Epoch) (bool, error) {
	for {
		e, err := a.queue.claim(ctx, epoch, look)
		left := time.Until(a.lastRound.Add(a.config.Delay))
		switch {
		case err != nil, e.tail == e.trimmed:
			return false, err
		case e.theirs > 0:
			// Look again well before the ownership ends, as its owner may resign.
			return false, backoff.Sleep(ctx, min(e.theirs+time.Millisecond, a.LeaseTTL/4))
		case left <= 0, e.tail-e.trimmed >= wire.Seq(a.config.BatchSize):
			return true, nil
		}
		if err := backoff.Sleep(ctx, min(left, gatherCheck)); err != nil {
			return false, err
		}
	}
}

// round lets writes gather, and then applies batches for as long as they come full.
func (a *Applier) round(ctx context.Context, epoch wire.Epoch) error {
	if ready, err := a.gather(ctx, epoch); !ready {
		return err
	}
	defer func() { a.lastRound = time.Now() }()

	errs := make([]error, a.config.Workers)
	var threads sync.WaitGroup
	for i := range errs {
		threads.Go(func() { errs[i] = a.work(ctx, epoch) })
	}
	threads.Wait()
	for _, err := range errs {
		if err != nil && !errors.Is(err, errBefore) {
			return err
		}
	}
	return nil
}

func (a *Applier) work(ctx context.Context, epoch wire.Epoch) error {
	for {
		if p, err := a.step(ctx, epoch, ask, math.MaxInt64); err != nil || !p.more {
			return err
		}
	}
}
