// Package sqlstore is the one implementation behind the SQL stores, which differ
// only by a Dialect.
//
// Its invariant: values and keys are bound unless they are integers, identifiers are
// always quoted, and a connection goes back to the caller's pool as it was found, or not at all.
package sqlstore
