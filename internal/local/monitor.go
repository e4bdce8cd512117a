package local

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A Hint says how the changes to a table reach a process.
type Hint int

// The hints.
const (
	Adaptive Hint = iota // the monitor decides for each row
	Always               // every new value is pushed
	Never                // copies are only invalidated
)

// A copy's heat rises with each read, falls by one with each change from elsewhere, and halves in each
// period. Pushes begin once it is hot, which takes two reads, and end when it is cold. So they go on
// while at least about one change in four is read.
const (
	readHeat, hot, maxHeat = 4, 5, 16
	agePeriod              = time.Second

	// maxWants bounds the entries that one process wants pushed from a shard, and maxDecisions those
	// that one collection tells Redis of.
	maxWants, maxDecisions = 32768, 1000
)

// heat is a period, above eight bits of heat as it was then. Updates that race may be lost.
type heat struct{ state atomic.Int64 }

// add returns the heat after a change to it.
func (h *heat) add(amount int64, now cache.Instant) int64 {
	period, old := int64(now.Sub(0)/agePeriod), h.state.Load()
	level := min(max((old&0xff)>>max(period-old>>8, 0)+amount, 0), maxHeat)
	if state := period<<8 | level; state != old {
		h.state.Store(state)
	}
	return level
}

func (h *heat) read(now cache.Instant) { h.add(readHeat, now) }

// A monitor decides which of a shard's entries the process wants pushed.
type monitor struct {
	wants map[schema.RowID]struct{}
	// decisions has what Redis has yet to be told. Either way, it forgets which version it last sent.
	decisions map[schema.RowID]bool
	aged      cache.Instant
}

func newMonitor() monitor {
	return monitor{wants: map[schema.RowID]struct{}{}, decisions: map[schema.RowID]bool{}}
}

func (m *monitor) decide(id schema.RowID, want bool) {
	if want && len(m.wants) >= maxWants || len(m.decisions) >= 2*maxWants {
		return
	}
	id = schema.RowID(strings.Clone(string(id)))
	if m.decisions[id] = want; want {
		m.wants[id] = struct{}{}
	} else {
		delete(m.wants, id)
	}
}

// judge decides about a copy, or nil, by its heat.
func (m *monitor) judge(id schema.RowID, h *held, hint Hint, now cache.Instant) {
	var level int64
	if h != nil && hint == Adaptive {
		level = h.heat.add(0, now)
	}
	if _, wanted := m.wants[id]; wanted && level == 0 || !wanted && level >= hot {
		m.decide(id, !wanted)
	}
}

// changed notes another process's change. h is the copy, or nil, and known says that the item gave the value.
func (m *monitor) changed(item wire.Item, h *held, known bool, hint Hint, now cache.Instant) {
	if h != nil {
		h.heat.add(-1, now)
	}
	m.judge(item.ID, h, hint, now)
	// A delta without its base, or a push that nobody wants, shows that Redis is mistaken.
	if _, wanted := m.wants[item.ID]; item.Kind == wire.Delta && !known || item.Kind != wire.Dropped && !wanted && hint != Always {
		m.decide(item.ID, wanted)
	}
}

// age gives up, once in a period, the entries that have gone cold with no change to show it.
func (m *monitor) age(peek func(schema.RowID) *held, now cache.Instant) {
	if now.Sub(m.aged) < agePeriod {
		return
	}
	m.aged = now
	for id := range m.wants {
		m.judge(id, peek(id), Adaptive, now)
	}
}

// take returns some of the decisions, for Redis to be told.
func (m *monitor) take() (wanted, unwanted []schema.RowID) {
	for id, want := range m.decisions {
		if len(wanted)+len(unwanted) == maxDecisions {
			break
		} else if delete(m.decisions, id); want {
			wanted = append(wanted, id)
		} else {
			unwanted = append(unwanted, id)
		}
	}
	return wanted, unwanted
}

// putBack undoes take, as far as nothing has been decided since.
func (m *monitor) putBack(lists ...[]schema.RowID) {
	for _, ids := range lists {
		for _, id := range ids {
			_, m.decisions[id] = m.wants[id]
		}
	}
}

// repeat has Redis told of all that is wanted, as it has forgotten.
func (m *monitor) repeat() {
	for id := range m.wants {
		m.decisions[id] = true
	}
}
