package local

import (
	"maps"
	"strings"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A link is how far a process has heard a shard. It never changes, so readers need no lock. It is
// replaced only once the copies show all that the new one has heard.
type link struct {
	epoch wire.Epoch // zero until the first collection in one
	// Every message after start and up to position has been heard.
	start, position wire.Version
	// The shard was no further than position at some instant after this.
	checked cache.Instant
	// floors has the position of the last message that named each family.
	floors map[schema.Family]wire.Version
}

func (l *link) vouches(id schema.RowID, h *held) bool {
	return !h.stale.Load() && h.at >= l.start && (len(l.floors) == 0 || h.at >= l.floors[id.Family()])
}

func (l *link) has(position wire.Version) bool { return l.epoch != 0 && position.Epoch() == l.epoch }

// keep takes a copy of what a read found.
func (f *feed) keep(read cache.Sighting) {
	id := read.ID
	if old := f.copies.peek(id); old != nil && old.Version == read.Version && len(old.Row.Fields) >= len(read.Row.Fields) &&
		f.link.Load().vouches(id, old) && read.Sent.Sub(old.born) < f.TTL/2 {
		old.asked.raise(read.Sent)
		return
	}
	h := &held{Entry: read.Entry, at: read.Position, born: read.Sent, got: cache.Now()}
	h.asked.raise(read.Sent)
	f.mu.Lock()
	defer f.mu.Unlock()
	if old := f.copies.peek(id); f.link.Load().has(h.at) && f.place(id, h, old) {
		if old == nil {
			h.heat.read(h.got)
		} else if old.stale.Load() { // a push would have spared this read
			f.monitor.judge(id, h, f.hintOf(id), h.got)
		}
	}
}

// place puts a copy in place of an old one or nil, unless a message may have overtaken it. It needs
// the lock, as do hear and advance.
func (f *feed) place(id schema.RowID, h, old *held) bool {
	if f.named[stripeOf(id)] > h.at || old != nil && old.at > h.at {
		return false
	}
	if old != nil {
		h.heat.state.Store(old.heat.state.Load())
	}
	f.copies.set(schema.RowID(strings.Clone(string(id))), h)
	return true
}

// hear applies a message to the copies and to the next link. Messages may come twice, or out of order.
// sent is when the process sent the commit, if this is the answer to its own, and otherwise zero.
func (f *feed) hear(next *link, m wire.Message, sent cache.Instant) {
	now, position := cache.Now(), wire.Version(strings.Clone(string(m.Position)))
	for _, item := range m.Items {
		if item.ID.IsWhole() {
			if family := item.ID.Family(); next.floors[family] < position {
				floors := map[schema.Family]wire.Version{}
				maps.Copy(floors, next.floors)
				floors[schema.Family(strings.Clone(string(family)))], next.floors = position, floors
			}
			continue
		}
		if old := f.copies.peek(item.ID); old == nil || old.at < position {
			f.change(item, old, position, sent, now)
		}
		named := &f.named[stripeOf(item.ID)]
		*named = max(*named, position)
	}
	if position > next.position {
		f.ahead[wire.Version(strings.Clone(string(m.After)))] = position
	}
	f.catchUp(next)
}

// catchUp moves a link's position over the messages that have been heard after it.
func (f *feed) catchUp(next *link) {
	for to, ok := f.ahead[next.position]; ok; to, ok = f.ahead[next.position] {
		delete(f.ahead, next.position)
		next.position = to
	}
}

// change brings a copy, or nil, up to an item, or else marks it as stale.
func (f *feed) change(item wire.Item, old *held, position wire.Version, sent, now cache.Instant) {
	own, hint, base := sent != 0, f.hintOf(item.ID), wire.Entry{}
	if old != nil {
		base = old.Entry
		old.stale.Store(true)
	}
	current := old
	row, known := item.Over(base)
	if known && (old != nil || hint == Always) {
		h := &held{Entry: wire.Entry{Version: position, Row: row}, at: position, born: now, got: now}
		if h.asked.raise(sent); old != nil {
			h.born = old.born
		}
		if f.place(item.ID, h, old) {
			current = h
		}
	}
	if !own {
		f.monitor.changed(item, current, known, hint, now)
	}
}

// hearOwn applies the answer to the process's own commit, ahead of the inbox.
func (f *feed) hearOwn(m wire.Message, sent cache.Instant) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.link.Load()
	if !next.has(m.Position) || len(f.ahead) >= maxAhead {
		return false
	}
	f.hear(&next, m, sent)
	f.link.Store(&next)
	return true
}

// advance applies what a collection found. If a message is missing, no earlier copy counts any more.
func (f *feed) advance(e wire.Epoch, messages []wire.Message, position wire.Version, sent cache.Instant) {
	next := *f.link.Load()
	for _, m := range messages {
		if next.has(m.Position) && m.Position > next.position && f.ahead[m.After] != m.Position {
			f.hear(&next, m, 0)
		}
	}
	if next.epoch != e || next.position < position {
		next.epoch, next.start, next.position = e, position, position
		next.floors = maps.Clone(next.floors)
		maps.DeleteFunc(next.floors, func(_ schema.Family, floor wire.Version) bool { return floor <= position })
		f.catchUp(&next)
	}
	maps.DeleteFunc(f.ahead, func(_, to wire.Version) bool { return to <= next.position })
	next.checked = sent
	f.link.Store(&next)
}
