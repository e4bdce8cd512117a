package writeback

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/linger"
)

// Close refuses new calls, waits for those in progress, applies the backlog unless background
// threads are disabled, and gives the callbacks that are due up to Timeout, all within ctx and at
// most a second more. Whatever is left stays safe in Redis, and the error says why it was left.
// Having drained, it returns ErrRejected or ErrLost as [Client.Flush] does, and otherwise ErrLost if
// the store shows a loss. The store's pool stays open. Further calls wait for the first, and return
// what it did.
func (c *Client) Close(ctx context.Context) error {
	if c.calls.close() {
		c.shutDownAfter(ctx, func() { c.closeErr = c.drain(ctx) })
	}
	select {
	case <-c.closed:
	case <-ctx.Done():
		select {
		case <-c.closed:
		default:
			return ctx.Err()
		}
	}
	return c.closeErr
}

func (c *Client) drain(ctx context.Context) error {
	err := c.calls.wait(ctx, c.config.Timeout)
	if err == nil && !c.config.BGT.Disabled {
		err = c.flush(ctx)
	}
	if err != nil && !errors.Is(err, ErrLost) && !errors.Is(err, ErrRejected) {
		err = fmt.Errorf("cads: closed without draining; buffered writes stay in Redis: %w", cmp.Or(ctx.Err(), err))
		lingering, stop := linger.Within(ctx, time.Second/2, min(c.config.Timeout, 2*time.Second))
		defer stop()
		if lost := c.epochs.LastCheck(lingering); lost != nil { // no later call could tell
			return errors.Join(lost, err)
		}
	}
	return err
}

// shutDownAfter does some last work and releases everything. Once that work or ctx has
// ended, Redis gets a moment more. Then closing its connections ends whatever is still
// waiting on them.
func (c *Client) shutDownAfter(ctx context.Context, work func()) {
	defer close(c.closed)
	hangUp := sync.OnceFunc(c.redis.Close)
	grace := time.AfterFunc(math.MaxInt64, hangUp)
	defer grace.Stop()
	startGrace := sync.OnceFunc(func() { grace.Reset(time.Second) })
	defer context.AfterFunc(ctx, startGrace)()
	telling, stopTelling := linger.For(ctx, time.Second)
	defer stopTelling()
	c.telemetry.Close()
	work()
	startGrace()

	ctx = context.WithoutCancel(ctx)
	if c.epochs != nil {
		c.epochs.Close()
	}
	if c.router != nil {
		c.router.EndWaits()
		c.applier.Stop(ctx)
		c.router.Close(ctx)
	}
	c.closeShortcuts(ctx)
	c.events.close(telling, c.config.Timeout)
	hangUp()
	if c.loader != nil {
		c.loader.Close()
	}
	if c.store != nil {
		_ = c.store.Close()
	}
}
