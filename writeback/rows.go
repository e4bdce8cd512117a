package writeback

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A scope is where a table's calls run: alone, or in a session.
type scope interface {
	// read returns rows that cover the origin's columns, as they all were at one instant.
	read(ctx context.Context, from *origin, ids []schema.RowID) ([]wire.Entry, error)
	// page does the same for a stretch of a list.
	page(ctx context.Context, l *listing, stretch mapping.Stretch) (mapping.Page, error)
	write(ctx context.Context, t *target, w binding.Write) error
	// do runs work that is no part of a session, such as fetching keys.
	do(ctx context.Context, fn func(*layout.View) error) error
}

// misplaced is the scope of a table in a session of another client.
type misplaced struct{}

var errMisplaced = fault.Invalidf("the session is nil, or belongs to another client than what is used in it")

func (c *Client) scopeOf(s *Session) scope {
	if s == nil || s.client.core != c.core {
		return misplaced{}
	}
	return s
}

func (misplaced) read(context.Context, *origin, []schema.RowID) ([]wire.Entry, error) {
	return nil, errMisplaced
}

func (misplaced) page(context.Context, *listing, mapping.Stretch) (mapping.Page, error) {
	return mapping.Page{}, errMisplaced
}

func (misplaced) write(context.Context, *target, binding.Write) error { return errMisplaced }

func (misplaced) do(context.Context, func(*layout.View) error) error { return errMisplaced }

// rows turns a table's typed calls into reads and writes of encoded rows.
type rows[K comparable, R any] struct {
	*binding.Binding[K, R]
	target *target
	scope  scope
	keys   *keyPool
	byKey  func() (*listing, error)
}

func (r rows[K, R]) ids(keys []K) (ids []schema.RowID, err error) {
	ids = make([]schema.RowID, len(keys))
	for i, key := range keys {
		if ids[i], err = r.RowID(key); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

func (r rows[K, R]) get(ctx context.Context, key K) (row R, err error) {
	id, err := r.RowID(key)
	if err != nil {
		return row, err
	}
	entries, err := r.scope.read(ctx, &r.target.origin, []schema.RowID{id})
	if err != nil {
		return row, err
	}
	if !entries[0].Row.Exists {
		return row, ErrNotFound
	}
	return r.Decode(entries[0].Row.Fields)
}

func (r rows[K, R]) getMany(ctx context.Context, keys []K) (map[K]R, error) {
	if len(keys) > maxRows {
		return nil, errTooManyRows
	}
	ids, err := r.ids(keys)
	if err != nil {
		return nil, err
	}
	entries, err := r.scope.read(ctx, &r.target.origin, ids)
	if err != nil {
		return nil, err
	}
	found := make(map[K]R, len(keys))
	for i, e := range entries {
		if e.Row.Exists {
			if found[keys[i]], err = r.Decode(e.Row.Fields); err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

func (r rows[K, R]) insert(ctx context.Context, row R) error {
	if err := r.CanInsert(); err != nil {
		return err
	}
	change, err := r.Encode(wire.Insert, &row)
	if err != nil {
		return err
	}
	return r.scope.write(ctx, r.target, binding.Write{Change: change})
}

func (r rows[K, R]) create(ctx context.Context, row R) (none R, err error) {
	if err := r.CanInsert(); err != nil {
		return none, err
	}
	draft, err := r.Draft(&row)
	if err != nil {
		return none, err
	}
	for {
		change, err := r.keys.next(ctx, r.scope, draft)
		if err != nil {
			return none, err
		}
		created, err := r.Decode(change.Fields)
		if err != nil {
			return none, err
		}
		switch err := r.scope.write(ctx, r.target, binding.Write{Change: change}); {
		case err == nil:
			return created, nil
		case !errors.Is(err, ErrExists), errors.Is(err, backend.ErrDuplicate): // the latter is another unique index
			return none, err
		}
		// An explicit insert has taken the key since it was set aside.
	}
}

func (r rows[K, R]) put(ctx context.Context, row R) error {
	change, err := r.Encode(wire.Put, &row)
	if err != nil {
		return err
	}
	return r.scope.write(ctx, r.target, r.Put(change))
}

func (r rows[K, R]) update(ctx context.Context, key K, changes []Change) error {
	id, err := r.RowID(key)
	if err != nil {
		return err
	}
	assignments := make([]binding.Assignment, 0, 4)
	for _, c := range changes {
		assignments = append(assignments, c.assignment)
	}
	w, err := r.Update(id, assignments)
	if err != nil {
		return err
	}
	return r.scope.write(ctx, r.target, w)
}

func (r rows[K, R]) delete(ctx context.Context, key K) error {
	id, err := r.RowID(key)
	if err != nil {
		return err
	}
	return r.scope.write(ctx, r.target, binding.Write{Change: wire.Change{Op: wire.Delete, Row: id}})
}
