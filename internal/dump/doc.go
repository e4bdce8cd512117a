// Package dump copies a namespace's buffered writes from Redis to a file, and reads them back.
//
// Its invariant: a file has every write that was pending at one instant, in all shards, unless the
// store has it; and nothing in a file is acted on until all of it has been checked.
package dump
