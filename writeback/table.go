package writeback

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A Table is a table of the store, with keys of type K and rows of type R. It is safe
// for concurrent use. Each of its calls is a session of its own; [Table.In] gives the
// same calls inside a larger one.
type Table[K comparable, R any] struct {
	rows   rows[K, R]
	client *Client
}

// A TableOption changes how a table is cached. The interface is sealed.
type TableOption interface{ tableOption() }

// NewTable declares an existing table, and reads its primary key and types from the
// store.
//
// R is a struct whose fields stand for columns, by their db tags or else their names;
// db:"-" skips a field. It must have the key's columns. The columns that it leaves out
// are never read or written. K is the key's type, or for a composite key a struct with
// the key's columns. If they do not fit the table, or the table could change behind
// the cache, the error is ErrInvalid and says why.
func NewTable[K comparable, R any](ctx context.Context, client *Client, name string, _ ...TableOption) (*Table[K, R], error) {
	if client == nil {
		return nil, fault.Invalidf("table %q: the client is nil", name)
	}
	var bound *binding.Binding[K, R]
	err := client.call(ctx, func(epoch wire.Epoch) error {
		table, b, err := bind[K, R](ctx, client.store, name)
		if bound = b; table == nil {
			return err
		}
		client.tables.Remember(table)
		return cmp.Or(client.loader.Revise(ctx, epoch, table), err)
	})
	if err != nil {
		return nil, err
	}
	return &Table[K, R]{rows[K, R]{bound, single{client}, newKeyPool(client, bound.Shape)}, client}, nil
}

// Get returns a row, or ErrNotFound.
func (t *Table[K, R]) Get(ctx context.Context, key K) (R, error) { return t.rows.get(ctx, key) }

// GetMany returns those of the rows that exist, as they all were at one instant.
func (t *Table[K, R]) GetMany(ctx context.Context, keys []K) (map[K]R, error) {
	return t.rows.getMany(ctx, keys)
}

// Insert adds a row, or returns ErrExists. A zero key is taken literally.
func (t *Table[K, R]) Insert(ctx context.Context, row R) error { return t.rows.insert(ctx, row) }

// Create adds a row under a key from the table's auto-increment, identity or sequence,
// in place of the one in row. It returns the row as it will be read.
func (t *Table[K, R]) Create(ctx context.Context, row R) (R, error) { return t.rows.create(ctx, row) }

// Put adds a row, or replaces the struct's columns in the row that has its key.
func (t *Table[K, R]) Put(ctx context.Context, row R) error { return t.rows.put(ctx, row) }

// Update changes some columns of a row, or returns ErrNotFound.
func (t *Table[K, R]) Update(ctx context.Context, key K, changes ...Change) error {
	return t.rows.update(ctx, key, changes)
}

// Delete removes a row. It returns nil if there is none.
func (t *Table[K, R]) Delete(ctx context.Context, key K) error { return t.rows.delete(ctx, key) }

// Invalidate drops rows from the cache in every process, or with no keys, the whole
// table. It loses no buffered write.
func (t *Table[K, R]) Invalidate(ctx context.Context, keys ...K) error {
	ids, err := t.rows.ids(keys)
	if err != nil {
		return err
	}
	return t.client.call(ctx, func(epoch wire.Epoch) error {
		table := t.rows.Table
		if len(ids) == 0 {
			return t.client.loader.Invalidate(ctx, epoch, table, nil)
		}
		for some := range slices.Chunk(ids, maxRows) {
			if err := t.client.loader.Invalidate(ctx, epoch, table, some); err != nil {
				return err
			}
		}
		return nil
	})
}

// Outside runs a change that is made straight in the store. It flushes first, and
// invalidates the table afterwards, even if change fails or ctx ends. Nest calls to
// cover several tables.
//
// It does not stop other callers. Until it returns they may read the old rows, and
// they must not write the rows that change touches.
func (t *Table[K, R]) Outside(ctx context.Context, change func(ctx context.Context) error) (err error) {
	if err := t.client.Flush(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Invalidate(context.WithoutCancel(ctx))) }()
	return change(ctx)
}

// In returns the table's calls inside a session.
func (t *Table[K, R]) In(s *Session) SessionTable[K, R] {
	in := SessionTable[K, R]{t.rows}
	if s == nil || s.client != t.client {
		in.rows.scope = misplaced{}
	} else {
		in.rows.scope = s
	}
	return in
}

// A SessionTable is a table inside a session. Its reads see the session's own writes,
// and its writes take effect when the session commits.
type SessionTable[K comparable, R any] struct{ rows rows[K, R] }

// Get is [Table.Get] in the session.
func (t SessionTable[K, R]) Get(ctx context.Context, key K) (R, error) { return t.rows.get(ctx, key) }

// GetMany is [Table.GetMany] in the session.
func (t SessionTable[K, R]) GetMany(ctx context.Context, keys []K) (map[K]R, error) {
	return t.rows.getMany(ctx, keys)
}

// Insert is [Table.Insert] in the session.
func (t SessionTable[K, R]) Insert(ctx context.Context, row R) error { return t.rows.insert(ctx, row) }

// Create is [Table.Create] in the session. Each run of the callback gets a new key.
func (t SessionTable[K, R]) Create(ctx context.Context, row R) (R, error) {
	return t.rows.create(ctx, row)
}

// Put is [Table.Put] in the session.
func (t SessionTable[K, R]) Put(ctx context.Context, row R) error { return t.rows.put(ctx, row) }

// Update is [Table.Update] in the session.
func (t SessionTable[K, R]) Update(ctx context.Context, key K, changes ...Change) error {
	return t.rows.update(ctx, key, changes)
}

// Delete is [Table.Delete] in the session.
func (t SessionTable[K, R]) Delete(ctx context.Context, key K) error { return t.rows.delete(ctx, key) }
