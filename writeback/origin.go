package writeback

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// An origin is where a miss gets an entry from: some columns of a table, or one key of a query.
type origin struct {
	table   *schema.Table
	columns []schema.ColumnID
	query   *mapping.Query
}

func (from *origin) hit(e wire.Entry) bool { return e.Version != "" && e.Row.Covers(from.columns) }

// missed returns the ids whose entries are no hits, each once.
func (from *origin) missed(ids []schema.RowID, entries []wire.Entry) (missed []schema.RowID) {
	for i, e := range entries {
		if !from.hit(e) {
			missed = append(missed, ids[i])
		}
	}
	slices.Sort(missed)
	return slices.Compact(missed)
}

// load answers misses. What it finds may be newer than its version says, if a commit came meanwhile.
func (c *core) load(ctx context.Context, view *layout.View, from *origin, ids []schema.RowID, held bool) ([]wire.Entry, error) {
	defer func() {
		for _, id := range ids {
			c.versions.Forget(id)
		}
	}()
	if from.query == nil {
		return c.loader.Load(ctx, view, from.table, from.columns, ids, held)
	}
	entry, err := c.loader.LoadQuery(ctx, view, *from.query, held)
	return []wire.Entry{entry}, err
}

func (from *origin) kind() telemetry.Kind {
	if from != nil && from.query != nil {
		return telemetry.Result
	}
	return telemetry.Row
}
