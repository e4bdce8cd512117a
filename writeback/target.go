package writeback

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A source is where a miss gets an entry from: some columns of a table, or one key of a query.
type source struct {
	table   *schema.Table
	columns []schema.ColumnID
	query   *mapping.Query
}

func (from *source) hit(e wire.Entry) bool { return e.Version != "" && e.Row.Covers(from.columns) }

// missed returns the ids whose entries are no hits, each once.
func (from *source) missed(ids []schema.RowID, entries []wire.Entry) (missed []schema.RowID) {
	for i, e := range entries {
		if !from.hit(e) {
			missed = append(missed, ids[i])
		}
	}
	slices.Sort(missed)
	return slices.Compact(missed)
}

// load answers misses. What it finds may be newer than its version says, if a commit came meanwhile.
func (c *core) load(ctx context.Context, view *layout.View, from *source, ids []schema.RowID, held bool) ([]wire.Entry, error) {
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

// A target is a declared table, less its Go types.
type target struct {
	*binding.Shape
	source source
	design schema.Design
	// guarded says that a write which changes a secondary unique index goes to the store at once.
	guarded bool
	shardBy []int // the places in the key that it was declared with

	ties    atomic.Pointer[found[[]layout.Tie]]
	inserts forecast
}

func newTarget(shape *binding.Shape, design schema.Design, guarded bool, shardBy []int) *target {
	return &target{
		Shape: shape, source: source{table: shape.Table, columns: shape.Columns},
		design: design, guarded: guarded && shape.Table.HasUnique, shardBy: shardBy,
	}
}

// guardsUnique reports whether a write may have to go to the store at once.
func (t *target) guardsUnique(c wire.Change) bool { return t.changesUnique(c, wire.Row{}) }

// changesUnique reports whether it has to, given what is known of its row.
func (t *target) changesUnique(c wire.Change, before wire.Row) bool {
	if !t.guarded || c.Op == wire.Delete {
		return false
	} else if c.Op != wire.Update && !before.Exists {
		return true
	}
	for f := range c.Fields.All() {
		if old, known := before.Fields.Find(f.Column); t.Table.Columns[f.Column].Unique && (!known || old != f) {
			return true
		}
	}
	return false
}

// constrains reports whether a write can matter to a foreign key or a unique index.
func (t *target) constrains(c wire.Change) bool {
	if table := t.Table; !table.HasUnique && !table.Referenced && len(table.Parents) == 0 {
		return false
	}
	for f := range c.Fields.All() {
		if column := t.Table.Columns[f.Column]; column.Unique || column.Foreign {
			return true
		}
	}
	return c.Op != wire.Update
}

// current refuses a table whose design has changed since it was declared.
func (t *target) current(view *layout.View) error {
	if now := view.Designs[t.Table.ID]; now != t.design {
		return fault.Invalidf("table %q has been declared anew %s; declare it again here, in the same way", t.Table.Name.Table, layout.Describe(now))
	}
	return nil
}

// widened returns the source of the struct's columns and of some others, which it may never
// have heard of.
func (t *target) widened(view *layout.View, others []schema.ColumnID) *source {
	if !slices.ContainsFunc(others, func(id schema.ColumnID) bool { return !slices.Contains(t.Columns, id) }) {
		return &t.source
	}
	wide := &source{table: t.Table, columns: slices.Compact(slices.Sorted(slices.Values(slices.Concat(t.Columns, others))))}
	if d := view.Dependents(t.Table.ID); len(d.Table.Columns) > len(t.Table.Columns) {
		wide.table = d.Table
	}
	return wide
}

// assess returns the lists and queries that a write may affect, and its ties.
func (c *Client) assess(view *layout.View, t *target, change wire.Change) mapping.Impact {
	ties := t.ties.Load()
	if ties == nil || ties.view != view {
		ties = &found[[]layout.Tie]{view, view.Ties(t.Table)}
		t.ties.Store(ties)
	}
	return mapping.Assess(view.Dependents(t.Table.ID), ties.as, change, c.rulesOf)
}
