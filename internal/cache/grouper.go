package cache

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/fault"
)

const (
	// minShare is the size below which a group is not worth a second sender's round trip.
	minShare = 24
	// maxYields bounds how long a sender lets callers that it has woken run first.
	maxYields = 2
)

var errNotSent = fault.Unavailablef("Redis is not answering, so the request was not sent")

// A Grouper sends concurrent requests together. Each of its senders has one group in
// flight at a time, and the requests that arrive meanwhile form the next; another sender
// takes them only if they are many. So a request that is alone waits for nothing.
type Grouper[T any] struct {
	limit   int
	senders int
	running sync.WaitGroup
	wake    chan struct{}
	woken   atomic.Int64 // callers who have their result and have yet to run
	spare   sync.Pool

	mu      sync.Mutex
	waiting []*waiter[T]
	idle    []func([]T) error // the senders with no group in flight
	flying  int
	// lonely says that the last group was one request, and that no other came meanwhile.
	lonely bool
	closed bool
}

type waiter[T any] struct {
	request   T
	weight    int
	done      chan error
	abandoned bool // its caller left while it was in flight
}

// NewGrouper starts a grouper. A group ends with the request that brings its weight to
// the limit. A sender stores each result in its request, and returns the group's error. If
// Redis is out of reach, the requests that are waiting fail too, instead of each group
// finding that out in its turn.
func NewGrouper[T any](limit int, senders ...func([]T) error) *Grouper[T] {
	g := &Grouper[T]{limit: limit, senders: len(senders), wake: make(chan struct{}, 1), idle: senders}
	for range senders {
		g.running.Go(g.run)
	}
	return g
}

// Do returns once the request has its result. After an error the request must be
// left alone, and the error says ErrMaybeRan if it had been sent.
func (g *Grouper[T]) Do(ctx context.Context, request T, weight int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	g.mu.Lock()
	if g.closed {
		g.mu.Unlock()
		return fault.ErrClosed
	}
	// To wake a sender and be woken by it adds about a third to a call. But a caller who may
	// have to leave early cannot be the one who waits for Redis.
	if g.lonely && g.flying+len(g.waiting) == 0 && ctx.Done() == nil {
		send := g.depart(1)
		g.running.Add(1)
		g.mu.Unlock()
		defer g.running.Done()
		g.fly(send, []T{request}, true)
		return nil
	}
	w, ok := g.spare.Get().(*waiter[T])
	if !ok {
		w = &waiter[T]{done: make(chan error, 1)}
	}
	w.request, w.weight = request, weight
	g.waiting = append(g.waiting, w)
	ready := len(g.waiting) == 1 && g.flying == 0 || len(g.waiting) == minShare
	g.mu.Unlock()
	if ready {
		g.signal()
	}

	var err error
	if cancelled := ctx.Done(); cancelled == nil {
		err = <-w.done
	} else {
		select {
		case err = <-w.done:
		case <-cancelled:
			return g.withdraw(w, ctx.Err())
		}
	}
	g.collect(w)
	return err
}

func (g *Grouper[T]) collect(w *waiter[T]) {
	g.woken.Add(-1)
	*w = waiter[T]{done: w.done}
	g.spare.Put(w)
}

func (g *Grouper[T]) withdraw(w *waiter[T], cause error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if i := slices.Index(g.waiting, w); i >= 0 {
		g.waiting = slices.Delete(g.waiting, i, i+1)
		return cause
	}
	select {
	case err := <-w.done:
		g.collect(w)
		return err
	default:
		w.abandoned = true
		return fmt.Errorf("%w (%w)", cause, ErrMaybeRan)
	}
}

func (g *Grouper[T]) signal() {
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

func (g *Grouper[T]) run() {
	var group []*waiter[T]
	var requests []T
	for {
		// Callers who were just woken tend to call again. Letting them run first makes
		// one full group where there would be a group of one and then the rest.
		for i := 0; i < maxYields && g.woken.Load() > 0; i++ {
			runtime.Gosched()
		}
		var send func([]T) error
		var closed bool
		switch group, send, closed = g.take(group[:0]); {
		case closed:
			return
		case send == nil:
			<-g.wake
		default:
			for _, w := range group {
				requests = append(requests, w.request)
			}
			g.fly(send, requests, false)
			g.answer(group)
			clear(requests)
			requests = requests[:0]
		}
	}
}

// take leaves other senders their share, so that Redis works on one group while the
// callers of another run.
func (g *Grouper[T]) take(group []*waiter[T]) (_ []*waiter[T], send func([]T) error, closed bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		g.signal() // for the next sender
		return group, nil, true
	} else if len(g.waiting) == 0 || len(g.idle) == 0 || g.flying > 0 && len(g.waiting) < minShare {
		return group, nil, false // a busy sender will be back for these
	}
	n, share := 0, max(minShare, (g.flying+len(g.waiting)+g.senders-1)/g.senders)
	for weight := 0; n < min(len(g.waiting), share) && weight < g.limit; n++ {
		weight += g.waiting[n].weight
	}
	group = append(group, g.waiting[:n]...)
	if g.waiting = slices.Delete(g.waiting, 0, n); len(g.waiting) > 0 {
		g.signal()
	}
	return group, g.depart(n), false
}

// depart returns the sender for some requests. It needs the lock, as does wakeAll.
func (g *Grouper[T]) depart(requests int) func([]T) error {
	send := g.idle[len(g.idle)-1]
	g.idle, g.flying = g.idle[:len(g.idle)-1], g.flying+requests
	return send
}

// fly sends a group, and takes its sender back.
func (g *Grouper[T]) fly(send func([]T) error, requests []T, byCaller bool) {
	defer func() { // as a caller may recover from a panic in a hook of its own
		g.mu.Lock()
		defer g.mu.Unlock()
		g.idle, g.flying = append(g.idle, send), g.flying-len(requests)
		if g.lonely = len(requests) == 1 && g.flying+len(g.waiting) == 0; byCaller && len(g.waiting) > 0 {
			g.signal()
		}
	}()
	if err := send(requests); errors.Is(err, fault.ErrUnavailable) {
		g.refuseWaiting(errNotSent)
	}
}

func (g *Grouper[T]) answer(group []*waiter[T]) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.wakeAll(group, nil)
}

func (g *Grouper[T]) refuseWaiting(err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.wakeAll(g.waiting, err)
	g.waiting = nil
}

func (g *Grouper[T]) wakeAll(waiters []*waiter[T], err error) {
	for _, w := range waiters {
		if !w.abandoned {
			g.woken.Add(1)
			w.done <- err
		}
	}
}

// Close fails the requests that are waiting, and waits for the groups in flight.
func (g *Grouper[T]) Close() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.refuseWaiting(fault.ErrClosed)
	g.signal()
	g.running.Wait()
}
