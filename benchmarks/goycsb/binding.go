package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/cadsdb/cads/writeback"
)

const fieldCount = 10

var fieldNames = [fieldCount]string{"field0", "field1", "field2", "field3", "field4", "field5", "field6", "field7", "field8", "field9"}

// A record is a row of YCSB's usertable.
type record struct {
	Key                                    string `db:"ycsb_key"`
	Field0, Field1, Field2, Field3, Field4 string
	Field5, Field6, Field7, Field8, Field9 string
}

func (r *record) fields() [fieldCount]*string {
	return [...]*string{&r.Field0, &r.Field1, &r.Field2, &r.Field3, &r.Field4, &r.Field5, &r.Field6, &r.Field7, &r.Field8, &r.Field9}
}

func recordOf(key string, values map[string][]byte) record {
	r := record{Key: key}
	for i, field := range r.fields() {
		*field = string(values[fieldNames[i]])
	}
	return r
}

// values returns some fields or, with none, all.
func (r *record) values(names []string) map[string][]byte {
	values := make(map[string][]byte, fieldCount)
	for i, field := range r.fields() {
		if len(names) == 0 || slices.Contains(names, fieldNames[i]) {
			values[fieldNames[i]] = []byte(*field)
		}
	}
	return values
}

// A binding is go-ycsb's database, on one table of CADS. It keeps what go-ycsb's client does not
// report to its caller: the acknowledged writes, and the first error.
type binding struct {
	table   *writeback.Table[string, record]
	ledger  *ledger
	calls   atomic.Int64
	failure atomic.Pointer[error]
}

var _ ycsb.DB = (*binding)(nil)

func (*binding) Close() error                                             { return nil }
func (*binding) InitThread(ctx context.Context, _, _ int) context.Context { return ctx }
func (*binding) CleanupThread(context.Context)                            {}

// done counts a call. go-ycsb may choose a key that is not inserted yet, which its own SQL bindings do
// not take for an error either.
func (b *binding) done(key string, err error) error {
	b.calls.Add(1)
	if err == nil || errors.Is(err, writeback.ErrNotFound) {
		return nil
	}
	failure := fmt.Errorf("%s: %w", key, err)
	b.failure.CompareAndSwap(nil, &failure)
	return failure
}

// find runs a call that needs its row, and refuses "not found" for a row that was acknowledged before.
func (b *binding) find(key string, call func() error) error {
	began := b.ledger.tick()
	err := call()
	if errors.Is(err, writeback.ErrNotFound) && b.ledger.existed(key, began) {
		err = errors.New("an acknowledged row was not found")
	}
	return b.done(key, err)
}

func (b *binding) Read(ctx context.Context, _, key string, fields []string) (values map[string][]byte, err error) {
	err = b.find(key, func() error {
		r, err := b.table.Get(ctx, key)
		if err == nil {
			values = r.values(fields)
		}
		return err
	})
	return values, err
}

func (b *binding) Scan(ctx context.Context, _, from string, count int, fields []string) ([]map[string][]byte, error) {
	records, err := b.table.Scan(ctx, from, count)
	rows := make([]map[string][]byte, len(records))
	for i := range records {
		rows[i] = records[i].values(fields)
	}
	return rows, b.done(from, err)
}

func (b *binding) Insert(ctx context.Context, _, key string, values map[string][]byte) error {
	return b.done(key, b.ledger.note(key, values, func() error { return b.table.Insert(ctx, recordOf(key, values)) }))
}

// Update of every field is a Put, as it is in cadsbench.
func (b *binding) Update(ctx context.Context, _, key string, values map[string][]byte) error {
	if len(values) == fieldCount {
		return b.done(key, b.ledger.note(key, values, func() error { return b.table.Put(ctx, recordOf(key, values)) }))
	}
	changes := make([]writeback.Change, 0, len(values))
	for name, value := range values {
		changes = append(changes, writeback.Set(name, string(value)))
	}
	return b.find(key, func() error {
		return b.ledger.note(key, values, func() error { return b.table.Update(ctx, key, changes...) })
	})
}

// Delete is never called by the core workload, so the ledger does not follow it.
func (b *binding) Delete(ctx context.Context, _, key string) error {
	return b.done(key, b.table.Delete(ctx, key))
}
