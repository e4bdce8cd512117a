// Package wire encodes what CADS keeps in Redis: entries, the stamp that says
// which entries count, and the records of buffered sessions. The Lua scripts
// read the same bytes; docs/architecture.md gives the format.
//
// Its invariant: whatever Redis holds, decoding ends in a value or an error.
package wire

import "errors"

// Format is the version of the Redis layout and of the bookkeeping tables.
const Format = 1

// ErrDamaged reports bytes that are not in the format.
var ErrDamaged = errors.New("damaged data in Redis")
