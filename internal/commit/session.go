package commit

import (
	"encoding/binary"
	"fmt"

	"github.com/cadsdb/cads/internal/schema"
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

func (s *Session) record() []byte {
	size := 0
	for i := range s.Steps {
		size += s.Steps[i].Size()
	}
	record := make([]byte, 0, size)
	for i := range s.Steps {
		record = wire.AppendChange(record, s.Steps[i].Change)
	}
	return record
}

// A rowSet numbers the distinct rows of one script call, from 1.
type rowSet struct {
	rows    []schema.RowID
	numbers map[schema.RowID]uint16
}

func (r *rowSet) number(row schema.RowID) uint16 {
	n, ok := r.numbers[row]
	if !ok {
		if r.numbers == nil {
			r.numbers = map[schema.RowID]uint16{}
		}
		r.rows = append(r.rows, row)
		n = uint16(len(r.rows))
		r.numbers[row] = n
	}
	return n
}

func (r *rowSet) reset() {
	clear(r.numbers)
	r.rows = r.rows[:0]
}

// appendPlan encodes what the script needs and the queue does not. It begins with 0,
// or with 1 and the hold. Then each step has its row's number, whether it is
// checked, and the length of what follows: a version, or each limit after its length.
func (s *Session) appendPlan(plan []byte, rows *rowSet) []byte {
	if s.Hold == nil {
		plan = append(plan, 0)
	} else {
		plan = fmt.Appendf(append(plan, 1), "%s%013x", s.Hold.Owner, s.Hold.Grant)
	}
	for i := range s.Steps {
		step := &s.Steps[i]
		plan = append(binary.BigEndian.AppendUint16(plan, rows.number(step.Row)), 0, 0, 0)
		extra := len(plan)
		if step.Checked {
			plan[extra-3] = 1
		}
		plan = append(plan, step.Version...)
		for _, limit := range step.Limits {
			plan = append(append(plan, byte(len(limit))), limit...)
		}
		binary.BigEndian.PutUint16(plan[extra-2:], uint16(len(plan)-extra))
	}
	return plan
}
