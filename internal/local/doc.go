// Package local is what one process remembers of entries: copies of them, which spare it trips to
// Redis, and their versions, by which it judges a replica.
//
// Every script that changes or hides an entry announces that to the shard's subscribers, and moves
// the shard's position. A copy carries the position at which it was read. It is known to hold from
// there up to the last position that the process has heard without a gap, and no further. So nothing
// here depends on a message arriving: a process that hears nothing learns nothing, and its copies age.
package local
