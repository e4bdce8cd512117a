package mapping

import (
	"context"
	_ "embed"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

//go:embed invalidate.lua
var invalidateLua string

var invalidateScript = lease.NewScript(local.AnnounceLua, invalidateLua)

// Invalidate drops some entries, and whole families. Buffered writes stay, and the next miss
// still sees them. The view has to be the present one.
func (l *Loader) Invalidate(ctx context.Context, view *layout.View, ids []schema.RowID) error {
	return l.invalidate(ctx, view, ids, 0)
}

// Revise invalidates a table, with its lists and queries, unless that has been done for this
// revision of its schema.
func (l *Loader) Revise(ctx context.Context, view *layout.View, t *schema.Table) error {
	if t.Revision == 0 {
		return nil
	}
	return l.invalidate(ctx, view, WithDependents(view, t.ID, nil), t.Revision)
}

func (l *Loader) invalidate(ctx context.Context, view *layout.View, ids []schema.RowID, onceFor int) error {
	split := view.Places.Split(ids)
	return split.Shards.Each(func(at shard.ID) error {
		return l.shards.Of(at).invalidate(ctx, view.Epoch, split.IDs[at], view.Revision, onceFor)
	})
}

func (l *shardLoader) invalidate(ctx context.Context, epoch wire.Epoch, ids []schema.RowID, revision int64, onceFor int) error {
	_, err := l.redis.Run(ctx, invalidateScript, epoch, ids, revision, onceFor)
	return err
}

// WithDependents returns some rows of a table, or with none the whole table, and then the
// families of its lists and queries.
func WithDependents(view *layout.View, table schema.TableID, rows []schema.RowID) (ids []schema.RowID) {
	if ids = append(ids, rows...); len(ids) == 0 {
		ids = append(ids, table.Family().Whole())
	}
	for _, family := range view.Dependents(table).Families() {
		ids = append(ids, family.Whole())
	}
	return ids
}
