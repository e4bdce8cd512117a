package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/cadsdb/cads/writeback"
)

const fieldCount = 10

type record struct {
	Key                                    string `db:"ycsb_key"`
	Field0, Field1, Field2, Field3, Field4 []byte
	Field5, Field6, Field7, Field8, Field9 []byte
}

var fieldNames = func() (names [fieldCount]string) {
	for i := range names {
		names[i] = "field" + strconv.Itoa(i)
	}
	return names
}()

func (r *record) fields() [fieldCount]*[]byte {
	return [...]*[]byte{&r.Field0, &r.Field1, &r.Field2, &r.Field3, &r.Field4, &r.Field5, &r.Field6, &r.Field7, &r.Field8, &r.Field9}
}

func (r *record) values() map[string][]byte {
	values := make(map[string][]byte, fieldCount)
	for i, f := range r.fields() {
		values[fieldNames[i]] = *f
	}
	return values
}

func recordOf(key string, values map[string][]byte) record {
	r := record{Key: key}
	for i, f := range r.fields() {
		*f = values[fieldNames[i]]
	}
	return r
}

// A binding is go-ycsb's DB on one table of CADS. Every read fetches the whole record.
type binding struct {
	table      *writeback.Table[string, record]
	operations atomic.Int64
	// failure is the first error, as go-ycsb only counts them.
	failure atomic.Pointer[error]
}

func (b *binding) note(key string, err error) error {
	if b.operations.Add(1); err != nil {
		b.failure.CompareAndSwap(nil, new(fmt.Errorf("%s: %w", key, err)))
	}
	return err
}

func (*binding) Close() error { return nil }

func (*binding) InitThread(ctx context.Context, _, _ int) context.Context { return ctx }

func (*binding) CleanupThread(context.Context) {}

func (b *binding) Read(ctx context.Context, _, key string, _ []string) (map[string][]byte, error) {
	r, err := b.table.Get(ctx, key)
	if err != nil {
		return nil, b.note(key, unlessAbsent(err))
	}
	return r.values(), b.note(key, nil)
}

func (b *binding) Scan(ctx context.Context, _, from string, count int, _ []string) ([]map[string][]byte, error) {
	records, err := b.table.Scan(ctx, from, count)
	values := make([]map[string][]byte, len(records))
	for i := range records {
		values[i] = records[i].values()
	}
	return values, b.note(from, err)
}

func (b *binding) Update(ctx context.Context, _, key string, values map[string][]byte) error {
	if len(values) == fieldCount {
		return b.note(key, b.table.Put(ctx, recordOf(key, values)))
	}
	changes := make([]writeback.Change, 0, len(values))
	for name, value := range values {
		changes = append(changes, writeback.Set(name, value))
	}
	return b.note(key, unlessAbsent(b.table.Update(ctx, key, changes...)))
}

func (b *binding) Insert(ctx context.Context, _, key string, values map[string][]byte) error {
	return b.note(key, b.table.Insert(ctx, recordOf(key, values)))
}

func (b *binding) Delete(ctx context.Context, _, key string) error {
	return b.note(key, b.table.Delete(ctx, key))
}

// unlessAbsent is for go-ycsb's choosers, which can name a record that was never inserted.
func unlessAbsent(err error) error {
	if errors.Is(err, writeback.ErrNotFound) {
		return nil
	}
	return err
}
