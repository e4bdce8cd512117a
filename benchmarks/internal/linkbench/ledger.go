package linkbench

import (
	"slices"
	"sync"
	"sync/atomic"
)

// A ledger has what the acknowledged writes may have left in the store. Threads write one row
// at the same time, so that can be the work of any write that no other has surely followed.
type ledger struct {
	clock atomic.Int64

	mu    sync.Mutex
	nodes map[int64]history
	links map[linkKey]history
}

type history struct {
	// last are the writes after whose acknowledgement no acknowledged write began.
	last []write
	// put says that some write gave the row values, and removed that some deleted or hid it.
	put, removed bool
}

type write struct {
	began, acked stamp
	removes      bool
}

func newLedger() *ledger {
	l := &ledger{nodes: map[int64]history{}, links: map[linkKey]history{}}
	l.clock.Store(loadedStamps)
	return l
}

// begin returns the stamp of a write that is about to be sent.
func (l *ledger) begin() stamp { return l.clock.Add(1) }

// ackNode reports whether this is the first write of the node.
func (l *ledger) ackNode(id int64, began stamp, deletes bool) (first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h, written := l.nodes[id]
	l.nodes[id] = h.with(write{began, l.clock.Load(), deletes})
	return !written
}

func (l *ledger) ackLink(k linkKey, began stamp, hides bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.links[k] = l.links[k].with(write{began, l.clock.Load(), hides})
}

func (h history) with(w write) history {
	last := slices.DeleteFunc(h.last, func(earlier write) bool { return earlier.acked < w.began })
	return history{append(last, w), h.put || !w.removes, h.removed || w.removes}
}

// mayHold reports whether the row can have been left with the values of a write.
func (h history) mayHold(at stamp) bool {
	return slices.ContainsFunc(h.last, func(w write) bool { return w.began == at && !w.removes })
}

func (h history) mayBeRemoved() bool {
	return slices.ContainsFunc(h.last, func(w write) bool { return w.removes })
}
