// Package fault holds the errors that every layer shares. Package writeback
// re-exports and documents them.
package fault

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// The errors that reach applications.
var (
	ErrNotFound       = errors.New("cads: row not found")
	ErrExists         = errors.New("cads: row already exists")
	ErrInvalid        = errors.New("cads: invalid input")
	ErrBacklogFull    = errors.New("cads: backlog full")
	ErrUnavailable    = errors.New("cads: unavailable")
	ErrOutcomeUnknown = errors.New("cads: outcome unknown")
	ErrClosed         = errors.New("cads: client closed")
	ErrRejected       = errors.New("cads: acknowledged writes were rejected")
	ErrLost           = errors.New("cads: acknowledged writes were lost")
)

// ErrEpoch says that Redis is no longer in the epoch that the request named.
// The request changed nothing. It never reaches applications.
var ErrEpoch = errors.New("the epoch has changed")

// ErrLayout says the same of the namespace's layout.
var ErrLayout = errors.New("the layout has changed")

// Invalidf returns an ErrInvalid with a reason.
func Invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

// Unavailablef returns an ErrUnavailable with a reason.
func Unavailablef(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrUnavailable, fmt.Errorf(format, args...))
}

// Unavailable blames a failure on the named service, unless the caller gave up
// first or the failure already has a meaning for the application.
func Unavailable(ctx context.Context, service string, err error) error {
	switch {
	case err == nil, errors.Is(err, ErrInvalid), errors.Is(err, ErrUnavailable), errors.Is(err, ErrClosed):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	}
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		return context.DeadlineExceeded // a socket can see the deadline before the context does
	}
	return Unavailablef("%s: %w", service, err)
}

// Unclassified returns an error with only its message, if it is of a class that would be misread.
func Unclassified(err, class error) error {
	if errors.Is(err, class) {
		return errors.New(err.Error())
	}
	return err
}
