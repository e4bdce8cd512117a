package writeback

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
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

type perRecord struct{}

func (perRecord) tableOption() {}

// PerRecord keeps one buffered write for each changed row, in place of a queue of sessions. Memory
// then follows the rows that are dirty, however often they are written, and the store needs no
// transactions. Sessions stay atomic and serializable in the cache, but their writes to the table
// reach the store row by row, in no order. docs/designs.md helps to choose.
//
// Every process has to declare a table the same way. To switch, stop its writers, call
// [Client.Flush], and declare it again.
func PerRecord() TableOption { return perRecord{} }

type bufferUnique struct{}

func (bufferUnique) tableOption() {}

// BufferUnique buffers the writes that change a secondary unique index, as all others are. A
// duplicate is then found only later, and rejected. Without it, a session with such a write goes to
// the store before it is acknowledged, and the caller gets ErrExists.
func BufferUnique() TableOption { return bufferUnique{} }

// NewTable declares an existing table, and reads its primary key and types from the
// store.
//
// R is a struct whose fields stand for columns, by their db tags or else their names;
// db:"-" skips a field. It must have the key's columns. The columns that it leaves out
// are never read or written. K is the key's type, or for a composite key a struct with
// the key's columns. If they do not fit the table, or the table could change behind
// the cache, the error is ErrInvalid and says why.
func NewTable[K comparable, R any](ctx context.Context, client *Client, name string, options ...TableOption) (*Table[K, R], error) {
	if client == nil {
		return nil, fault.Invalidf("table %q: the client is nil", name)
	}
	t := &Table[K, R]{rows[K, R]{scope: single{client}}, client}
	byRecord := slices.Contains(options, PerRecord())
	err := client.call(ctx, func(epoch wire.Epoch) error {
		if !byRecord && !client.store.Transactions() {
			return fault.Invalidf("table %q: the store has no transactions, which a queue of sessions needs; "+
				"declare the table with PerRecord(), or run MongoDB as a replica set", name)
		}
		table, bound, misfit := bind[K, R](ctx, client.store, name)
		if table == nil {
			return misfit
		}
		client.tables.Remember(table)
		err := client.layouts.Do(ctx, epoch, func(view *layout.View) error { return client.loader.Revise(ctx, view, table) })
		if err != nil || misfit != nil {
			return cmp.Or(err, misfit)
		}
		shardBy, err := shardParts(table, options)
		if err != nil {
			return err
		}
		design, err := client.layouts.Declare(ctx, epoch, table, byRecord, shardBy)
		client.copies.Hint(table.ID.Family(), hintIn(options))
		guarded := client.store.Transactions() && !slices.Contains(options, BufferUnique())
		t.rows.Binding, t.rows.target = bound, newTarget(bound.Shape, design, guarded, shardBy)
		return err
	})
	if err != nil {
		return nil, err
	}
	t.rows.keys = newKeyPool(client, t.rows.Shape)
	t.rows.byKey = sync.OnceValues(func() (*listing, error) { return keyListing(client, t.rows.target) })
	return t, nil
}

// Get returns a row, or ErrNotFound.
func (t *Table[K, R]) Get(ctx context.Context, key K) (R, error) { return t.rows.get(ctx, key) }

// GetMany returns those of the rows that exist, as they all were at one instant.
func (t *Table[K, R]) GetMany(ctx context.Context, keys []K) (map[K]R, error) {
	return t.rows.getMany(ctx, keys)
}

// Insert adds a row, or returns ErrExists. A zero key is taken literally.
func (t *Table[K, R]) Insert(ctx context.Context, row R) error { return t.rows.insert(ctx, row) }

// Create adds a row under a key from the table's auto-increment, identity, sequence or default
// expression, or on MongoDB a new ObjectID, in place of the one in row. It returns the row as it
// will be read.
func (t *Table[K, R]) Create(ctx context.Context, row R) (R, error) { return t.rows.create(ctx, row) }

// Put adds a row, or replaces the struct's columns in the row that has its key.
func (t *Table[K, R]) Put(ctx context.Context, row R) error { return t.rows.put(ctx, row) }

// Update changes some columns of a row, or returns ErrNotFound.
func (t *Table[K, R]) Update(ctx context.Context, key K, changes ...Change) error {
	return t.rows.update(ctx, key, changes)
}

// Delete removes a row. It returns nil if there is none.
func (t *Table[K, R]) Delete(ctx context.Context, key K) error { return t.rows.delete(ctx, key) }

// Invalidate drops rows from the cache in every process, or with no keys (an empty slice too), the
// whole table. The table's lists and queries go with them. It loses no buffered write.
func (t *Table[K, R]) Invalidate(ctx context.Context, keys ...K) error {
	return t.client.invalidate(ctx, t.Entries(keys...))
}

// Outside runs a change that is made straight in the store. It flushes first, and
// invalidates the table afterwards, even if change fails or ctx ends. Nest calls to
// cover several tables.
//
// It does not stop other callers. Until it returns they may read the old rows, and
// they must not write the rows that change touches. If change succeeds and the table
// cannot be invalidated, the error is ErrOutcomeUnknown: call Invalidate, and not change, again.
func (t *Table[K, R]) Outside(ctx context.Context, change func(ctx context.Context) error) (err error) {
	if change == nil {
		return fault.Invalidf("the change is nil")
	} else if err := t.client.calls.enter(); err != nil {
		return err
	}
	defer t.client.calls.leave()
	if err := t.client.Flush(ctx); err != nil && (!errors.Is(err, ErrRejected) || errors.Is(err, ErrLost)) {
		return err
	}
	defer func() {
		stale := t.client.drop(context.WithoutCancel(ctx), t.Entries())
		if stale != nil && (err == nil || errors.Is(err, ErrOutcomeUnknown)) { // the latter from a nested call
			stale = commit.Unknown(fmt.Errorf("the change was made, and the cache may not show it; call Invalidate: %w", stale))
		}
		err = errors.Join(err, stale)
	}()
	return change(ctx)
}

// In returns the table's calls inside a session.
func (t *Table[K, R]) In(s *Session) SessionTable[K, R] {
	in := SessionTable[K, R]{t.rows}
	in.rows.scope = t.client.scopeOf(s)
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
