package writeback

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// maxEvents bounds the events that wait for a slow callback.
const maxEvents = 200_000

// events logs and counts what the background work meets, and runs the application's callbacks
// one at a time on a goroutine of their own, so that they can use the client.
type events struct {
	core       *core
	rejections atomic.Int64
	stalled    atomic.Int64 // how many designs' threads are failing

	mu      sync.Mutex
	waiting []func(context.Context)
	idle    chan struct{} // closed once the goroutine has ended; nil if there is none
	ctx     context.Context
	cancel  context.CancelFunc
}

func newEvents(c *core) *events {
	e := &events{core: c}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	return e
}

func (e *events) post(event func(context.Context)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.waiting) == maxEvents {
		return // it is in the log
	}
	if e.waiting = append(e.waiting, event); e.idle == nil {
		e.idle = make(chan struct{})
		go e.deliver()
	}
}

func (e *events) deliver() {
	for {
		e.mu.Lock()
		batch := e.waiting
		if e.waiting = nil; len(batch) == 0 {
			close(e.idle)
			e.idle = nil
			e.mu.Unlock()
			return
		}
		e.mu.Unlock()
		for _, event := range batch {
			if e.ctx.Err() == nil {
				event(e.ctx)
			}
		}
	}
}

// close delivers what is waiting, within ctx and the limit.
func (e *events) close(ctx context.Context, limit time.Duration) {
	defer e.cancel()
	e.mu.Lock()
	idle := e.idle
	e.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-ctx.Done():
		case <-time.After(limit):
		}
	}
}

// rejected hears of a rejection. One of a record shows in the cache until its generation has ended.
func (e *events) rejected(r backend.Rejection, at shard.ID, generation wire.Mark) {
	c, summary := e.core, summarize(r)
	if e.rejections.Add(1); r.Cause == backend.Lost {
		c.config.Logger.Error("Redis has lost part of a session across shards; the rest, and those that depend on it, are kept for the inspector", "id", r.ID)
	} else if r.Cause == "" {
		c.config.Logger.Error("the store refused an acknowledged write; it and those that depend on it are kept for the inspector", "id", r.ID, "reason", r.Reason)
	}
	if c.config.OnRejected == nil {
		return
	}
	e.post(func(ctx context.Context) {
		// The application is told even if these fail.
		if epoch := c.epochs.Current(); epoch.Shards().Has(at) {
			_ = c.applier.CatchUpIn(ctx, epoch, at, wire.Position{Mark: generation})
		}
		if whole, found, _ := c.describe(ctx, backend.RejectionID(summary.ID)); found {
			summary = whole
		}
		c.config.OnRejected(summary)
	})
}

// alarm hears that one design's threads have begun to fail, or with nil that they work again.
func (e *events) alarm(err error) {
	c := e.core
	switch {
	case err != nil:
		e.stalled.Add(1)
		c.config.Logger.Error("buffered writes are not being applied; they are kept, and applying will be tried again", "error", err)
	case e.stalled.Add(-1) == 0:
		c.config.Logger.Info("buffered writes are being applied again")
	default:
		return
	}
	if c.config.OnAlarm != nil {
		e.post(func(context.Context) { c.config.OnAlarm(err) })
	}
}
