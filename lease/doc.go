// Package lease decides which session may read or write a row, and makes the
// others wait their turn. Applications have no need to import it: what it exports
// takes internal types, and is not part of the supported API.
//
//	requested   S held          golden S held   X held
//	S           granted         granted         back off
//	X           voids the S     back off        back off
//
// An S lease is the version of the entry that a session read. It costs no write,
// and a commit voids it by changing the version. Most X leases last only for the
// script that commits. Two kinds are recorded in Redis, and expire by its clock:
// the X leases that a session takes up front when it keeps losing, and the golden
// S and X leases of a session that is committing to the store, or across shards.
//
// The invariant: a session commits only if no other has written its rows since it
// read them, and a golden lease ends only once its session's outcome is settled.
package lease
