package commit

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A plan is what rows.lua needs and the queue does not, laid out so that the script
// never parses the records. Numbers are big-endian; their sizes are in brackets.
//
//	plan  how many rows, from the first, have entries that matter [2], a hint and a unit for each unit
//	hint  its own size [1], and for shortcuts.lua: row [1], column [1], safe bits [1], delta + 2^23 [3],
//	      sessions [1], its size with the unit's [1], the records' size [2]
//	unit  its own size [4], its records' size [4], sessions for the queue [2], held [1], the hold, steps
//	step  operation [1], flags [1], row [2], id size [2], fields size [3], extra size [3], extra
//	item  column [2], field size [3], kind [1], delta size [1], limit size [1], delta, limit
//
// A Put's hint has no safe bits, and in place of the delta, where its fields begin in its record.
// A read's extra is its version, an update's is an item for each field, and that of a change
// to a list is its Member. A step that is not in the records has its fields after its extra.
//
// Redis keeps the plan of a prepared part, so this layout belongs to the stored format.
type plan struct {
	text, records []byte
	rows          []schema.RowID
	numbers       map[schema.RowID]int // from 1
}

// The flags of a step.
const (
	flagChecked    = 1
	flagUnrecorded = 2
	flagIncrements = 4 // set only with flagUnrecorded
)

// The kinds of item.
const (
	itemSet = iota
	itemSmallUp
	itemSmallDown
	itemExact
)

// maxSmall is the length of an integer that Lua can add to another such.
const maxSmall = 15

func (p *plan) reset() {
	clear(p.numbers)
	p.text, p.records, p.rows = p.text[:0], p.records[:0], p.rows[:0]
	if cap(p.records) > 2*maxGroupWeight {
		p.records = nil
	}
}

func (p *plan) number(row schema.RowID) int {
	n, ok := p.numbers[row]
	if !ok {
		if p.numbers == nil {
			p.numbers = map[schema.RowID]int{}
		}
		p.rows = append(p.rows, row)
		n = len(p.rows)
		p.numbers[row] = n
	}
	return n
}

// put appends a number of some bytes, and returns where it is.
func (p *plan) put(size, n int) (at int) {
	at = len(p.text)
	for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
		p.text = append(p.text, byte(n>>shift))
	}
	return at
}

// patch overwrites a number that put left room for.
func (p *plan) patch(at, size, n int) {
	for i := range size {
		p.text[at+i] = byte(n >> (8 * (size - 1 - i)))
	}
}

// write lays out the units.
func (p *plan) write(units []unit) {
	for _, u := range units {
		for i, steps := 0, u.requests[0].Steps; i < len(steps); i++ {
			if op := steps[i].Op; op != wire.Put && op != wire.Delete && (op != wire.Void || steps[i].Member != "") {
				p.number(steps[i].Row)
			}
		}
	}
	p.put(2, len(p.rows))
	for _, u := range units {
		p.unit(u)
	}
}

// planOf lays out one session.
func planOf(s Session) *plan {
	var p plan
	p.write([]unit{{requests: []*request{{Session: s}}}})
	return &p
}

func (p *plan) unit(u unit) {
	recordsAt, queued := len(p.records), 0
	for _, r := range u.requests {
		if r.queued() {
			p.record(r.Steps)
			queued++
		}
	}
	total := ""
	if len(u.requests) > 1 {
		total = strconv.FormatInt(u.total, 10)
	}
	hint := p.hint(u, len(p.records)-recordsAt)
	s, start := u.requests[0], p.put(4, 0)
	p.put(4, len(p.records)-recordsAt)
	p.put(2, queued)
	if s.Hold == nil || s.Hold.Grants[s.at] == 0 {
		p.put(1, 0)
	} else {
		p.put(1, 1)
		p.text = fmt.Appendf(p.text, "%s%013x", s.Hold.Owner, s.Hold.Grants[s.at])
	}
	for i := range s.Steps {
		p.step(&s.Steps[i], total, queued > 0 && !s.Steps[i].PerRecord)
	}
	if p.patch(start, 4, len(p.text)-start); hint > 0 {
		p.patch(hint+8, 1, len(p.text)-hint) // one step of one small item is short
	}
}

func (p *plan) record(steps []Step) {
	p.records = wire.AppendSession(p.records, func(yield func(wire.Change) bool) {
		for i := range steps {
			if !steps[i].PerRecord && !yield(steps[i].Change) {
				return
			}
		}
	})
}

// hint appends what shortcuts.lua needs, if the unit is a lone Put or a counter, and its numbers fit.
// It returns where that is, or zero.
func (p *plan) hint(u unit, recordsSize int) (at int) {
	const size, deltaBias = 11, 1 << 23
	s, c := u.requests[0], u.counter
	row, safeBits, number := 0, c.safeBits(), int(u.total)+deltaBias
	switch {
	case safeBits > 0 && max(u.total, -u.total) < deltaBias:
		row = p.number(c.row)
	case len(s.Steps) == 1 && s.Steps[0].Op == wire.Put && s.Hold == nil:
		row, number = p.number(s.Steps[0].Row), recordsSize-len(s.Steps[0].Fields)
	}
	if row == 0 || s.part || recordsSize == 0 || max(row, int(c.column), len(u.requests)) > 255 || recordsSize >= 1<<16 {
		p.put(1, 1)
		return 0
	}
	at = len(p.text)
	p.text = append(p.text, size, byte(row), byte(c.column), byte(safeBits))
	p.put(3, number)
	p.text = append(p.text, byte(len(u.requests)), 0)
	p.put(2, recordsSize)
	return at
}

// step appends a step. total, if it is not empty, replaces the amount of its increment.
func (p *plan) step(step *Step, total string, recorded bool) {
	var flags byte
	if step.Checked {
		flags = flagChecked
	}
	if !recorded {
		if flags |= flagUnrecorded; len(step.Limits) > 0 {
			flags |= flagIncrements
		}
	}
	p.text = append(p.text, byte(step.Op), flags)
	p.put(2, p.number(step.Row))
	p.put(2, len(step.Row))
	p.put(3, len(step.Fields))
	extra := p.put(3, 0)
	p.text = append(append(p.text, step.Version...), step.Member...)
	if limits := step.Limits; step.Op == wire.Update {
		for f := range step.Fields.All() {
			p.put(2, int(f.Column))
			p.put(3, f.Size())
			if !f.Inc {
				p.text = append(p.text, itemSet, 0, 0)
				continue
			}
			if total != "" {
				f.Text = total
			}
			p.text = append(append(append(p.text, itemKind(f.Text), byte(len(f.Text)), byte(len(limits[0]))), f.Text...), limits[0]...)
			limits = limits[1:]
		}
	}
	if p.patch(extra, 3, len(p.text)-extra-3); !recorded {
		p.text = append(p.text, step.Fields...)
	}
}

func itemKind(delta string) byte {
	switch {
	case len(delta) > maxSmall || strings.Contains(delta, "."):
		return itemExact
	case delta[0] == '-':
		return itemSmallDown
	}
	return itemSmallUp
}
