package bgt

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// maxTouched is the number of entries beyond which their families are dropped in their place.
const maxTouched = 10_000

// A taint follows what rejected sessions wrote through the queues, to find the sessions that
// depend on it.
type taint struct {
	refused map[string]string // by name, the sessions that the store has refused, and why
	tally   backend.Tally     // the last that is in use
	fresh   []backend.Rejection
	begun   bool // the store has a rejection that Redis has not acted on
	// cleansed has, by shard, when repairs that did not end have dropped entries.
	cleansed []epoch.Cleansings

	stains  map[spot]stain
	written map[schema.RowID]shard.Set // and the shards that each is in
	// blind says that a rejected session could not be read, so that it may show in any entry.
	blind bool
}

// A spot is an entry, or a family's entries in one shard.
type spot struct {
	at shard.ID
	id schema.RowID
}

func newTaint() *taint {
	return &taint{refused: map[string]string{}, stains: map[spot]stain{}, written: map[schema.RowID]shard.Set{}, cleansed: make([]epoch.Cleansings, shard.Max)}
}

// clone returns a taint to follow on with, in case a transaction commits. The entries written
// are shared, as dropping too many does no harm.
func (t *taint) clone() *taint {
	next := *t
	next.stains = maps.Clone(t.stains)
	return &next
}

// A stain is what an entry still has of rejected writes.
type stain struct {
	cause backend.RejectionID
	last  wire.Seq // of the last of them, in the entry's queue
	// existence says that they made or removed the row, so that even a blind write depends on them.
	existence bool
	made      bool              // a Put may have made it, which only another Put or a Delete settles
	lasting   bool              // it is on a list or a query, where no later write washes it out
	columns   []schema.ColumnID // those that have not been overwritten since
}

// nameOf returns what tells a session from all others in the queues.
func nameOf(s *wire.Session) string {
	if s.Joint != nil {
		return "x" + s.Joint.Token
	}
	return fmt.Sprintf("q%02dn%d", s.Shard, s.Seq)
}

// sift follows the next sessions, and sorts them into those that are kept and rejections.
func (t *taint) sift(sessions []wire.Session) (kept []wire.Session, rejections []backend.Rejection) {
	for i := range sessions {
		s := &sessions[i]
		var r backend.Rejection
		if r.Cause = t.causeOf(s); isLost(*s) {
			r.Cause, r.Reason = backend.Lost, "Redis lost its part in another shard; these are the changes that were left"
		} else if r.Cause != "" {
			r.Reason = "it depends on what " + string(r.Cause) + " wrote"
		} else if r.Reason = t.refused[nameOf(s)]; r.Reason == "" {
			kept = append(kept, *s)
			t.follow(s, "")
			continue
		}
		t.tally++
		r.ID, r.Time, r.Record = backend.SessionID(t.tally, nameOf(s)), time.Now(), s.Record
		if s.Joint != nil && !s.Damaged {
			r.Record, _, _ = wire.NextRecord(string(wire.AppendSession(nil, slices.Values(s.Changes))))
		}
		// A session that wrote nothing here has nothing to keep.
		if t.follow(s, r.Root()); slices.ContainsFunc(s.Changes, func(c wire.Change) bool { return c.Op != wire.Read }) || s.Damaged {
			rejections = append(rejections, r)
		}
	}
	return kept, rejections
}

// recollect follows a session, or a part of one, that has been applied or rejected before.
func (t *taint) recollect(s *wire.Session, roots map[string]backend.RejectionID) {
	if root := roots[nameOf(s)]; root != "" || !isLost(*s) { // a part with no state may have been aborted
		t.follow(s, root)
	}
}

// follow takes in a session that is rejected for a cause, or with none, is kept.
func (t *taint) follow(s *wire.Session, cause backend.RejectionID) {
	t.blind = t.blind || cause != "" && s.Damaged
	for i, c := range s.Changes {
		switch in := s.PlaceOf(i); {
		case c.Op == wire.Read, c.Op == wire.Exec:
		case cause != "":
			t.written[c.Row] |= in.Shard.Set()
			t.spread(in, c, cause)
		default:
			t.wash(spot{in.Shard, c.Row}, c)
		}
	}
}

// causeOf returns the rejection that a session depends on, if any.
func (t *taint) causeOf(s *wire.Session) backend.RejectionID {
	if len(t.stains) == 0 {
		return ""
	}
	var replaced []schema.RowID // by its own earlier steps
	for i, c := range s.Changes {
		in := s.PlaceOf(i)
		own := t.visible(in, c.Row)
		switch whole := t.visible(in, c.Row.Family().Whole()); {
		case c.Op == wire.Read && whole.cause != "":
			return whole.cause
		case own.cause == "":
		case c.Op == wire.Put, c.Op == wire.Delete:
			replaced = append(replaced, c.Row)
		case c.Op == wire.Read, own.existence && c.Op.Stored() && !slices.Contains(replaced, c.Row):
			return own.cause
		}
	}
	return ""
}

// visible returns an entry's stain, unless that had been dropped from the cache before a place in its queue.
func (t *taint) visible(from wire.Place, id schema.RowID) stain {
	if found := t.stains[spot{from.Shard, id}]; !t.cleansed[from.Shard].Hide(found.last, from.Seq) {
		return found
	}
	return stain{}
}

func (t *taint) spread(in wire.Place, c wire.Change, cause backend.RejectionID) {
	if c.Op == wire.Void && c.Row.OfTable() {
		return // a statement's rows are not read again until it has been applied or rejected
	}
	on := spot{in.Shard, c.Row}
	s := t.visible(in, c.Row)
	s.columns = slices.Clip(s.columns) // a clone has them too
	s.cause, s.existence, s.lasting = cause, s.existence || c.Op == wire.Insert || c.Op == wire.Delete, s.lasting || !c.Op.Stored()
	for f := range c.Fields.All() {
		if !slices.Contains(s.columns, f.Column) {
			s.columns = append(s.columns, f.Column)
		}
	}
	s.made, s.last = s.made || c.Op == wire.Put, max(s.last, in.Seq)
	t.stains[on] = s
}

// wash takes out of a stain what a session that is kept has overwritten.
func (t *taint) wash(on spot, c wire.Change) {
	s := t.stains[on]
	if s.cause == "" || s.lasting || !c.Op.Stored() {
		return
	}
	if c.Op == wire.Delete {
		delete(t.stains, on)
		return
	}
	s.columns = slices.DeleteFunc(slices.Clone(s.columns), func(id schema.ColumnID) bool {
		f, found := c.Fields.Find(id)
		return found && !f.Inc
	})
	if c.Op == wire.Put {
		s.existence, s.made = false, false
	}
	if t.stains[on] = s; len(s.columns) == 0 && !s.existence && !s.made {
		delete(t.stains, on)
	}
}

// touched returns the entries to drop in a shard.
func (t *taint) touched(at shard.ID) []schema.RowID {
	ids := map[schema.RowID]bool{}
	for id, in := range t.written {
		if len(t.written) > maxTouched {
			id = id.Family().Whole()
		}
		if in.Has(at) {
			ids[id] = true
		}
	}
	return slices.Collect(maps.Keys(ids))
}
