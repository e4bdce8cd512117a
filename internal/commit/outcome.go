package commit

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/fault"
)

// An Outcome is Redis's verdict on a session. With any but OK, nothing has changed.
type Outcome byte

// The outcomes, as entries.lua lists them.
const (
	OK       Outcome = 'k'
	Stale    Outcome = 's' // a read is no longer valid
	Busy     Outcome = 'b' // another session holds a lease
	Miss     Outcome = 'm' // an unchecked write needs an entry that is not there
	NotFound Outcome = 'n' // an unchecked update found no row
	Exists   Outcome = 'e' // an unchecked insert found a row
	Unfit    Outcome = 'u' // an unchecked increment may not fit; running it on the row tells why

	// These never leave this package.
	halted Outcome = 'h'
	late   Outcome = 'l' // the shard is in a later round
)

// rank says which of several shards' outcomes counts. A verdict on the session comes before a
// reason to send it again.
func (o Outcome) rank() int {
	return slices.Index([]Outcome{late, halted, Miss, Busy, Stale, NotFound, Exists, Unfit}, o)
}

// An unknownError is ErrOutcomeUnknown. Its cause shows only in the message, so that it
// cannot be taken for one of the errors that mean "not committed". A context's error does match.
type unknownError struct{ cause error }

// Unknown returns ErrOutcomeUnknown for a cause.
func Unknown(cause error) error { return unknownError{cause} }

func (e unknownError) Error() string { return fault.ErrOutcomeUnknown.Error() + ": " + e.cause.Error() }

func (e unknownError) Unwrap() error { return fault.ErrOutcomeUnknown }

func (e unknownError) Is(target error) bool {
	return (target == context.Canceled || target == context.DeadlineExceeded) && errors.Is(e.cause, target)
}
