package history

import (
	"fmt"
	"math"
	"time"

	"github.com/cadsdb/cads/internal/shard"
)

const never = Time(math.MaxInt64)

// A History is everything that a run's processes reported, and what was done to Redis.
type History struct {
	// Began is what the times in messages count from.
	Began Time
	// Volatile says that the durability level lets a gap take acknowledged writes.
	Volatile bool
	// Gaps are in order of time.
	Gaps []Gap
	// Shards is how many the namespace has.
	Shards int
	// Rejections is the rejected table in the end, in its order.
	Rejections []Rejection

	pages    map[Page]*page
	reads    []Event
	verdicts map[int][]Event // by process, which makes one such call at a time
}

// A Gap is a stretch in which writes went to a Redis that then lost them, in a failover or a wipe.
type Gap struct {
	// From is when the replicas last had everything. By To, no process could reach that Redis...
	From, To Time
	// ...except Straggler, if it is not 0, which may use the deposed primary up to Bound.
	Straggler int
	Bound     Time
	// Shards are those that it took writes from, if not all. At the memory level the others go on
	// showing their parts of those, up to EpochEnded.
	Shards     shard.Set
	EpochEnded Time
	// Wiped says that the replicas lost the writes too. From is then when the store had everything.
	Wiped bool
}

// end is when the gap closed for a process.
func (g Gap) end(process int) Time {
	if process == g.Straggler {
		return g.Bound
	}
	return g.To
}

// shownUntil is how long a process may see what the gap took.
func (g Gap) shownUntil(process int) Time { return max(g.end(process), g.EpochEnded) }

type page struct {
	id      Page
	process int
	writes  [Slots]write
	stored  [2]int64
}

type write struct {
	outcome    Outcome
	start, end Time
	// known is when it was first known to be committed, by its own call or by a read.
	known Time
	// seen is when the first read that showed it began, in a row that lacks it in the end.
	seen Time
	// rejected says that it is in the rejected table, and dependent that another rejection is the cause.
	rejected, dependent bool
}

// Add takes in an event. Those of one process come in its journal's order.
func (h *History) Add(e Event) {
	switch e.Kind {
	case Write:
		p := h.page(e.Page)
		p.process, p.writes[e.Slot] = e.Process, write{outcome: e.Outcome, start: e.Start, end: e.End, known: never, seen: never}
		if e.Outcome == Acked {
			p.writes[e.Slot].known = e.End
		}
	case Synced, Flushed:
		if h.verdicts == nil {
			h.verdicts = map[int][]Event{}
		}
		h.verdicts[e.Process] = append(h.verdicts[e.Process], e)
	default:
		h.reads = append(h.reads, e)
	}
}

func (h *History) page(id Page) *page {
	if h.pages == nil {
		h.pages = map[Page]*page{}
	}
	if h.pages[id] == nil {
		h.pages[id] = &page{id: id}
	}
	return h.pages[id]
}

// Store is what the store holds in the end, for each design.
type Store [2]struct {
	// Rows has the marks of the legs and the pots, by key.
	Rows map[int64]int64
	// Tokens has the worth of each page's tokens.
	Tokens map[Page]int64
}

// A Report counts what the check found.
type Report struct {
	// Acked writes returned nil. Unknown ones may have committed, and Failed ones must not have.
	Acked   int `json:"acked"`
	Unknown int `json:"unknown"`
	Failed  int `json:"failed"`
	Reads   int `json:"reads"`

	// Lost writes were acknowledged or read, and are not in the store.
	Lost int `json:"lost"`
	// Duplicated writes are in the store more than once.
	Duplicated int `json:"duplicated"`
	// Stale reads show what the rows held at no time during the call.
	Stale int `json:"stale"`
	// Torn counts sessions that the store or a read shows in part.
	Torn int `json:"torn"`
	// Phantom writes are in the store, though they failed or were never made.
	Phantom int `json:"phantom"`

	// Deposed reads were stale, from a deposed primary, and inside the stated bound.
	Deposed int `json:"deposed_reads"`
	// Forfeited writes were lost as the memory level allows.
	Forfeited int `json:"forfeited"`
	// Rejected counts the sessions in the rejected table.
	Rejected int `json:"rejected"`
	// LossReports counts the calls that returned ErrLost, which also means "may have lost".
	LossReports int `json:"loss_reports"`

	// Examples describes the first few violations of each kind.
	Examples []string `json:"-"`
}

// Clean reports whether every promise held.
func (r Report) Clean() bool { return r.Lost+r.Duplicated+r.Stale+r.Torn+r.Phantom == 0 }

const maxExamples = 4

// flag counts n violations.
func (r *Report) flag(count *int, n int, format string, args ...any) {
	if *count < maxExamples {
		r.Examples = append(r.Examples, fmt.Sprintf(format, args...))
	}
	*count += n
}

func (h *History) span(start, end Time) string {
	return fmt.Sprintf("%.3fs to %.3fs", time.Duration(start-h.Began).Seconds(), time.Duration(max(start, end)-h.Began).Seconds())
}

func (p Page) String() string {
	shapes := [8]string{"single", "pair", "mixed", "deposit", "transfer", "relay"}
	return fmt.Sprintf("%s %s page %d", p.Design(0), shapes[p.Shape()], int64(p))
}

func (d Design) String() string { return [...]string{"queue", "per-record"}[d] }
