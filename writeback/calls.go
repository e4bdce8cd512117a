package writeback

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/wire"
)

// calls counts the calls in progress, so that Close can wait for them.
type calls struct {
	state   atomic.Int64 // the count, plus closedBit
	drained chan struct{}
	once    sync.Once
}

const closedBit = 1 << 62

func (c *calls) enter() error {
	if c.state.Add(1)&closedBit != 0 {
		c.leave()
		return ErrClosed
	}
	return nil
}

func (c *calls) leave() {
	if c.state.Add(-1) == closedBit {
		c.once.Do(func() { close(c.drained) })
	}
}

// close reports whether it was the first to be called.
func (c *calls) close() bool {
	c.state.Add(1)
	defer c.leave()
	return c.state.Or(closedBit)&closedBit == 0
}

func (c *calls) wait(ctx context.Context, limit time.Duration) error {
	select {
	case <-c.drained: // whether or not ctx has ended
		return nil
	default:
	}
	select {
	case <-c.drained:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(limit):
		return fault.Unavailablef("calls were still in progress after Timeout (%v)", limit)
	}
}

// call runs one of the application's calls, in whichever epoch is current.
func (c *Client) call(ctx context.Context, fn func(wire.Epoch) error) error {
	if err := c.calls.enter(); err != nil {
		return err
	}
	defer c.calls.leave()
	return c.epochs.Do(ctx, fn)
}

// inLayout is call for one that depends on what the namespace has declared.
func (c *Client) inLayout(ctx context.Context, fn func(*layout.View) error) error {
	return c.call(ctx, func(epoch wire.Epoch) error { return c.layouts.Do(ctx, epoch, fn) })
}
