package writeback

import (
	"context"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// bind registers a table in the store, and ties K and R to it. It returns the table
// whenever that was registered, even if the types do not fit.
func bind[K comparable, R any](ctx context.Context, store backend.Conn, name string) (*schema.Table, *binding.Binding[K, R], error) {
	if documents := store.Documents(); documents != nil {
		return bindCollection[K, R](ctx, documents, name)
	}
	table, err := store.Register(ctx, name)
	if err != nil {
		return nil, nil, fault.Unavailable(ctx, "the store", err)
	}
	bound, err := binding.New[K, R](table, store.Location())
	return table, bound, err
}

// bindCollection takes the columns from R, so it registers nothing if the types do not fit.
func bindCollection[K comparable, R any](ctx context.Context, store backend.Documents, name string) (*schema.Table, *binding.Binding[K, R], error) {
	columns, err := binding.Declare[K, R](name, store.Mapper())
	if err != nil {
		return nil, nil, err
	}
	table, err := store.Declare(ctx, name, columns)
	if err != nil {
		return nil, nil, fault.Unavailable(ctx, "the store", err)
	}
	bound, err := binding.NewMapped[K, R](table, store.Mapper())
	return table, bound, err
}
