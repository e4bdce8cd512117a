package backend

import (
	"context"
	"time"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/schema"
)

// A Registry is the part of a Conn that knows the application's tables.
type Registry interface {
	// Register reads a table's schema, checks it and records it under stable ids.
	Register(ctx context.Context, name string) (*schema.Table, error)
	// Table returns a registered description, or nil if there is none.
	Table(ctx context.Context, id schema.TableID) (*schema.Table, error)
	// Location is where the store's driver reads wall-clock times.
	Location() *time.Location
	// NewKeys returns n values for the table's generated key, each for the first time.
	NewKeys(ctx context.Context, t *schema.Table, n int) ([]string, error)
	// Documents returns nil if the store's tables have a schema.
	Documents() Documents
}

// Documents is the registry of a store that keeps no schema, so that a table's columns
// have to come from structs. There, Register knows only the tables that have been declared.
type Documents interface {
	// Mapper says which columns a struct stands for, and converts their values.
	Mapper() binding.Mapper
	// Declare is Register, and adds those of the columns that are new. The first is the key.
	// A column keeps its id and its kind for ever.
	Declare(ctx context.Context, name string, columns []schema.Column) (*schema.Table, error)
}
