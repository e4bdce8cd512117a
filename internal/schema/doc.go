// Package schema describes tables and turns input into canonical values.
//
// Its invariant: a canonical value is one that the store keeps unchanged. What
// the store would round, trim or rewrite is done here first, and what it would
// refuse is refused here, so the cache and the store cannot disagree.
package schema
