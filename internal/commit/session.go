package commit

import (
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A Step is a change, and what Redis needs in order to judge it.
type Step struct {
	wire.Change
	// Version is what a Read saw.
	Version wire.Version
	// Limits has the bound for each increment of an Update.
	Limits []string
	// Checked says that the write is known to succeed if the reads are valid.
	Checked bool
	// PerRecord says that the write, or the one that it follows from, is to a per-record table.
	// On a Read, it says that the session does not depend on the value. Either keeps it out of the queue.
	PerRecord bool
	// Member, in the Void of a list, is all that changes in it: + or -, then the member
	// that joins or leaves.
	Member string
}

// A Session is a session that is ready to commit.
type Session struct {
	Epoch wire.Epoch
	// Layout is the revision by which the session worked out what its writes affect.
	Layout int64
	// Hold, if set, vouches for the reads in place of their versions.
	Hold *lease.Hold
	// Steps has all the reads, then the writes in order.
	Steps []Step
	// Replay, if set, is what Direct writes to the store in place of the steps.
	Replay *Replay
}

// A Replay is a rejection that is being retried.
type Replay struct {
	ID      backend.RejectionID
	Changes []wire.Change
}

// queued reports whether any of the session goes into the queue.
func (s *Session) queued() bool {
	for i := range s.Steps {
		if step := &s.Steps[i]; step.Op != wire.Read && !step.PerRecord {
			return true
		}
	}
	return false
}
