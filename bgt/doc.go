// Package bgt holds the background threads (BGTs), which apply buffered writes to
// the store. Applications need only [Config]; the rest of what it exports takes
// internal types, and is not part of the supported API.
//
// A BGT reads a batch from the front of the queue, merges it into a few multi-row
// statements, and commits those together with a compare-and-set of the fence, the
// queue's row in cads_applied_sessions. Then it trims the queue. One process at a
// time owns the queue, but only to save work: safety rests on the fence alone.
//
// Each shard has a queue and a fence. A batch takes the fronts of all the queues that sessions across
// shards tie together, and moves all their fences. A session that the store refuses takes a repair.
//
// Per-record writes are applied a generation at a time. The threads share its partitions,
// and each partition has a fence of its own, its row in cads_partitions.
//
// The invariant: the store holds exactly the writes up to the fences, each once,
// whichever process dies, stalls or repeats itself.
package bgt
