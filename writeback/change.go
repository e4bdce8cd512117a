package writeback

import "github.com/cadsdb/cads/internal/binding"

// A Change is one column's part in an Update. Make one with [Set] or [Inc].
type Change struct{ assignment binding.Assignment }

// Set gives a column a value: of the struct field's type, of any other type that fits
// the column, or nil for NULL.
func Set(column string, value any) Change {
	return Change{binding.Assignment{Column: column, Value: value}}
}

// Inc adds to a number, or subtracts if delta is negative. delta is an integer; for
// a decimal or float column it may be a float, and for a decimal a string or a Valuer.
//
// Increments of integers and decimals never conflict with each other. A sum that the
// column or the field cannot hold, or a column that is NULL, is ErrInvalid.
func Inc(column string, delta any) Change {
	return Change{binding.Assignment{Column: column, Inc: true, Value: delta}}
}
