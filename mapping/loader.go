package mapping

import (
	"context"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// Env is what a Loader works with.
type Env struct {
	Redis   cache.Shards
	Store   backend.Conn
	Leases  *lease.Manager
	Applier *bgt.Applier
	Layouts *layout.Keeper
	// Timeout limits the wait for entries that others are loading or writing.
	Timeout time.Duration
}

// A Loader answers the misses of one client. Every write that affects an entry has a place in the
// queue of the entry's shard, so a miss needs no other.
type Loader struct {
	Env
	shards *shard.Lazy[shardLoader]
}

// NewLoader starts a loader.
func NewLoader(env Env) *Loader {
	return &Loader{env, shard.NewLazy(func(at shard.ID) *shardLoader { return newShardLoader(env, at) })}
}

// Close fails the reads that are waiting.
func (l *Loader) Close() { l.shards.Close(func(l *shardLoader) { l.pages.Close() }) }

func (l *Loader) of(view *layout.View, id schema.RowID) *shardLoader {
	return l.shards.Of(view.Places.Of(id))
}

// Load returns an entry with the columns for each of the distinct rows, and caches
// it. Each was current at some instant during the call, though not all at the same
// one. Its version stays in the cache for as long as it still is. held says that the
// caller has X leases on the rows.
func (l *Loader) Load(ctx context.Context, view *layout.View, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID, held bool) ([]wire.Entry, error) {
	if len(rows) == 1 || len(rows) > 0 && view.Places.Shards == 1 {
		return l.of(view, rows[0]).loadRows(ctx, view.Epoch, t, columns, rows, held)
	}
	split, entries := view.Places.Split(rows), make([]wire.Entry, len(rows))
	err := split.Shards.Each(func(at shard.ID) error {
		loaded, err := l.shards.Of(at).loadRows(ctx, view.Epoch, t, columns, split.IDs[at], held)
		for i, e := range loaded {
			entries[split.Places[at][i]] = e
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return entries, nil
}

// LoadQuery is Load for one key of a query.
func (l *Loader) LoadQuery(ctx context.Context, view *layout.View, query Query, held bool) (wire.Entry, error) {
	return l.of(view, query.ID).loadQuery(ctx, view, query, held)
}

// Page reads a stretch, and first caches what is missing of it. It returns ErrOvertaken if
// that does not stay cached.
func (l *Loader) Page(ctx context.Context, view *layout.View, s *Stretch) (Page, error) {
	return l.of(view, s.ID).page(ctx, view, s)
}
