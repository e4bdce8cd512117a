package commit

import (
	"math/bits"
	"slices"
	"strconv"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// units sorts a group's sessions into the units that Redis judges. They are all in
// flight at once, so any order will do. Lone increments of one field in one direction
// share a unit: if their sum fits, each of them does. They stay sessions of their own
// in the queue.
type units struct {
	list     []unit
	counters map[counter]int // places in list
}

// A unit is one session, or several that increment one field by total.
type unit struct {
	requests []*request
	counter  counter
	total    int64
}

type counter struct {
	row    schema.RowID
	column schema.ColumnID
	limit  string
	down   bool
}

// safeBits returns a number of bits such that no sum from zero to below two to that power
// has passed the limit, or zero if there is none.
func (c counter) safeBits() int {
	const exact = 49 // for Lua, and within what any limit of 16 characters allows
	switch {
	case c.limit == "":
		return 0
	case c.down && (c.limit == "0" || c.limit[0] == '-'), !c.down && len(c.limit) > maxSmall && c.limit[0] != '-':
		return exact
	case c.down:
		return 0
	}
	limit, _ := strconv.ParseUint(c.limit, 10, 64) // zero, if it is negative
	return min(bits.Len64(limit+1)-1, exact)
}

func (u *units) reset() {
	for _, unit := range u.list {
		clear(unit.requests)
	}
	u.list = u.list[:0]
	clear(u.counters)
}

func (u *units) add(r *request) {
	c, delta, ok := asCounter(&r.Session)
	place, shared := u.counters[c]
	if !ok || !shared {
		place = len(u.list)
		u.list = slices.Grow(u.list, 1)[:place+1] // keeping the slice of requests from an earlier group
		u.list[place] = unit{requests: u.list[place].requests[:0], counter: c}
	}
	if ok && !shared {
		if u.counters == nil {
			u.counters = map[counter]int{}
		}
		u.counters[c] = place
	}
	unit := &u.list[place]
	unit.requests, unit.total = append(unit.requests, r), unit.total+delta
}

// asCounter recognises a session that only adds a small integer to one field.
func asCounter(s *Session) (c counter, delta int64, ok bool) {
	step := &s.Steps[0]
	if len(s.Steps) > 1 || s.Hold != nil || step.Op != wire.Update || len(step.Limits) != 1 {
		return c, 0, false
	}
	for f := range step.Fields.All() {
		if !f.Inc || len(f.Text) > maxSmall {
			return c, 0, false
		}
		delta, err := strconv.ParseInt(f.Text, 10, 64)
		if err == nil && f.Size() == len(step.Fields) {
			return counter{step.Row, f.Column, step.Limits[0], delta < 0}, delta, true
		}
	}
	return c, 0, false
}
