// Package mapping answers a cache miss. Applications have no need to import it:
// what it exports takes internal types, and is not part of the supported API.
//
// The mapping is a pinned hash from each row with buffered writes to the last
// group of sessions that wrote it, and each group links to the one before. A miss follows
// those links. It answers from the buffered writes if they say enough, lays them
// over the store's row otherwise, and applies them first as a last resort.
//
// A per-record row has its buffered write in place of those links. A cached query is an entry
// too, whose buffered writes are query result changes. So is a list, with its members beside it.
// [Assess] says which of those a write affects.
//
// The invariant: a miss counts every acknowledged change to its entry exactly once,
// and fills the entry only if no commit has touched it since the miss began.
package mapping
