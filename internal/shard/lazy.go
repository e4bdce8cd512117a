package shard

import (
	"sync"
	"sync/atomic"
)

// A Lazy has one T for each shard, made when it is first needed, since the number of shards can
// change under a client.
type Lazy[T any] struct {
	make  func(ID) *T
	items [Max]atomic.Pointer[T]

	mu  sync.Mutex
	end func(*T) // set once it is closed
}

// NewLazy returns a Lazy with nothing made.
func NewLazy[T any](maker func(ID) *T) *Lazy[T] { return &Lazy[T]{make: maker} }

// Of returns a shard's T.
func (l *Lazy[T]) Of(id ID) *T {
	if item := l.items[id].Load(); item != nil {
		return item
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	item := l.items[id].Load()
	if item == nil {
		if item = l.make(id); l.end != nil {
			l.end(item)
		}
		l.items[id].Store(item)
	}
	return item
}

// Made returns the shards that have theirs.
func (l *Lazy[T]) Made() (made Set) {
	for id := range ID(Max) {
		if l.items[id].Load() != nil {
			made |= id.Set()
		}
	}
	return made
}

// Close calls end on each T, and on any that is made later.
func (l *Lazy[T]) Close(end func(*T)) {
	l.mu.Lock()
	l.end = end
	made := l.Made()
	l.mu.Unlock()
	_ = made.Each(func(id ID) error { // it has no error to return
		end(l.Of(id))
		return nil
	})
}
