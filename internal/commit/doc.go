// Package commit hands sessions to Redis: buffered ones in groups, through one
// script that validates them, updates their entries and appends them to the queue;
// those across shards in parts, one for each; synchronous ones singly, to turn
// their leases golden.
//
// Its invariant: a session is buffered whole or not at all, and at most once
// however often its group is sent.
package commit
