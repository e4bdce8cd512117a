package bg

import (
	"slices"
	"sync/atomic"
)

// A moment is a stretch of time in which no write of one user begins or is acknowledged. During
// it, the user truly has the acknowledged lists and any subset of the changes in flight. Those are
// on different pairs, so their order does not matter.
//
// A read is stale unless a moment that it overlaps explains it. It takes the user's moment before
// it starts and follows next once it has ended, so it needs no lock, and the collector frees the
// moments that no read overlaps.
//
// Each user is judged alone. So a write that changes two documents one after the other is not
// mistaken for staleness, as long as it has changed both when it is acknowledged.
type moment struct {
	lists  [2][]link // by status, sorted
	flying []change
	next   atomic.Pointer[moment]
}

// A change is what a write does to one of its users: whether the other joins or leaves each list.
type change struct {
	other  link
	deltas [2]int32
}

func (m *moment) has(s status, id userID) bool {
	_, plain := slices.BinarySearch(m.lists[s], link(id))
	_, marked := slices.BinarySearch(m.lists[s], link(id)|invited)
	return plain || marked
}

func (m *moment) busyWith(id userID) bool {
	return slices.ContainsFunc(m.flying, func(c change) bool { return c.other.user() == id })
}

func (m *moment) begun(c change) *moment {
	return &moment{lists: m.lists, flying: append(slices.Clip(m.flying), c)}
}

func (m *moment) acknowledged(c change) *moment {
	next := &moment{lists: m.lists, flying: slices.DeleteFunc(slices.Clone(m.flying), func(f change) bool { return f == c })}
	for s, list := range m.lists {
		switch at, _ := slices.BinarySearch(list, c.other); c.deltas[s] {
		case 1:
			next.lists[s] = slices.Concat(list[:at], []link{c.other}, list[at:])
		case -1:
			next.lists[s] = slices.Concat(list[:at], list[at+1:])
		}
	}
	return next
}

// orLater reports whether this moment, or one since, explains a read.
func (m *moment) orLater(explains func(*moment) bool) bool {
	for m != nil && !explains(m) {
		m = m.next.Load()
	}
	return m != nil
}

// explainsCounts reports whether a profile can have had both its counts at once.
func (m *moment) explainsCounts(p *profile) bool {
	var gains, losses [2]int32
	var accepts int32 // which move both counts together
	for _, c := range m.flying {
		if c.deltas[pending] != 0 && c.deltas[confirmed] != 0 {
			accepts++
			continue
		}
		for s, delta := range c.deltas {
			gains[s], losses[s] = gains[s]+max(delta, 0), losses[s]+min(delta, 0)
		}
	}
	reaches := func(s status, count int32) bool {
		growth := count - int32(len(m.lists[s]))
		return losses[s] <= growth && growth <= gains[s]
	}
	for accepted := range accepts + 1 {
		if reaches(confirmed, p.FriendCount-accepted) && reaches(pending, p.PendingCount+accepted) {
			return true
		}
	}
	return false
}

// explainsList reports whether these can have been the first members of a list, up to a limit.
func (m *moment) explainsList(s status, got []userID, limit int) bool {
	candidates := m.lists[s]
	var unsure []link
	for _, c := range m.flying {
		if c.deltas[s] != 0 {
			unsure = append(unsure, c.other)
		}
	}
	if len(unsure) > 0 {
		candidates = slices.Concat(candidates, unsure)
		slices.Sort(candidates)
		candidates = slices.Compact(candidates)
	}
	matched := 0
	for _, l := range candidates {
		switch {
		case matched == limit:
			return matched == len(got)
		case matched < len(got) && got[matched] == l.user():
			matched++
		case !slices.Contains(unsure, l):
			return false
		}
	}
	return matched == len(got)
}
