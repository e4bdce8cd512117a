package ycsb

import (
	"context"

	"github.com/cadsdb/cads/writeback"
)

// An access is how one policy reads and writes records.
type access interface {
	// warm caches some records.
	warm(ctx context.Context, keys []string) error
	read(ctx context.Context, key string) (record, error)
	scan(ctx context.Context, from string, limit int) ([]record, error)
	insert(ctx context.Context, r record) error
	replace(ctx context.Context, r record) error
	set(ctx context.Context, key string, field int, value string) error
}

// A storeAccess is the store alone.
type storeAccess interface {
	access
	// scanKeys is scan for only the keys.
	scanKeys(ctx context.Context, from string, limit int) ([]string, error)
}

type cadsAccess struct {
	table *writeback.Table[string, record]
}

func (a cadsAccess) warm(ctx context.Context, keys []string) error {
	_, err := a.table.GetMany(ctx, keys)
	return err
}

func (a cadsAccess) read(ctx context.Context, key string) (record, error) {
	return a.table.Get(ctx, key)
}

func (a cadsAccess) scan(ctx context.Context, from string, limit int) ([]record, error) {
	return a.table.Scan(ctx, from, limit)
}

func (a cadsAccess) insert(ctx context.Context, r record) error { return a.table.Insert(ctx, r) }

func (a cadsAccess) replace(ctx context.Context, r record) error { return a.table.Put(ctx, r) }

func (a cadsAccess) set(ctx context.Context, key string, field int, value string) error {
	return a.table.Update(ctx, key, writeback.Set(fieldNames[field], value))
}
