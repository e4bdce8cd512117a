package backend

import (
	"context"
	"reflect"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A Reader is the part of a Conn that answers misses.
type Reader interface {
	// Load reads at most MaxLoad rows and their shard's fence, all in one snapshot if the store has
	// transactions. The columns include the key.
	Load(ctx context.Context, of shard.ID, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID) (Snapshot, error)
	// Scan returns rows in order, each with the columns of the order. It needs no snapshot.
	Scan(ctx context.Context, scan Scan) ([]wire.Fields, error)
	// Query runs an application's loader once, on a handle whose type is Handle. If the store has
	// transactions, all that the loader reads through it, with the context that it is
	// given, comes from one snapshot, which it returns, with no rows. An error of the loader comes
	// back as it is, and any other is a fault.ErrUnavailable or the context's.
	Query(ctx context.Context, of shard.ID, loader func(ctx context.Context, handle any) error) (Snapshot, error)
	// Handle is the type that loaders are given.
	Handle() reflect.Type
}

// A Snapshot is the rows that exist among those asked for, and the fence then.
type Snapshot struct {
	Fence    Fence
	Rejected Tally // the last rejection that it has passed
	Rows     map[schema.RowID]wire.Fields
}

// A Scan asks for a stretch of a list.
type Scan struct {
	Table *schema.Table
	// Where has the values that the rows must have. NULL matches NULL.
	Where []wire.Field
	// Order tells any two of those rows apart.
	Order []schema.Order
	// From has values for none, some or all of the columns of Order, from the first. The rows
	// that come before those values are left out, and with After, the ones equal to them too.
	From  []schema.Value
	After bool
	Limit int
}
