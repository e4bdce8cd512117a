package writeback

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/mapping"
)

// Entries names what a [Statement] affects in the cache. Get them from [Table.Entries] or
// [Query.Entries].
type Entries struct {
	client *Client
	table  *target // nil for a query's
	ids    func(ctx context.Context, view *layout.View) ([]schema.RowID, error)
}

// Entries names the rows with these keys or, with none (an empty slice too), every row. That
// includes all the table's lists, and all keys of the queries that have it as a source.
func (t *Table[K, R]) Entries(keys ...K) Entries {
	rows, err := t.rows.ids(keys)
	return Entries{t.client, t.rows.target, func(_ context.Context, view *layout.View) ([]schema.RowID, error) {
		return mapping.WithDependents(view, t.rows.Table.ID, rows), err
	}}
}

// Entries names the results for these keys or, with none, for every key.
func (q *Query[Q, V]) Entries(keys ...Q) Entries {
	keys = slices.Clone(keys)
	return Entries{client: q.client, ids: func(ctx context.Context, view *layout.View) ([]schema.RowID, error) {
		declared, err := q.locate(ctx, view)
		if err != nil {
			return nil, err
		} else if len(keys) == 0 {
			return []schema.RowID{declared.ID.Whole()}, nil
		}
		ids, err := q.route.entries(declared.ID, keys)
		if err != nil {
			return nil, q.invalid(err)
		}
		return ids, nil
	}}
}

// resolve returns the entries' ids for a statement of a client.
func (e Entries) resolve(ctx context.Context, client *Client, view *layout.View) ([]schema.RowID, error) {
	switch {
	case e.client == nil || e.client.core != client.core:
		return nil, fault.Invalidf("the Entries are empty, or belong to another client than the statement")
	case e.table != nil && view.Designs[e.table.Table.ID].PerRecord:
		return nil, fault.Invalidf("table %q is PerRecord(), so its writes have no order that a statement could take a place in", e.table.Table.Name.Table)
	}
	return e.ids(ctx, view)
}
