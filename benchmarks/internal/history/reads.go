package history

import "fmt"

// noteSightings makes each read count as an acknowledgement of what it shows, so that no later
// read may take it back.
func (c *checker) noteSightings() {
	for _, r := range c.reads {
		if r.Kind != Read {
			continue
		}
		p := c.page(r.Page)
		for slot := range Slots {
			w := &p.writes[slot]
			for leg := range r.Page.Legs() {
				if times(r.Values[leg], slot) == 0 {
					continue
				}
				if w.known = min(w.known, r.End); times(p.stored[leg], slot) == 0 {
					w.seen = min(w.seen, r.Start)
				}
			}
		}
	}
}

func (c *checker) checkReads() {
	c.Reads = len(c.reads)
	for _, r := range c.reads {
		switch r.Kind {
		case ReadPot:
			if least, most := c.pots[r.Page][r.Slot].bounds(r.Start, r.End); r.Values[0] < least {
				c.stale(r.Process, r.Start, r.End, "%v pot %d held %d, and not %d or more", Design(r.Page), r.Slot, r.Values[0], least)
			} else if r.Values[0] > most {
				c.flag(&c.Stale, 1, "stale: %v pot %d held %d after at most %d deposits, from %s", Design(r.Page), r.Slot, r.Values[0], most, c.span(r.Start, r.End))
			}
		case ReadSQL:
			if r.Page.Atomic() && r.Values[0] != r.Values[1] {
				c.flag(&c.Torn, 1, "torn: the store showed %o of %v from %s", r.Values[:2], r.Page, c.span(r.Start, r.End))
			}
		default:
			c.checkRead(r, c.page(r.Page))
		}
	}
}

func (c *checker) checkRead(r Event, p *page) {
	flag := func(count *int, what string) {
		c.flag(count, 1, "%s: process %d read %o of %v from %s", what, r.Process, r.Values, p.id, c.span(r.Start, r.End))
	}
	missing, legs := -1, p.id.Legs()
	for slot := range Slots {
		w := &p.writes[slot]
		for leg := range legs {
			shown, stored := times(r.Values[leg], slot), times(p.stored[leg], slot) > 0
			switch {
			case shown == 0 && stored && w.known < r.Start:
				missing = slot
			case shown == 0:
			case shown > 1 || w.outcome != Acked && w.outcome != Unknown || w.start > r.End:
				flag(&c.Stale, fmt.Sprintf("stale, with write %d more often than it was made", slot))
				return
			case !stored:
				if g, ok := c.gapOf(p, w); ok && r.Start > g.shownUntil(r.Process) {
					flag(&c.Stale, fmt.Sprintf("stale, with write %d after it was lost", slot))
					return
				}
			}
		}
		if times(r.Values[0], slot) != times(r.Values[legs-1], slot) && !c.mayTear(p, w) {
			flag(&c.Torn, "torn")
			return
		}
	}
	want := tokensAfter(r.Values[0])
	switch {
	case (r.Values[0]|r.Values[legs-1])>>(3*Slots) != 0:
		flag(&c.Stale, "stale, with a value that nobody wrote")
	case p.id.Shape() == Relay && (r.Values[1] != r.Values[2] || r.Values[1] != want && !c.mayTearAny(p)):
		flag(&c.Stale, "stale, as the row, the list and the query disagree")
	case missing >= 0:
		c.stale(r.Process, r.Start, r.End, "%o of %v lacks write %d, known since %s", r.Values, p.id, missing,
			c.span(p.writes[missing].start, p.writes[missing].known))
	}
}

// stale counts a read that is behind, apart if a deposed primary may have served it.
func (c *checker) stale(process int, start, end Time, format string, args ...any) {
	for _, g := range c.Gaps {
		if g.Straggler == process && end >= g.To && start <= g.Bound {
			c.Deposed++
			return
		}
	}
	c.flag(&c.Stale, 1, "stale: for process %d from %s, "+format, append([]any{process, c.span(start, end)}, args...)...)
}
