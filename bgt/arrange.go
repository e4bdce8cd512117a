package bgt

import (
	"slices"

	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// arrange returns a batch's sessions, each whole, in an order in which they could have committed.
func (b *batch) arrange() []wire.Session {
	a := arranger{batch: b}
	total := 0
	for at := range b.shards.All() {
		w := b.windows[at]
		if w.sessions = decode(at, w.groups); len(w.groups) > 0 {
			a.rest[at] = w.sessions[w.after-w.groups[0].after:]
		}
		if total += len(a.rest[at]); b.shards.Len() == 1 && len(w.joints) == 0 {
			return a.rest[at]
		}
	}
	a.ordered = make([]wire.Session, 0, total)
	for moved := true; moved; {
		moved = a.takeReady() || a.skip(false) || a.skip(true)
	}
	return a.ordered
}

// An arranger takes sessions from the fronts of the queues. It takes a session across shards once
// it has reached all its parts. Where two of those are in each other's way, it skips a part, which
// it may do for whatever was queued before that part was finished: the part's leases kept any
// session that conflicts with it out until then.
type arranger struct {
	*batch
	rest    [shard.Max][]wire.Session
	skipped [shard.Max][]wire.Seq
	knots   int // how many parts are skipped
	ordered []wire.Session
}

// permits reports whether a session may go before the parts that have been skipped in its queue.
func (a *arranger) permits(at shard.ID, seq wire.Seq) bool {
	return !slices.ContainsFunc(a.skipped[at], func(part wire.Seq) bool { return part < seq && a.windows[at].group(part).part.Finished < seq })
}

func (a *arranger) reached(p wire.Place) bool {
	rest := a.rest[p.Shard]
	return (len(rest) == 0 || rest[0].Seq >= p.Seq) && a.permits(p.Shard, p.Seq)
}

// takeReady reports whether it took any session.
func (a *arranger) takeReady() (took bool) {
	for at := range a.shards.All() {
		for len(a.rest[at]) > 0 && a.take(at, a.rest[at][0].Seq, false) {
			took = true
		}
		for _, seq := range slices.Clone(a.skipped[at]) {
			took = a.take(at, seq, false) || took
		}
	}
	return took
}

func (a *arranger) take(at shard.ID, seq wire.Seq, force bool) bool {
	w := a.windows[at]
	s, j := w.session(seq), w.joints[seq]
	switch {
	case j == nil && (force || a.permits(at, seq)):
		a.rest[at] = a.rest[at][1:]
	case j == nil, !force && slices.ContainsFunc(j.Places, func(p wire.Place) bool { return !a.reached(p) }):
		return false
	default:
		s = a.join(j)
		for _, p := range j.Places {
			if i := slices.Index(a.skipped[p.Shard], p.Seq); i >= 0 {
				a.skipped[p.Shard], a.knots = slices.Delete(a.skipped[p.Shard], i, i+1), a.knots-1
			} else {
				a.rest[p.Shard] = a.rest[p.Shard][1:]
			}
		}
	}
	s.Knotted = a.knots > 0
	a.ordered = append(a.ordered, s)
	return true
}

// skip passes the first part that the next session of its queue may go before. Only damage can
// leave none, and then force passes whatever is there. It reports whether anything is left to do.
func (a *arranger) skip(force bool) bool {
	for at := range a.shards.All() {
		rest := a.rest[at]
		switch w := a.windows[at]; {
		case len(rest) == 0:
		case w.joints[rest[0].Seq] == nil:
			if force {
				return a.take(at, rest[0].Seq, true)
			}
		case force, len(rest) > 1 && w.group(rest[0].Seq).part.Finished > rest[0].Seq && a.permits(at, rest[1].Seq):
			a.rest[at], a.skipped[at], a.knots = rest[1:], append(a.skipped[at], rest[0].Seq), a.knots+1
			return true
		}
	}
	for at := range a.shards.All() {
		if force && len(a.skipped[at]) > 0 {
			return a.take(at, a.skipped[at][0], true)
		}
	}
	return false
}

func (w *window) session(seq wire.Seq) wire.Session { return w.sessions[seq-w.groups[0].after-1] }

// join puts the parts of a session together, with its steps in the order in which it took them.
func (a *arranger) join(j *wire.Joint) wire.Session {
	whole := wire.Session{Shard: j.Places[0].Shard, Seq: j.Places[0].Seq, Joint: j}
	var parts [shard.Max][]wire.Change
	steps := 0
	for _, p := range j.Places {
		part := a.windows[p.Shard].session(p.Seq)
		parts[p.Shard], steps = part.Changes, steps+len(part.Changes)
		if part.Damaged {
			whole.Damaged, whole.Record = true, part.Record
		}
	}
	whole.Changes, whole.Homes = make([]wire.Change, 0, steps), make([]shard.ID, 0, steps)
	takeFrom := func(at shard.ID) {
		whole.Changes, whole.Homes, parts[at] = append(whole.Changes, parts[at][0]), append(whole.Homes, at), parts[at][1:]
	}
	for _, at := range []byte(a.windows[whole.Shard].group(whole.Seq).order) {
		if at < shard.Max && len(parts[at]) > 0 {
			takeFrom(shard.ID(at))
		}
	}
	for _, p := range j.Places { // some are left only if the part with the order is lost
		for len(parts[p.Shard]) > 0 {
			takeFrom(p.Shard)
		}
	}
	return whole
}
