package sqlstore

import (
	"context"
	"database/sql/driver"
	"time"

	"github.com/cadsdb/cads/internal/schema"
)

// A Dialect is what sets one SQL database apart.
type Dialect interface {
	// Syntax returns the differences that are plain data.
	Syntax() Syntax
	// Inspect checks the server and the pool's settings, once.
	Inspect(ctx context.Context, s *Session) (Server, error)
	// Begin starts a transaction that the server ends if it stalls.
	Begin(ctx context.Context, s *Session, stall time.Duration) error
	// Classify wraps an error with its class from package backend, if it has one.
	Classify(err error) error
	// Describe reads a table's schema. It returns ErrInvalid for a table that is
	// missing, or that changes behind the cache.
	Describe(ctx context.Context, s *Session, name string) (*schema.Table, error)
	// Check has the store parse a statement, and returns how many arguments it takes. It refuses
	// one that would mean something else when it runs, or with arguments like the samples.
	Check(ctx context.Context, s *Session, text string, samples []driver.Value) (arguments int, err error)
	// Argument returns what to bind for an argument of a named statement.
	Argument(v driver.Value) driver.Value
	// AutoIncrement returns the state of the store's own counter for a table's key.
	AutoIncrement(ctx context.Context, s *Session, t *schema.Table) (Counter, error)

	// Param returns what goes before and after the placeholder for a column's value, or
	// for an amount to add to it.
	Param(c *schema.Column, delta bool) (before, after string)
	// Arg returns what to bind for a value that is not NULL.
	Arg(c *schema.Column, text string) (driver.Value, error)
	// Select returns the expression that reads a column exactly.
	Select(c *schema.Column, quoted string) string
	// Compared returns the expression that a list compares a column by, and whether that is the
	// canonical text.
	Compared(c *schema.Column, quoted string, isKey bool) (expression string, canonical bool)
	// Bytewise returns what goes before and after text to compare it by its UTF-8 bytes.
	Bytewise() (before, after string)
	// Sum returns the expression that adds an amount to a column, up to and after the amount.
	Sum(c *schema.Column, quoted string) (before, after string)
	// OnConflict returns the clause that makes an insert set these quoted columns of
	// the row that has its key.
	OnConflict(t *schema.Table, key, columns []string) string
}

// Syntax is the part of a dialect that is plain data.
type Syntax struct {
	Quote    string // around identifiers
	Numbered bool   // placeholders are $1, $2 and so on
	Insert   string // "INSERT INTO"
	Values   string // "VALUES"
	Update   string // "UPDATE"
	ByKey    string // after a table, keeps the planner from weighing other indexes than the primary key
	Restore  string // undoes what Begin set, after the transaction
	// CheckDeferred fails if a deferred constraint is broken. A store without such a statement has
	// CountBroken, a query for how many rows break one.
	CheckDeferred, CountBroken string

	// MaxParams is the most parameters that are worth putting in one statement.
	MaxParams int
	// Prepare says that the driver does not keep prepared statements by itself.
	Prepare bool
	// Inline says that a query with no parameters saves the driver two round trips. Such a store
	// takes x'..' for bytes.
	Inline bool
	// SingleWriter says that transactions lock the whole database, and that COMMIT can
	// find it busy and be tried again.
	SingleWriter bool

	// For the bookkeeping tables.
	NameType, TextType, TableOptions string
}

// A Counter gives the numbers from Next on that are Offset plus a multiple of Step.
type Counter struct{ Next, Step, Offset int64 }

// Server is what Inspect learns.
type Server struct {
	// Location is where the driver reads wall-clock times.
	Location *time.Location
	// NeedsBegin reports whether even a read of this column needs Begin's settings.
	NeedsBegin func(c *schema.Column) bool
	// MaxRowBytes is what one statement can carry; 0 is no limit.
	MaxRowBytes int
}
