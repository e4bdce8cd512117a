// Package failpoint names the durability boundaries, so that tests can kill or
// freeze a process exactly there. Unless a test installs a hook, passing a
// point costs one atomic load.
package failpoint

import "sync/atomic"

// A Point is a place in the protocol.
type Point string

// The points, in the order in which a write passes them.
const (
	AfterLoad    Point = "after-load"    // a miss has read the store and not yet filled the entry
	BeforePart   Point = "before-part"   // a session across shards is about to send one shard its part
	AfterParts   Point = "after-parts"   // every shard has answered
	BeforeFinish Point = "before-finish" // it is about to tell one shard the outcome
	BeforeBegin  Point = "before-begin"  // the changes are ready; the store has seen nothing
	AfterFence   Point = "after-fence"   // inside the transaction, holding the fence or ticket
	BeforeCommit Point = "before-commit" // inside the transaction, after its last statement
	AfterCommit  Point = "after-commit"  // the store has committed; Redis does not know
	AfterReject  Point = "after-reject"  // the store has rejected a session; Redis does not know
	BeforeTrim   Point = "before-trim"   // the entries' mappings are gone; the queue is not yet trimmed
)

// The points of a dump and a restore.
const (
	AfterDumpKey Point = "after-dump-key" // a dump has read one of a shard's keys
	AfterStaging Point = "after-staging"  // Redis has all the writes, where no client sees them
	AfterPlacing Point = "after-placing"  // one more shard has them in place
	AfterRevival Point = "after-revival"  // the store has the epoch that continues them; no shard is open
)

var hook atomic.Pointer[func(Point)]

// Hit passes a point.
func Hit(p Point) {
	if h := hook.Load(); h != nil {
		(*h)(p)
	}
}

// Install makes every Hit in the process call h, until remove is called.
func Install(h func(Point)) (remove func()) {
	hook.Store(&h)
	return func() { hook.Store(nil) }
}
