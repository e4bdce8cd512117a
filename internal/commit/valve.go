package commit

import (
	"context"
	"errors"
	"fmt"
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

// memoryPause is how long writes keep away from a Redis that is at maxmemory. It may be for other
// reasons than the backlog, so draining says nothing of when to come back.
const memoryPause = 100 * time.Millisecond

// A Valve shuts when Redis refuses a commit for want of room. Then one goroutine makes or awaits
// room, and until it has, no write of the process troubles Redis with an attempt.
type Valve struct {
	applier *bgt.Applier
	limits  Limits
	mode    Mode
	timeout time.Duration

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

// NewValve returns an open valve. A write waits for room for up to timeout.
func NewValve(applier *bgt.Applier, limits Limits, mode Mode, timeout time.Duration) *Valve {
	v := &Valve{applier: applier, limits: limits, mode: mode, timeout: timeout}
	v.ctx, v.cancel = context.WithCancel(context.Background())
	return v
}

// Close ends the valve's work.
func (v *Valve) Close() {
	v.mu.Lock()
	v.cancel()
	v.mu.Unlock()
	v.running.Wait()
}

// shut returns the refusal that has shut the valve, if one has.
func (v *Valve) shut() error {
	if c := v.closure.Load(); c != nil {
		return shutError{c}
	}
	return nil
}

type shutError struct{ *closure }

func (e shutError) Error() string { return e.cause.Error() }

func (e shutError) Unwrap() error { return e.cause }

// heed shuts the valve if a commit's error calls for it.
func (v *Valve) heed(epoch wire.Epoch, err error) {
	if v.mode == Fail || !errors.Is(err, fault.ErrBacklogFull) {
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
		if c.failure = v.relieve(epoch); v.mode == WriteThrough {
			close(c.relieved)
		} else {
			defer close(c.relieved)
		}
		if errors.Is(err, cache.ErrNoMemory) || c.failure != nil {
			_ = backoff.Sleep(v.ctx, memoryPause) // it only ends early
		}
		v.closure.Store(nil)
	})
}

// relieve applies the backlog, which a write to the store has to follow; or waits until it is
// well within its limits, so that writes do not meet them again at once.
func (v *Valve) relieve(epoch wire.Epoch) error {
	if v.mode == WriteThrough {
		return v.applier.Drain(v.ctx, epoch)
	}
	for poll := (backoff.Backoff{Min: 2 * time.Millisecond, Max: 20 * time.Millisecond}); ; {
		if err := poll.Wait(v.ctx); err != nil {
			return err
		}
		b, err := v.applier.Backlog(v.ctx, epoch)
		if err != nil || (v.limits.Bytes == 0 || b.Bytes <= v.limits.Bytes/4*3) && (v.limits.Age == 0 || b.Age < v.limits.Age) {
			return err
		}
	}
}

// wait does what a refused write should. It reports whether that is now to go to the store, or
// else to be tried again.
func (v *Valve) wait(ctx context.Context, since time.Time, refusal error) (through bool, err error) {
	c := v.closure.Load()
	if shut, ok := errors.AsType[shutError](refusal); ok {
		c = shut.closure
	}
	var expiry <-chan time.Time // a drain gives up by itself when it stops making progress
	switch left := v.timeout - time.Since(since); {
	case v.mode == Fail, v.mode == Wait && left <= 0, v.ctx.Err() != nil:
		return false, refusal
	case c == nil: // room has been made already
		return v.mode == WriteThrough, nil
	case v.mode == Wait:
		expiry = time.After(left)
	}
	select {
	case <-ctx.Done():
		return false, ctx.Err()
	case <-expiry:
		return false, fmt.Errorf("%w; there was no room after Timeout (%v)", refusal, v.timeout)
	case <-c.relieved:
	}
	if errors.Is(c.failure, fault.ErrEpoch) {
		return false, c.failure
	} else if c.failure != nil {
		return false, fmt.Errorf("%w; making room failed: %s", refusal, c.failure.Error())
	}
	return v.mode == WriteThrough, nil
}
