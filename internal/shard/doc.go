// Package shard says which shard an entry lives in, and runs work on several. A shard is one hash
// tag in Redis, with a queue, leases and a fence of its own.
//
// Its invariant: within an epoch, every process puts an entry in the same shard.
package shard
