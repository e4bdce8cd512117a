package local

import (
	"context"
	"log/slog"
	"maps"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Env is what a Cache works with.
type Env struct {
	Redis cache.Shards
	Epoch func() wire.Epoch
	Log   *slog.Logger
	// MaxBytes bounds the copies, and TTL is how long one may go without being read from Redis.
	MaxBytes int64
	TTL      time.Duration
}

// A Cache has a process's copies of entries. All its methods but Read do nothing on a nil one.
type Cache struct {
	Env
	// Hits and Misses count the entries that Read was asked for, and Heard the bytes that came by the inboxes.
	Hits, Misses, Heard atomic.Int64

	name   string
	copies bounded[*held]
	feeds  *shard.Lazy[feed]
	// unheard has the changes that the process knows of, and has had no message of.
	unheard marks

	hinting sync.Mutex
	hints   atomic.Pointer[map[schema.Family]Hint]
}

// A held is a copy.
type held struct {
	wire.Entry
	at wire.Version // the shard's position at an instant when it was true
	// It was true at some instant before got, and at one after asked. born is when it, or the copy
	// that it was worked out from, came whole from Redis.
	born, got cache.Instant
	asked     latest
	// stale says that a later message has named it. It stays, for a delta to build on.
	stale atomic.Bool
	heat  heat
}

// heldOverhead is about what a copy takes besides its id and fields.
const heldOverhead = 256

// New returns a cache that holds nothing until it follows an epoch.
func New(env Env) *Cache {
	c := &Cache{Env: env, name: cache.NewToken()}
	weigh := func(id schema.RowID, h *held) uint32 { return uint32(heldOverhead + len(id) + len(h.Row.Fields)) }
	c.copies = newBounded(uint64(env.MaxBytes), weigh, func(schema.RowID) {})
	c.feeds = shard.NewLazy(func(at shard.ID) *feed { return newFeed(c, at) })
	c.hints.Store(&map[schema.Family]Hint{})
	return c
}

// Follow subscribes to an epoch's shards. If that fails it goes on trying in the background.
func (c *Cache) Follow(ctx context.Context, e wire.Epoch) {
	if c != nil {
		_ = e.Shards().Each(func(at shard.ID) error { return c.feeds.Of(at).collect(ctx, e) })
	}
}

// Close ends the subscriptions, if Redis answers within ctx.
func (c *Cache) Close(ctx context.Context) {
	if c != nil {
		c.feeds.Close(func(f *feed) { f.close(ctx) })
		c.copies.close()
	}
}

// Hint sets how the changes to a table reach this process.
func (c *Cache) Hint(table schema.Family, hint Hint) {
	if c == nil {
		return
	}
	c.hinting.Lock()
	defer c.hinting.Unlock()
	hints := maps.Clone(*c.hints.Load())
	hints[table] = hint
	c.hints.Store(&hints)
}

// AnyAge is the bound of a Read whose caller will validate the versions.
const AnyAge time.Duration = math.MaxInt64

// Read returns copies with the columns, if all are known to have been true at one instant, which is
// within the bound and after the process's own writes to them. Only the first few count as being
// read, and need the columns; the rest are there to be checked.
func (c *Cache) Read(e wire.Epoch, places *shard.Map, ids []schema.RowID, fresh int, columns []schema.ColumnID, bound time.Duration) ([]wire.Entry, bool) {
	now, entries, ok := cache.Now(), make([]wire.Entry, len(ids)), true
	var links [shard.Max]*link
	common := overlap{until: math.MaxInt64}
	for i, id := range ids {
		at := places.Of(id)
		if links[at] == nil { // before its copies, so that they show all that it has heard
			links[at] = c.feeds.Of(at).use(bound)
		}
		h, found := c.copies.get(id)
		if found && i < fresh {
			h.heat.read(now)
		}
		l := links[at]
		if ok = ok && found && l.epoch == e && l.vouches(id, h) && now.Sub(h.born) < c.TTL && (i >= fresh || h.Row.Covers(columns)); ok {
			until := max(h.asked.get(), l.checked)
			ok, entries[i] = now.Sub(until) <= bound && until > c.unheard.of(id), h.Entry
			common.add(at, h.at, max(h.at, l.position), h.got, until)
		}
	}
	if !ok || !common.exists() {
		c.Misses.Add(int64(fresh))
		return nil, false
	}
	c.Hits.Add(int64(fresh))
	return entries, true
}

// An overlap is where some copies were all true. Positions tell that exactly, but only within a
// shard. Across shards the process's own clock has to.
type overlap struct {
	shards      shard.Set
	first, last wire.Version
	from, until cache.Instant
}

func (o *overlap) add(at shard.ID, first, last wire.Version, from, until cache.Instant) {
	if o.shards == 0 || last < o.last {
		o.last = last
	}
	o.shards, o.first, o.from, o.until = o.shards|at.Set(), max(o.first, first), max(o.from, from), min(o.until, until)
}

func (o *overlap) exists() bool {
	if o.shards.Len() <= 1 {
		return o.first <= o.last
	}
	return o.from < o.until
}

// Keep takes a copy of what a read of a shard's primary found.
func (c *Cache) Keep(at shard.ID, read cache.Sighting) {
	if c != nil && read.Version != "" && read.Version.Epoch() == read.Position.Epoch() { // a position outlasts its epoch
		c.feeds.Of(at).keep(read)
	}
}

// Holding returns what a commit needs in order to answer with a message: the subscriber's name, and
// for each row a 1 if there is a copy.
func (c *Cache) Holding(rows []schema.RowID) string {
	if c == nil {
		return ""
	}
	var text strings.Builder
	text.Grow(len(c.name) + len(rows))
	text.WriteString(c.name)
	for _, id := range rows {
		flag := byte('0')
		if c.copies.peek(id) != nil {
			flag = '1'
		}
		text.WriteByte(flag)
	}
	return text.String()
}

// Committed takes the message that a commit answered with, and reports whether it could. If not,
// the caller has to call Doubt.
func (c *Cache) Committed(at shard.ID, sent cache.Instant, text string) bool {
	if c == nil {
		return false
	}
	messages, err := wire.DecodeMessages(text)
	return err == nil && len(messages) == 1 && c.feeds.Of(at).hearOwn(messages[0], sent)
}

// Doubt notes that the process knows an entry or a family to have changed, or that it may have.
func (c *Cache) Doubt(id schema.RowID) {
	if c != nil {
		c.unheard.mark(id)
	}
}
