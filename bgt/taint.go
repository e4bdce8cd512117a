package bgt

import (
	"fmt"
	"maps"
	"slices"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// maxTouched is the number of entries beyond which their families are dropped in their place.
const maxTouched = 10_000

// A taint follows what rejected sessions wrote through the rest of the queue, to find the sessions
// that depend on it.
type taint struct {
	refused map[wire.Seq]bool     // the sessions that the store refused
	earlier map[wire.Seq]wire.Seq // those that are condemned already, and no longer show anywhere

	stains   map[schema.RowID]*stain
	written  map[schema.RowID]bool
	verdicts []any // as condemn.lua takes them
	// blind says that a refused session could not be read, so that it may show in any entry.
	blind bool
}

// A stain is what an entry still has of rejected writes.
type stain struct {
	cause wire.Seq
	// existence says that they made or removed the row, so that even a blind write depends on them.
	existence bool
	made      bool              // a Put may have made it, which only another Put or a Delete settles
	lasting   bool              // it is on a list or a query, where no later write washes it out
	columns   []schema.ColumnID // those that have not been overwritten since
}

func (t *taint) follow(sessions []wire.Session) {
	for _, s := range sessions {
		if _, gone := t.earlier[s.Seq]; gone {
			continue
		}
		cause := t.causeOf(s)
		if t.refused[s.Seq] {
			cause, t.blind = s.Seq, t.blind || s.Damaged
		}
		if cause > 0 {
			t.verdicts = append(t.verdicts, fmt.Sprintf("%d:%d", s.Seq, cause))
		}
		for _, c := range s.Changes {
			switch {
			case c.Op == wire.Read, c.Op == wire.Exec:
			case cause > 0:
				t.spread(c, cause)
			default:
				t.wash(c)
			}
		}
	}
}

// causeOf returns the rejected session that one depends on, or zero.
func (t *taint) causeOf(s wire.Session) wire.Seq {
	if len(t.stains) == 0 {
		return 0
	}
	var replaced []schema.RowID // by its own earlier steps
	for _, c := range s.Changes {
		own := t.stains[c.Row]
		switch whole := t.stains[c.Row.Family().Whole()]; {
		case c.Op == wire.Read && whole != nil:
			return whole.cause
		case own == nil:
		case c.Op == wire.Put, c.Op == wire.Delete:
			replaced = append(replaced, c.Row)
		case c.Op == wire.Read, own.existence && c.Op.Stored() && !slices.Contains(replaced, c.Row):
			return own.cause
		}
	}
	return 0
}

func (t *taint) spread(c wire.Change, cause wire.Seq) {
	if t.stains == nil {
		t.stains, t.written = map[schema.RowID]*stain{}, map[schema.RowID]bool{}
	}
	if t.written[c.Row] = true; c.Op == wire.Void && c.Row.OfTable() {
		return // a statement's rows are not read again until it has been applied or rejected
	}
	s := t.stains[c.Row]
	if s == nil {
		s = &stain{}
		t.stains[c.Row] = s
	}
	s.cause, s.existence, s.lasting = cause, s.existence || c.Op == wire.Insert || c.Op == wire.Delete, s.lasting || !c.Op.Stored()
	for f := range c.Fields.All() {
		if !slices.Contains(s.columns, f.Column) {
			s.columns = append(s.columns, f.Column)
		}
	}
	s.made = s.made || c.Op == wire.Put
}

// wash takes out of a stain what a session that is kept has overwritten.
func (t *taint) wash(c wire.Change) {
	s := t.stains[c.Row]
	if s == nil || s.lasting || !c.Op.Stored() {
		return
	}
	if c.Op == wire.Delete {
		delete(t.stains, c.Row)
		return
	}
	s.columns = slices.DeleteFunc(s.columns, func(id schema.ColumnID) bool {
		f, found := c.Fields.Find(id)
		return found && !f.Inc
	})
	if c.Op == wire.Put {
		s.existence, s.made = false, false
	}
	if len(s.columns) == 0 && !s.existence && !s.made {
		delete(t.stains, c.Row)
	}
}

// touched returns the entries to drop.
func (t *taint) touched() []schema.RowID {
	if len(t.written) <= maxTouched {
		return slices.Collect(maps.Keys(t.written))
	}
	families := map[schema.RowID]bool{}
	for id := range t.written {
		families[id.Family().Whole()] = true
	}
	return slices.Collect(maps.Keys(families))
}
