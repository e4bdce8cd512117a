// Package cache is the transport to Redis: the key layout, scripts, the route to a shard's
// primary, retries, and the grouping of concurrent calls into shared round trips.
//
// Its invariant: nothing is sent twice behind the caller's back. A failed request
// either did not run, or its error says ErrMaybeRan.
package cache
