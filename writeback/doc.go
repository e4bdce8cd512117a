// Package writeback puts Redis in front of a database and lets it absorb writes.
//
// [Open] a [Client], declare each table with [NewTable], and read and write rows
// through the [Table], alone or in a session with [Client.Transact]. A write is
// acknowledged once it is in Redis, and reaches the database a little later. [NewList],
// [NewQuery] and [NewStatement] go beyond single rows. On a Cluster, [ShardBy] keeps the
// rows of a session together.
//
// Calls and sessions are strictly serializable, across processes, on a hit or a
// miss. Every acknowledged change reaches the database once, unless it is reported lost
// ([ErrLost]) or rejected ([ErrRejected]). A session's changes arrive in one transaction,
// except those to [PerRecord] tables. In return, a table is written only through CADS, or
// inside [Table.Outside]. docs/guarantees.md has the promises and their limits.
package writeback
