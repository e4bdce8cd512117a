// Package epoch keeps Redis and the store on one history.
//
// After a restart, a failover or a wipe, Redis may be behind the store. Every new
// connection therefore checks that the server is the one that the shard was
// opened on, and closes the shard if not. Whoever finds one closed closes the others, and
// begins a new epoch, first in the store and then in Redis.
//
// Its invariant: within an epoch, no session number and no version is used twice,
// and the fence lies between what Redis has trimmed and what it has queued.
package epoch
