package cache

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/cadsdb/cads/internal/fault"
)

// A Grouper sends concurrent requests together. One group is in flight at a time,
// and the requests that arrive meanwhile form the next, so a request that is alone
// waits for nothing.
type Grouper[T any] struct {
	limit int
	send  func([]T)
	wake  chan struct{}
	ended chan struct{}

	mu      sync.Mutex
	waiting []*waiter[T]
	closed  bool
	spare   sync.Pool
}

type waiter[T any] struct {
	request T
	weight  int
	done    chan error
}

// NewGrouper starts a grouper. send stores each result in its request. A group
// ends with the request that brings its weight to the limit.
func NewGrouper[T any](limit int, send func([]T)) *Grouper[T] {
	g := &Grouper[T]{limit: limit, send: send, wake: make(chan struct{}, 1), ended: make(chan struct{})}
	go g.run()
	return g
}

// Do returns once the request has its result. After an error the request must be
// left alone, and the error says ErrMaybeRan if it had been sent.
func (g *Grouper[T]) Do(ctx context.Context, request T, weight int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w, ok := g.spare.Get().(*waiter[T])
	if !ok {
		w = &waiter[T]{done: make(chan error, 1)}
	}
	w.request, w.weight = request, weight

	g.mu.Lock()
	if g.closed {
		g.mu.Unlock()
		return fault.ErrClosed
	}
	g.waiting = append(g.waiting, w)
	first := len(g.waiting) == 1
	g.mu.Unlock()
	if first {
		g.signal()
	}

	select {
	case err := <-w.done:
		*w = waiter[T]{done: w.done}
		g.spare.Put(w)
		return err
	case <-ctx.Done():
		return g.withdraw(w, ctx.Err())
	}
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
		return err
	default:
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
	defer close(g.ended)
	var group []*waiter[T]
	var requests []T
	for {
		var closed bool
		if group, closed = g.take(group[:0]); len(group) == 0 {
			if closed {
				return
			}
			<-g.wake
			continue
		}
		for _, w := range group {
			requests = append(requests, w.request)
		}
		err := fault.ErrClosed
		if !closed {
			g.send(requests)
			err = nil
		}
		for _, w := range group {
			w.done <- err
		}
		if len(group) > 1 {
			// The callers just woken tend to call again. Letting them run first makes
			// one full group where there would be a group of one and then the rest.
			runtime.Gosched()
		}
		clear(group)
		clear(requests)
		requests = requests[:0]
	}
}

func (g *Grouper[T]) take(group []*waiter[T]) (_ []*waiter[T], closed bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	n := 0
	for weight := 0; n < len(g.waiting) && weight < g.limit; n++ {
		weight += g.waiting[n].weight
	}
	group = append(group, g.waiting[:n]...)
	g.waiting = slices.Delete(g.waiting, 0, n)
	return group, g.closed
}

// Close fails the requests that are waiting, and waits for the group in flight.
func (g *Grouper[T]) Close() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.signal()
	<-g.ended
}
