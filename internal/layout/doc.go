// Package layout keeps a client up with what its namespace has declared: each table's design,
// and the lists, queries and statements. The store holds that under a revision, and Redis
// holds the revision.
//
// Its invariant: Redis takes a write only from a client that knows the present revision, and a
// list or a query is not loaded until the store has every write made without knowing of it.
package layout
