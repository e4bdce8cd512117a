package writeback

import "github.com/cadsdb/cads/internal/binding"

// A Change is one column's part in an Update. Make one with [Set], [Unset], [Inc],
// [AddToSet], [Push] or [Pull]. The changes of one Update take effect in order.
//
// On MongoDB a column is a field's bson name, or a path to a nested one such as
// "address.city" or "lines.0.quantity". Neither a name nor a value ever acts as an operator.
type Change struct{ assignment binding.Assignment }

func change(verb binding.Verb, column string, value any) Change {
	return Change{binding.Assignment{Column: column, Verb: verb, Value: value}}
}

// Set gives a column a value: of the struct field's type, of any other type that fits
// the column, or nil for NULL.
func Set(column string, value any) Change { return change(binding.Set, column, value) }

// Unset removes a field from a document. In SQL it sets the column to NULL.
func Unset(column string) Change { return change(binding.Unset, column, nil) }

// Inc adds to a number, or subtracts if delta is negative. delta is an integer; for
// a decimal or float column it may be a float, and for a decimal a string or a Valuer.
// On MongoDB a missing field counts as zero, and a Decimal128 takes an integer or another.
//
// Increments of integer and SQL decimal columns do not conflict with each other, unless a list
// or an [Affects] or [Adjusts] source uses the column. A sum that the column or the field cannot
// hold, or a column that is NULL, is ErrInvalid.
func Inc(column string, delta any) Change { return change(binding.Inc, column, delta) }

// Push appends one element to an array: a field of a document, a PostgreSQL array, or a
// JSON column that holds one. An array that is missing or NULL counts as empty.
//
// Like [AddToSet] and [Pull] it reads the row, so such changes to one row take turns.
func Push(column string, element any) Change { return change(binding.Push, column, element) }

// AddToSet is [Push], unless the array has an equal element. Numbers are equal by value,
// and documents if they have equal fields, in any order.
func AddToSet(column string, element any) Change { return change(binding.AddToSet, column, element) }

// Pull removes from an array every element that is equal to this one, as [AddToSet]
// judges it. The element is a value, never a condition.
func Pull(column string, element any) Change { return change(binding.Pull, column, element) }
