package writeback

import "github.com/cadsdb/cads/internal/fault"

// Errors about the call itself. Nothing was committed. Test for them with errors.Is.
var (
	// ErrNotFound says that the row does not exist.
	ErrNotFound = fault.ErrNotFound
	// ErrExists says that a row with this key exists, or with the same value in another unique index.
	ErrExists = fault.ErrExists
	// ErrInvalid says that the input cannot work. The message names the column or
	// option, and the reason.
	ErrInvalid = fault.ErrInvalid
)

// Errors about the system. Nothing was committed, and the call may work later.
var (
	// ErrBacklogFull says that the backlog is at its limit, or Redis at maxmemory.
	ErrBacklogFull = fault.ErrBacklogFull
	// ErrUnavailable says that Redis or the store could not be reached, or that the
	// call waited for longer than Config.Timeout.
	ErrUnavailable = fault.ErrUnavailable
	// ErrClosed says that Close has been called.
	ErrClosed = fault.ErrClosed
)

// ErrOutcomeUnknown is the one error after which a write may have committed: the
// commit was sent, and its answer could not be learned in time.
var ErrOutcomeUnknown = fault.ErrOutcomeUnknown

// Errors about writes that were acknowledged earlier.
var (
	// ErrRejected says that the store has refused buffered writes, for a constraint that could
	// not be checked in advance. They wait for the [Inspector], and all others go on.
	ErrRejected = fault.ErrRejected
	// ErrLost says, once, that Redis lost or may have lost writes of this client that
	// the store did not have yet.
	ErrLost = fault.ErrLost
)
