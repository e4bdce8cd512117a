package mapping

import (
	"context"
	_ "embed"
	"hash/maphash"
	"slices"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

var (
	//go:embed pending.lua
	pendingLua string
	//go:embed miss.lua
	missLua string
	//go:embed fill.lua
	fillLua string

	missScript = newMissScript(missLua)
	fillScript = cache.NewScript(fillLua)
)

func newMissScript(lua string) cache.Script {
	return lease.NewScript(wire.FieldsLua, bgt.PendingLua, bgt.BufferLua, pendingLua, lua)
}

// maxRepeats bounds how often a row is worked out again because the store moved on meanwhile.
const maxRepeats = 3

// A shardLoader answers a client's misses in one shard.
type shardLoader struct {
	Env
	at      shard.ID
	redis   *cache.Conn
	convoys convoys
	pages   *cache.Grouper[*pageRead]
	seed    maphash.Seed
	turns   [64]chan struct{} // to load a list, by the hash of its id
}

func newShardLoader(env Env, at shard.ID) *shardLoader {
	l := &shardLoader{Env: env, at: at, redis: env.Redis.Of(at), convoys: convoys{routes: map[routeKey]*route{}}, seed: maphash.MakeSeed()}
	for i := range l.turns {
		l.turns[i] = make(chan struct{}, 1)
	}
	l.pages = cache.NewGrouper(maxPageGroup, l.sendPages, l.sendPages)
	return l
}

// A load is one miss, on entries of one family.
type load struct {
	*waiter
	table   *schema.Table // nil for a query
	columns []schema.ColumnID
	layout  int64 // the revision that it depends on, or -1
	token   string
	moment
}

// A moment is the namespace when a load took its leases.
type moment struct {
	applied  wire.Seq      // what Redis knew the store to have, then or when the chains were read
	sealed   wire.Mark     // the last generation that had been sealed
	mark     wire.Mark     // the last per-record write, if any was pending
	bypassed int64         // changes with each synchronous write and each invalidation
	rejected backend.Tally // the last rejection that Redis had acted on
	// voided is the buffered writes that have changed the whole family.
	voided wire.Position
}

// A miss is one entry of a load.
type miss struct {
	id     schema.RowID
	result *wire.Entry
	cached wire.Row // the entry that is there, if it lacks some of the columns
	writer string   // the synchronous session that it has waited for

	head wire.Seq // the end of the last buffered group that wrote the entry, or 0
	// buffer is a per-record row's buffered write. For a query, it is not empty if such a
	// write may affect it.
	buffer string
	chain

	filled bool
}

func (l *shardLoader) loadRows(ctx context.Context, epoch wire.Epoch, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID, held bool) ([]wire.Entry, error) {
	entries := make([]wire.Entry, len(rows))
	misses := make([]*miss, len(rows))
	for i, id := range rows {
		misses[i] = &miss{id: id, result: &entries[i]}
	}
	job := load{table: t, columns: columns, layout: -1, token: cache.NewToken()}
	if job.waiter = l.newWaiter(epoch); len(rows) == 1 && !held {
		if entry, loaded, err := job.ride(ctx, rows[0]); loaded || err != nil {
			return []wire.Entry{entry}, err
		}
	}
	for some := range slices.Chunk(misses, backend.MaxLoad) {
		job.waiter = l.newWaiter(epoch)
		if err := job.complete(ctx, some, held); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// complete loads the rows that it gets the lease for, and waits for the others.
func (l *load) complete(ctx context.Context, misses []*miss, held bool) error {
	for repeats := 0; ; {
		left, overtaken, err := l.pass(ctx, misses, held)
		if misses = left; err != nil || len(misses) == 0 {
			return err
		}
		if overtaken {
			if repeats++; repeats > maxRepeats {
				return ErrOvertaken
			}
		}
		if err := l.pause(ctx); err != nil {
			return err
		}
	}
}

// pass returns the rows that are left: those that others are busy with, and those on which the
// store has overtaken it.
func (l *load) pass(ctx context.Context, misses []*miss, held bool) (left []*miss, overtaken bool, err error) {
	mine, left, err := l.lease(ctx, misses)
	if err == nil && len(mine) > 0 {
		err = l.compute(ctx, mine)
		failpoint.Hit(failpoint.AfterLoad)
	}
	if err != nil {
		l.fill(ctx, misses)
		return nil, false, err
	}
	// A buffered write laid over the store's row gives a true row only if the store has no later one.
	// It has none if the row was not written since, or nothing was sealed or written synchronously since.
	if quiet := l.publish(ctx, mine); quiet || held {
		return left, false, nil
	}
	mine = slices.DeleteFunc(mine, func(m *miss) bool { return m.filled || m.buffer == "" && l.Store.Transactions() })
	return append(left, mine...), len(mine) > 0, nil
}

func (l *load) lease(ctx context.Context, misses []*miss) (mine, theirs []*miss, err error) {
	reply, err := l.redis.Run(ctx, missScript, l.epoch, rowsOf(misses), l.token, l.Leases.TTL(), max(l.redis.TTL(), l.Timeout.Milliseconds()), l.layout)
	if err != nil {
		return nil, nil, err
	}
	l.moment = moment{reply.Seq(), reply.Mark(), reply.Mark(), reply.Int(), backend.Tally(reply.Int()), wire.Position{Seq: reply.Seq(), Mark: reply.Mark()}}
	for _, m := range misses {
		code, text := reply.Text(), reply.Text()
		m.head, m.buffer, m.cached, m.filled = reply.Seq(), reply.Text(), wire.Row{}, false
		switch code {
		case "wait", "busy", "stuck":
			if err := l.await(ctx, &m.writer, code, text); err != nil {
				return nil, nil, err
			}
			theirs = append(theirs, m)
			continue
		case "hit":
			entry, whole := wire.DecodeEntry(text)
			if *m.result = entry; whole && entry.Row.Covers(l.columns) {
				continue
			} else if whole {
				m.cached = entry.Row
			}
		case "fill":
			m.result.Version = wire.Version(text)
		default:
			m.result.Version = wire.NoVersion
		}
		mine = append(mine, m)
	}
	return mine, theirs, nil
}

// publish caches the computed entries, and reports as fill does.
// It keeps the columns that another struct had cached, so that two structs on one table do not
// evict each other.
func (l *load) publish(ctx context.Context, misses []*miss) (quiet bool) {
	args := make([]any, 0, 2*len(misses))
	for _, m := range misses {
		entry := *m.result
		if l.table != nil && m.cached.Exists && entry.Row.Exists {
			entry.Row, _ = m.cached.Apply(l.table, wire.Change{Op: wire.Put, Fields: entry.Row.Fields}) // a Put cannot fail
		}
		args = append(args, l.redis.TTL(), wire.EncodeEntry(entry))
	}
	return l.fill(ctx, misses, args...)
}

// fill runs even if ctx has ended, since other readers are waiting on the leases.
// If it fails they expire. quiet says that since they were taken, no generation has been sealed
// and no write has bypassed the buffers.
func (l *load) fill(ctx context.Context, misses []*miss, entries ...any) (quiet bool) {
	if len(misses) == 0 {
		return true
	}
	ctx, cancel := l.Leases.Cleanup(ctx)
	defer cancel()
	reply, err := l.redis.Run(ctx, fillScript, l.epoch, rowsOf(misses), append([]any{l.token}, entries...)...)
	if err != nil {
		return false
	}
	sealed, bypassed := reply.Mark(), reply.Int()
	for _, m := range misses {
		m.filled = reply.Int() == 1
	}
	return sealed == l.sealed && bypassed == l.bypassed
}

func rowsOf(misses []*miss) []schema.RowID {
	rows := make([]schema.RowID, len(misses))
	for i, m := range misses {
		rows[i] = m.id
	}
	return rows
}
