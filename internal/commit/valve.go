package commit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A Mode is what a write does when the backlog is full.
type Mode int

// The modes.
const (
	WriteThrough Mode = iota
	Wait
	Fail
)

// Limits bound the backlog. Zero is no limit.
type Limits struct {
	Bytes int64
	Age   time.Duration
}

// OfShard returns each shard's share.
func (l Limits) OfShard(e wire.Epoch) Limits {
	if l.Bytes > 0 {
		l.Bytes = max(l.Bytes/int64(e.Shards().Len()), 1)
	}
	return l
}

// memoryPause is how long writes keep away from a Redis that is at maxmemory. It may be for other
// reasons than the backlog, so draining says nothing of when to come back.
const memoryPause = 100 * time.Millisecond

// A valve shuts when Redis refuses a commit for want of room. Then one goroutine makes or awaits
// room, and until it has, no write of the process troubles Redis with an attempt.
type valve struct {
	*Env

	closure atomic.Pointer[closure]
	mu      sync.Mutex // held to begin a closure, and to stop
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// A closure is one spell of a shut valve.
type closure struct {
	cause    error
	relieved chan struct{}
	failure  error // why no room was made; set before relieved is closed
}

func newValve(env *Env) *valve {
	v := &valve{Env: env}
	v.ctx, v.cancel = context.WithCancel(context.Background())
	return v
}

func (v *valve) close() {
	v.mu.Lock()
	v.cancel()
	v.mu.Unlock()
	v.running.Wait()
}

// shut returns the refusal that has shut the valve, if one has.
func (v *valve) shut() error {
	if c := v.closure.Load(); c != nil {
		return shutError{c}
	}
	return nil
}

type shutError struct{ *closure }

func (e shutError) Error() string { return e.cause.Error() }

func (e shutError) Unwrap() error { return e.cause }

// heed shuts the valve if a commit's error calls for it.
func (v *valve) heed(epoch wire.Epoch, err error) {
	if v.Mode == Fail || !errors.Is(err, fault.ErrBacklogFull) {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closure.Load() != nil || v.ctx.Err() != nil {
		return
	}
	c := &closure{cause: err, relieved: make(chan struct{})}
	v.closure.Store(c)
	v.running.Go(func() {
		c.failure = v.relieve(epoch)
		pause := (errors.Is(err, cache.ErrNoMemory) || c.failure != nil) && !errors.Is(c.failure, fault.ErrEpoch) // the next epoch starts afresh
		if pause && v.Mode == WriteThrough {
			close(c.relieved)
		} else {
			defer close(c.relieved) // once the valve is open, for the next write of those who waited
		}
		if pause {
			_ = backoff.Sleep(v.ctx, memoryPause) // it only ends early
		}
		v.closure.Store(nil)
	})
}

// relieve applies the backlog, which a write to the store has to follow; or waits until it is
// well within its limits, so that writes do not meet them again at once.
func (v *valve) relieve(epoch wire.Epoch) error {
	if v.Mode == WriteThrough {
		return v.Applier.Drain(v.ctx, epoch)
	}
	for poll := (backoff.Backoff{Min: 2 * time.Millisecond, Max: 20 * time.Millisecond}); ; {
		if err := poll.Wait(v.ctx); err != nil {
			return err
		}
		all, err := v.Applier.Backlogs(v.ctx, epoch)
		if limits := v.Limits.OfShard(epoch); err != nil || !slices.ContainsFunc(all, func(b bgt.Backlog) bool {
			return limits.Bytes > 0 && b.Bytes > limits.Bytes/4*3 || limits.Age > 0 && b.Age >= limits.Age
		}) {
			return err
		}
	}
}

// wait does what a refused write should. It reports whether that is now to go to the store, or
// else to be tried again.
func (v *valve) wait(ctx context.Context, since time.Time, refusal error) (through bool, err error) {
	c := v.closure.Load()
	if shut, ok := errors.AsType[shutError](refusal); ok {
		c = shut.closure
	}
	var expiry <-chan time.Time // a drain gives up by itself when it stops making progress
	switch left := v.Timeout - time.Since(since); {
	case v.Mode == Fail, v.Mode == Wait && left <= 0, v.ctx.Err() != nil:
		return false, refusal
	case c == nil: // room has been made already
		return v.Mode == WriteThrough, nil
	case v.Mode == Wait:
		expiry = time.After(left)
	}
	select {
	case <-ctx.Done():
		return false, ctx.Err()
	case <-expiry:
		return false, fmt.Errorf("%w; there was no room after Timeout (%v)", refusal, v.Timeout)
	case <-c.relieved:
	}
	if errors.Is(c.failure, fault.ErrEpoch) {
		return false, c.failure
	} else if c.failure != nil {
		return false, fmt.Errorf("%w; making room failed: %s", refusal, c.failure.Error())
	}
	return v.Mode == WriteThrough, nil
}
