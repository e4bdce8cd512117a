package commit

import (
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
	"slices"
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
	// Places is where its rows are. Ties has the shards in whose queues it must have a place besides.
	Places *shard.Map
	Ties   shard.Set
	// Ordered says that a key or a statement may tie later sessions to it, which its leases do not show.
	Ordered bool
	// Hold, if set, vouches for the reads in place of their versions.
	Hold *lease.Hold
	// Steps has all the reads, then the writes in order.
	Steps []Step
	// Replay, if set, is what a synchronous commit writes to the store in place of the steps.
	Replay *Replay

	at shard.ID
	// part says that it is one shard's part of a session, and has a record even if that is empty.
	part bool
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
	return s.part
}

// Shards returns those that the session commits in.
func (s *Session) Shards() shard.Set {
	if s.Places.Shards == 1 {
		return 1
	}
	shards := s.Ties
	for i := range s.Steps {
		if step := &s.Steps[i]; step.Op != wire.Exec {
			shards |= s.Places.Holding(step.Row)
		}
	}
	if shards == 0 && len(s.Steps) > 0 {
		return s.Places.Holding(s.Steps[0].Row)
	}
	return max(shards, 1)
}

// split returns the session's part for each shard, and the shard of each step that is in their records.
func (s *Session) split(shards shard.Set) (parts []Session, order []byte) {
	parts = make([]Session, s.Places.Shards.Len())
	for at := range shards.All() {
		parts[at] = Session{Epoch: s.Epoch, Layout: s.Layout, Hold: s.Hold, at: at, part: true}
	}
	queued := s.queued()
	for _, step := range s.Steps {
		holding := shards.Lowest().Set()
		if step.Op != wire.Exec {
			holding = s.Places.Holding(step.Row)
		}
		step.PerRecord = step.PerRecord || !queued
		for at := range holding.All() {
			if parts[at].Steps = append(parts[at].Steps, step); !step.PerRecord {
				order = append(order, byte(at))
			}
		}
	}
	return parts, order
}

// certain returns a part's writes, as they are run again once nothing can stop them.
func (s Session) certain() Session {
	s.Hold, s.Steps = nil, slices.DeleteFunc(slices.Clone(s.Steps), func(step Step) bool { return step.Op == wire.Read })
	for i := range s.Steps {
		step := &s.Steps[i]
		if step.Checked = true; step.Op == wire.Insert {
			step.Op = wire.Put // its row's absence may have been evicted
		}
	}
	return s
}

func (s *Session) writesRecords() bool {
	return slices.ContainsFunc(s.Steps, func(step Step) bool { return step.PerRecord && step.Op.Stored() })
}
