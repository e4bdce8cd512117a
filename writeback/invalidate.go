package writeback

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// Invalidate is [Table.Invalidate] for a table that some process has declared, by its name. Each key
// has its columns' values as text, in the primary key's order. Bytes are 0x and hex digits, and so is
// a compound _id, as [Inspector.Verify] gives it.
func (i Inspector) Invalidate(ctx context.Context, table string, keys ...[]string) error {
	tables, err := i.tables(ctx, []string{table})
	if err != nil {
		return err
	}
	rows := make([]schema.RowID, len(keys))
	for n, key := range keys {
		if rows[n], err = parseKey(tables[0], key); err != nil {
			return err
		}
	}
	return i.client.invalidate(ctx, Entries{ids: func(_ context.Context, view *layout.View) ([]schema.RowID, error) {
		return mapping.WithDependents(view, tables[0].ID, rows), nil
	}})
}

// InvalidateAll drops every row, list and query result of the namespace. It loses no buffered write.
func (i Inspector) InvalidateAll(ctx context.Context) error {
	tables, err := i.tables(ctx, nil)
	if err != nil {
		return err
	}
	return i.client.invalidate(ctx, Entries{ids: func(_ context.Context, view *layout.View) (ids []schema.RowID, _ error) {
		for _, t := range tables {
			ids = append(ids, mapping.WithDependents(view, t.ID, nil)...)
		}
		for _, query := range view.Queries { // some have no source
			ids = append(ids, query.ID.Whole())
		}
		slices.Sort(ids)
		return slices.Compact(ids), nil
	}})
}

func (c *Client) invalidate(ctx context.Context, entries Entries) error {
	if err := c.calls.enter(); err != nil {
		return err
	}
	defer c.calls.leave()
	return c.drop(ctx, entries)
}

// drop is invalidate for a call that is in progress.
func (c *Client) drop(ctx context.Context, entries Entries) error {
	return c.epochs.Do(ctx, func(epoch wire.Epoch) error {
		return c.layouts.Do(ctx, epoch, func(view *layout.View) error {
			ids, err := entries.ids(ctx, view)
			for some := range slices.Chunk(ids, maxRows) {
				if err == nil {
					err = c.loader.Invalidate(ctx, view, some)
				}
			}
			c.doubt(ids...)
			return err
		})
	})
}
