package history

import (
	"maps"
	"slices"
	"sort"
)

type checker struct {
	*History
	Report
	pots [2][Pots]pot
}

// Check judges the store and every read. It uses the history up.
func (h *History) Check(store Store) Report {
	c := &checker{History: h}
	for design := range store {
		for key, marks := range store[design].Rows {
			id, leg := PageOf(key), int(key&3)
			switch {
			case key < 0 && key >= PotRow(Pots-1):
			case h.pages[id] == nil || leg >= id.Legs() || id.Design(leg) != Design(design) || marks>>(3*Slots) != 0:
				c.flag(&c.Phantom, 1, "phantom: nobody wrote %o to row %d of the %v table", marks, key, Design(design))
			default:
				h.pages[id].stored[leg] = marks
			}
		}
		for id := range store[design].Tokens {
			if h.pages[id] == nil || id.Shape() != Relay || id.Design(0) != Design(design) {
				c.flag(&c.Phantom, 1, "phantom: nobody gave %v a token", id)
			}
		}
	}
	for _, verdicts := range h.verdicts {
		for _, v := range verdicts {
			if v.Outcome == ReportedLost {
				c.LossReports++
			}
		}
	}
	c.noteRejections()
	c.noteSightings()
	for _, id := range slices.Sorted(maps.Keys(h.pages)) {
		p := h.pages[id]
		for slot := range Slots {
			c.checkWrite(p, slot, store[id.Design(0)].Tokens[id])
		}
		if got, want := store[id.Design(0)].Tokens[id], tokensAfter(p.stored[0]); id.Shape() == Relay && got != want && !c.mayTearAny(p) {
			c.flag(&c.Torn, 1, "torn: the store has writes %o of %v, but tokens %o and not %o", p.stored[0], id, got, want)
		}
	}
	c.checkPots(store)
	c.checkReads()
	return c.Report
}

// copies returns the fewest and the most times that a leg in the store holds a write.
func (p *page) copies(slot int) (fewest, most int) {
	first, last := times(p.stored[0], slot), times(p.stored[p.id.Legs()-1], slot)
	return min(first, last), max(first, last)
}

func (c *checker) checkWrite(p *page, slot int, tokens int64) {
	w := &p.writes[slot]
	fewest, most := p.copies(slot)
	flag := func(count *int, what string) {
		c.flag(count, 1, "%s: %v write %d of %v, by process %d from %s; the store has %o",
			what, w.outcome, slot, p.id, p.process, c.span(w.start, w.end), p.stored)
	}
	switch w.outcome {
	case Acked:
		c.Acked++
	case Unknown:
		c.Unknown++
	case Failed, Denied:
		c.Failed++
	}
	committed := w.outcome == Acked || w.outcome == Unknown
	gap, exposed := c.gapOf(p, w)
	switch {
	case (most > 0 || w.rejected) && !committed:
		flag(&c.Phantom, "phantom, as the call failed or was never made")
	case most > 1:
		flag(&c.Duplicated, "duplicated")
	case w.rejected && times(p.stored[0], slot) > 0:
		flag(&c.Duplicated, "both applied and rejected")
	case fewest > 0, !committed:
	case w.rejected && !exposed:
		flag(&c.Lost, "lost to the rejected table")
	case w.known != never && !exposed:
		flag(&c.Lost, "lost")
	case w.outcome == Acked && c.vouchedFor(p.process, w, gap):
		flag(&c.Lost, "lost, though a later Sync or Flush returned nil before any ErrLost")
	case most > 0 && !c.mayTear(p, w):
		flag(&c.Torn, "torn")
	case w.outcome == Acked:
		c.Forfeited++
	}
	if w.outcome == Denied && !p.lostBefore(slot) && !c.leftInTheWay(p, slot, tokens) {
		c.stale(p.process, w.start, w.end, "write %d of %v got ErrNotFound or ErrExists", slot, p.id)
	}
	if pot, ok := p.id.Pot(); ok && committed {
		c.pots[p.id.Design(0)][pot].add(w, fewest > 0, exposed, c.mayTear(p, w))
	}
}

func (p *page) lostBefore(slot int) bool {
	for earlier := range slot {
		if fewest, _ := p.copies(earlier); fewest == 0 {
			return true
		}
	}
	return false
}

// leftInTheWay reports whether the store still has the token whose key a write inserts, since the
// session that deleted it was torn. Its leg and its token may be in different shards.
func (c *checker) leftInTheWay(p *page, slot int, tokens int64) bool {
	return slot >= 3 && times(tokens, slot-3) > 0 && c.mayTear(p, &p.writes[slot-2])
}

// gapOf returns the gap that may take a write without breaking a promise.
func (c *checker) gapOf(p *page, w *write) (Gap, bool) {
	switch {
	case w.outcome == Acked && c.Volatile:
		for _, g := range slices.Backward(c.Gaps) {
			if g.From <= w.end && c.reaches(g, p, w) {
				return g, true
			}
		}
	case w.outcome == Unknown:
		// It may arrive at any time after its start. Once it is read, only the next gap can take it.
		for _, g := range c.Gaps {
			if c.reaches(g, p, w) && (w.seen == never || w.seen <= max(g.To, g.Bound, g.EpochEnded)) {
				return g, true
			}
		}
	}
	return Gap{}, false
}

// mayTear reports whether part of a session may stay, as it may on per-record tables after a loss.
func (c *checker) mayTear(p *page, w *write) bool {
	if p.id.Atomic() {
		return false
	}
	_, exposed := c.gapOf(p, w)
	return exposed
}

func (c *checker) mayTearAny(p *page) bool {
	for slot := range Slots {
		if c.mayTear(p, &p.writes[slot]) {
			return true
		}
	}
	return false
}

// vouchedFor reports whether the writer was told that a write is safe before it was told of a loss.
func (c *checker) vouchedFor(process int, w *write, g Gap) bool {
	verdicts := c.verdicts[process]
	for _, v := range verdicts[sort.Search(len(verdicts), func(i int) bool { return verdicts[i].End >= w.start }):] {
		switch synced := v.Kind == Synced; {
		case v.Outcome == ReportedLost, v.Outcome == ReportedRejected && w.rejected:
			return false
		case v.Start <= w.end:
		case synced && g.Wiped && v.Start <= g.To: // it vouches only for the replicas
		case synced && w.dependent && v.End >= g.To: // it is Flush that reports rejections
		default:
			return true
		}
	}
	return false // the process was killed first
}
