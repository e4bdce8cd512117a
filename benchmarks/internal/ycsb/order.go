package ycsb

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A keyOrder knows which keys a scan must return, and which it may. Scans consult it without a lock.
type keyOrder struct {
	// firsts has "" and the loaded keys, in order. Each begins a run, of the keys up to the next.
	firsts []string
	runs   []atomic.Pointer[[]*orderedKey]

	inserting sync.Mutex
	acked     atomic.Int64 // how many inserts have been acknowledged
}

type orderedKey struct {
	key string
	// since is the count of acknowledged inserts from which on the key surely exists.
	since atomic.Int64
}

func newKeyOrder(loaded []string) *keyOrder {
	o := &keyOrder{firsts: append([]string{""}, loaded...), runs: make([]atomic.Pointer[[]*orderedKey], 1+len(loaded))}
	slices.Sort(o.firsts)
	o.runs[0].Store(new([]*orderedKey))
	for i := 1; i < len(o.firsts); i++ {
		o.runs[i].Store(&[]*orderedKey{{key: o.firsts[i]}})
	}
	return o
}

func (o *keyOrder) runOf(key string) int {
	i, found := slices.BinarySearch(o.firsts, key)
	if !found {
		i--
	}
	return i
}

func placeIn(run []*orderedKey, key string) int {
	at, _ := slices.BinarySearchFunc(run, key, func(k *orderedKey, key string) int { return strings.Compare(k.key, key) })
	return at
}

// begin notes that a key may exist from now on.
func (o *keyOrder) begin(key string) *orderedKey {
	k, run := &orderedKey{key: key}, &o.runs[o.runOf(key)]
	k.since.Store(math.MaxInt64)
	o.inserting.Lock()
	defer o.inserting.Unlock()
	old := *run.Load()
	at := placeIn(old, key)
	run.Store(new(slices.Concat(old[:at], []*orderedKey{k}, old[at:])))
	return k
}

// acknowledge notes that the scans which start from now on must see a key.
func (o *keyOrder) acknowledge(k *orderedKey) { k.since.Store(o.acked.Add(1)) }

// check judges a scan that has ended, and that started when acked was as given.
func (o *keyOrder) check(from string, limit int, acked int64, got []record) error {
	matched := 0
	for i := o.runOf(from); i < len(o.runs) && matched < limit; i++ {
		run := *o.runs[i].Load()
		for at := placeIn(run, from); at < len(run) && matched < limit; at++ {
			if k := run[at]; matched < len(got) && got[matched].Key == k.key {
				matched++
			} else if k.since.Load() <= acked {
				return fmt.Errorf("the scan of %d from %q does not have %s in its place", limit, from, k.key)
			}
		}
	}
	if matched < len(got) {
		return fmt.Errorf("the scan of %d from %q has %s, which does not belong there", limit, from, got[matched].Key)
	}
	return nil
}
