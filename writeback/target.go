package writeback

import (
	"slices"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A target is a declared table, less its Go types.
type target struct {
	*binding.Shape
	origin origin
	design schema.Design
	// guarded says that a write which changes a secondary unique index goes to the store at once.
	guarded bool
	shardBy []int // the places in the key that it was declared with

	ties    perView[[]layout.Tie]
	inserts forecast
}

func newTarget(shape *binding.Shape, design schema.Design, guarded bool, shardBy []int) *target {
	return &target{
		Shape: shape, origin: origin{table: shape.Table, columns: shape.Columns},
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

// widened returns the origin of the struct's columns and of some others, which it may never
// have heard of.
func (t *target) widened(view *layout.View, others []schema.ColumnID) *origin {
	if !slices.ContainsFunc(others, func(id schema.ColumnID) bool { return !slices.Contains(t.Columns, id) }) {
		return &t.origin
	}
	wide := &origin{table: t.Table, columns: slices.Compact(slices.Sorted(slices.Values(slices.Concat(t.Columns, others))))}
	if d := view.Dependents(t.Table.ID); len(d.Table.Columns) > len(t.Table.Columns) {
		wide.table = d.Table
	}
	return wide
}

// assess returns the lists and queries that a write may affect, and its ties.
func (c *Client) assess(view *layout.View, t *target, change wire.Change) mapping.Impact {
	ties, _ := t.ties.in(view, func() ([]layout.Tie, error) { return view.Ties(t.Table), nil })
	return mapping.Assess(view.Dependents(t.Table.ID), ties, change, c.rulesOf)
}
