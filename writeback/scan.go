package writeback

import (
	"context"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/mapping"
)

// Scan returns the rows from a key on, in the order of the primary key, up to a limit of 1 to
// 10,000, as they all were at one instant.
//
// The first call declares a [List] of the whole table, with what that costs its writes. If CADS
// cannot reproduce the order of a text key, the error is ErrInvalid.
func (t *Table[K, R]) Scan(ctx context.Context, from K, limit int) ([]R, error) {
	return t.rows.scan(ctx, from, nil, limit)
}

// Range is [Table.Scan] that stops before the key to.
func (t *Table[K, R]) Range(ctx context.Context, from, to K, limit int) ([]R, error) {
	return t.rows.scan(ctx, from, &to, limit)
}

// Scan is [Table.Scan] in the session, which then conflicts with every insert and delete in the table.
func (t SessionTable[K, R]) Scan(ctx context.Context, from K, limit int) ([]R, error) {
	return t.rows.scan(ctx, from, nil, limit)
}

// Range is [Table.Range] in the session, and conflicts as [SessionTable.Scan] does.
func (t SessionTable[K, R]) Range(ctx context.Context, from, to K, limit int) ([]R, error) {
	return t.rows.scan(ctx, from, &to, limit)
}

// keyListing returns the list of a whole table by its key.
func keyListing(client *Client, t *target) (*listing, error) {
	order := make([]Order, len(t.Table.Key))
	for i, id := range t.Table.Key {
		order[i] = Asc(t.Table.Columns[id].Name)
	}
	return newListing(client, t, nil, order)
}

func (r rows[K, R]) scan(ctx context.Context, from K, to *K, limit int) ([]R, error) {
	l, err := r.byKey()
	if err != nil {
		return nil, err
	}
	before := func(key K) (mapping.Cursor, error) {
		fields, err := r.KeyFields(key)
		if err != nil {
			return mapping.Cursor{}, err
		}
		return l.cursor(fields, false)
	}
	start, err := before(from)
	if err != nil && from == *new(K) { // such as "" for a UUID
		start, err = mapping.Cursor{}, nil
	}
	end := mapping.Cursor{Place: layout.End}
	if err == nil && to != nil {
		end, err = before(*to)
	}
	if err != nil {
		return nil, err
	}
	return listRows(ctx, r.scope, l, mapping.Stretch{From: start, Until: end.Place, Limit: limit, Want: mapping.WantRows}, r.Decode)
}
