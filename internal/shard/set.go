package shard

import (
	"errors"
	"iter"
	"math/bits"
	"sync"

	"github.com/cadsdb/cads/internal/fault"
)

// Max is the most shards that a namespace can have.
const Max = 64

// An ID numbers a namespace's shards, from zero.
type ID uint8

// A Set is some shards.
type Set uint64

// First returns the shards below n.
func First(n int) Set { return 1<<n - 1 }

// Set returns the set of one shard.
func (id ID) Set() Set { return 1 << id }

// Has reports whether a shard is in the set.
func (s Set) Has(id ID) bool { return s&id.Set() != 0 }

// Len returns how many shards it has.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// Lowest returns the first shard of a set that is not empty.
func (s Set) Lowest() ID { return ID(bits.TrailingZeros64(uint64(s))) }

// All yields the shards in order.
func (s Set) All() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for rest := s; rest != 0 && yield(rest.Lowest()); {
			rest &= rest - 1
		}
	}
}

// Each runs fn for all the shards at once, and returns one of the errors. A change of epoch comes
// first, as following it may cure the others.
func (s Set) Each(fn func(ID) error) error {
	switch s.Len() {
	case 0:
		return nil
	case 1:
		return fn(s.Lowest())
	}
	var errs [Max]error
	var others sync.WaitGroup
	for id := range (s & (s - 1)).All() {
		others.Go(func() { errs[id] = fn(id) })
	}
	errs[s.Lowest()] = fn(s.Lowest())
	others.Wait()
	var first error
	for _, err := range errs {
		if first == nil || errors.Is(err, fault.ErrEpoch) {
			first = err
		}
	}
	return first
}
