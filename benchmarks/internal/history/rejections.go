package history

import (
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/writeback"
)

// lostPart is the cause of a session that Redis has lost a part of.
const lostPart = writeback.CauseLost

// A Rejection is a row of the rejected table.
type Rejection struct {
	ID, Cause, Reason string
	// Page and Slot say which write it is. Page is 0 if no leg is left of it.
	Page Page
	Slot int
}

// noteRejections marks the writes that are rejected. The workload gives the store nothing to refuse,
// so each has to lead back to a part that a gap took. Above the memory level not even that will do,
// as no shard may show its part before all are durable.
func (c *checker) noteRejections() {
	c.Rejected = len(c.Rejections)
	causes := map[string]bool{lostPart: c.Volatile && len(c.Gaps) > 0}
	for _, r := range c.Rejections { // each comes after its cause
		if causes[r.ID] = true; !causes[r.Cause] {
			c.flag(&c.Lost, 1, "lost: %s was rejected, which no loss that the level allows explains: %s", r.ID, r.Reason)
		}
		if r.Page == 0 {
			continue
		}
		w := &c.page(r.Page).writes[r.Slot]
		if w.rejected {
			c.flag(&c.Duplicated, 1, "duplicated: write %d of %v was rejected twice", r.Slot, r.Page)
		}
		w.rejected, w.dependent = true, r.Cause != lostPart
	}
}

// spans reports whether a page's writes may have a part in any of some shards.
func (c *checker) spans(p Page, shards shard.Set) bool {
	if p.Shape() == Relay { // its list and its query may be anywhere
		return true
	}
	places := shard.Map{Shards: shard.First(c.Shards)}
	has := func(row int64) bool { return shards.Has(places.Follow(shard.Route(row))) }
	pot, deposits := p.Pot()
	return has(p.Row(0)) || has(p.Row(p.Legs()-1)) || deposits && has(PotRow(pot))
}

// reaches reports whether a gap could take a write that had not ended before it: by losing a part of
// it, or of a session that it depends on.
func (c *checker) reaches(g Gap, p *page, w *write) bool {
	if w.dependent {
		return w.start <= g.shownUntil(p.process)
	}
	return w.start <= g.end(p.process) && (g.Shards == 0 || c.spans(p.id, g.Shards))
}
