package mapping

import (
	"context"
	_ "embed"
	"errors"
	"slices"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

var (
	//go:embed miss.lua
	missLua string
	//go:embed fill.lua
	fillLua string
	//go:embed invalidate.lua
	invalidateLua string

	missScript       = lease.NewScript(missLua)
	fillScript       = cache.NewScript(fillLua)
	invalidateScript = lease.NewScript(invalidateLua)
)

// ErrOvertaken says that a row went from one synchronous writer to the next before it could
// be loaded. That may go on for ever, so the caller has to take its place in line.
var ErrOvertaken = errors.New("writers keep the row busy")

// A Loader answers the misses of one client.
type Loader struct {
	Redis   *cache.Conn
	Store   backend.Conn
	Leases  *lease.Manager
	Applier *bgt.Applier
	// Timeout limits the wait for rows that others are loading or writing.
	Timeout time.Duration
}

// A load is one call of Load.
type load struct {
	*Loader
	epoch   wire.Epoch
	table   *schema.Table
	columns []schema.ColumnID
	token   string
	applied wire.Seq // what Redis had trimmed when the leases were taken
}

// A miss is one row of a load.
type miss struct {
	id     schema.RowID
	result *wire.Entry
	cached wire.Row // the entry that is there, if it lacks some of the columns
	head   wire.Seq // the end of the last buffered group that wrote the row, or 0
	writer string   // the synchronous session that it has waited for
	chain
}

// Load returns an entry with the columns for each of the distinct rows, and caches
// it. Each was current at some instant during the call, though not all at the same
// one. Its version stays in the cache for as long as it still is.
func (l *Loader) Load(ctx context.Context, epoch wire.Epoch, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID) ([]wire.Entry, error) {
	entries := make([]wire.Entry, len(rows))
	misses := make([]*miss, len(rows))
	for i, id := range rows {
		misses[i] = &miss{id: id, result: &entries[i]}
	}
	job := load{Loader: l, epoch: epoch, table: t, columns: columns, token: cache.NewToken()}
	for some := range slices.Chunk(misses, backend.MaxLoad) {
		if err := job.complete(ctx, some); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// complete loads the rows that it gets the lease for, and waits for the others.
func (l *load) complete(ctx context.Context, misses []*miss) error {
	poll := backoff.Backoff{Min: 300 * time.Microsecond, Max: 10 * time.Millisecond}
	for giveUp := time.Now().Add(l.Timeout); ; {
		mine, theirs, err := l.lease(ctx, misses)
		if err == nil && len(mine) > 0 {
			err = l.compute(ctx, mine)
			failpoint.Hit(failpoint.AfterLoad)
		}
		if err != nil {
			l.fill(ctx, rowsOf(misses))
			return err
		}
		l.publish(ctx, mine)
		if misses = theirs; len(misses) == 0 {
			return nil
		}
		if time.Now().After(giveUp) {
			return fault.Unavailablef("table %q: a row was still being loaded or written after Timeout (%v)", l.table.Name.Table, l.Timeout)
		}
		if err := poll.Wait(ctx); err != nil {
			return err
		}
	}
}

func (l *load) lease(ctx context.Context, misses []*miss) (mine, theirs []*miss, err error) {
	reply, err := l.Redis.Run(ctx, missScript, l.epoch, rowsOf(misses), l.token, l.Leases.TTL(), max(l.Redis.TTL(), l.Timeout.Milliseconds()))
	if err != nil {
		return nil, nil, err
	}
	l.applied = reply.Seq()
	for _, m := range misses {
		code, text := reply.Text(), reply.Text()
		m.head = reply.Seq()
		switch code {
		case "wait", "busy", "stuck":
			if err := l.await(ctx, m, code, text); err != nil {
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

// await deals with a row that another client is loading or writing.
func (l *load) await(ctx context.Context, m *miss, code, text string) error {
	switch {
	case code == "stuck":
		return l.Leases.Revoke(ctx, l.epoch, text)
	case code == "busy" && m.writer != "" && m.writer != text:
		return ErrOvertaken
	case code == "busy":
		m.writer = text
	}
	return nil
}

// publish caches the computed rows. It keeps the columns that another struct had
// cached, so that two structs on one table do not evict each other.
func (l *load) publish(ctx context.Context, misses []*miss) {
	args := make([]any, 0, 2*len(misses))
	for _, m := range misses {
		entry := *m.result
		if m.cached.Exists && entry.Row.Exists {
			entry.Row, _ = m.cached.Apply(l.table, wire.Change{Op: wire.Put, Fields: entry.Row.Fields}) // a Put cannot fail
		}
		args = append(args, l.Redis.TTL(), wire.EncodeEntry(entry))
	}
	l.fill(ctx, rowsOf(misses), args...)
}

// fill runs even if ctx has ended, since other readers are waiting on the leases.
// If it fails they expire.
func (l *load) fill(ctx context.Context, rows []schema.RowID, entries ...any) {
	if len(rows) == 0 {
		return
	}
	ctx, cancel := l.Leases.Cleanup(ctx)
	defer cancel()
	_, _ = l.Redis.Run(ctx, fillScript, l.epoch, rows, append([]any{l.token}, entries...)...)
}

func rowsOf(misses []*miss) []schema.RowID {
	rows := make([]schema.RowID, len(misses))
	for i, m := range misses {
		rows[i] = m.id
	}
	return rows
}

// Invalidate drops the entries of some rows, or with none, of the whole table.
// Buffered writes stay, and the next miss still sees them.
func (l *Loader) Invalidate(ctx context.Context, epoch wire.Epoch, t *schema.Table, rows []schema.RowID) error {
	_, err := l.Redis.Run(ctx, invalidateScript, epoch, rows, uint32(t.ID), 0)
	return err
}

// Revise invalidates a table unless that has been done for this revision of its schema.
func (l *Loader) Revise(ctx context.Context, epoch wire.Epoch, t *schema.Table) (err error) {
	if t.Revision > 0 {
		_, err = l.Redis.Run(ctx, invalidateScript, epoch, nil, uint32(t.ID), t.Revision)
	}
	return err
}
