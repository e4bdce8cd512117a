package mapping

import (
	"context"
	_ "embed"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

//go:embed invalidate.lua
var invalidateLua string

var invalidateScript = lease.NewScript(invalidateLua)

// Invalidate drops some entries, and whole families. Buffered writes stay, and the next miss
// still sees them. If the ids were chosen by a view, it has to be the present one.
func (l *Loader) Invalidate(ctx context.Context, epoch wire.Epoch, view *layout.View, ids []schema.RowID) error {
	revision := int64(-1)
	if view != nil {
		revision = view.Revision
	}
	_, err := l.Redis.Run(ctx, invalidateScript, epoch, ids, revision, 0)
	return err
}

// Revise invalidates a table, with its lists and queries, unless that has been done for this
// revision of its schema.
func (l *Loader) Revise(ctx context.Context, view *layout.View, t *schema.Table) (err error) {
	if t.Revision > 0 {
		_, err = l.Redis.Run(ctx, invalidateScript, view.Epoch, WithDependents(view, t.ID, nil), view.Revision, t.Revision)
	}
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
