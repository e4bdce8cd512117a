package commit

import (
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
}

// A Session is a session that is ready to commit.
type Session struct {
	Epoch wire.Epoch
	// Hold, if set, vouches for the reads in place of their versions.
	Hold *lease.Hold
	// Steps has all the reads, then the writes in order.
	Steps []Step
}
