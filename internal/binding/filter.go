package binding

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A Filter converts values of type F to the values of some columns.
type Filter[F any] struct {
	// Columns are in order.
	Columns []schema.ColumnID

	table  *schema.Table
	fields []*field
}

// NewFilter binds F to the named column or, with no name, each field of the struct F to a
// column. The shape has to have those columns too.
func NewFilter[F any](s *Shape, column string) (*Filter[F], error) {
	t, table := reflect.TypeFor[F](), unbounded(s.Table)
	f := &Filter[F]{table: table}
	switch c := table.Find(column); {
	case column == "" && isScalar(t):
		return nil, fault.Invalidf("table %q: name the column that a %s stands for, with Where", table.Name.Table, t)
	case column == "":
		var err error
		if f.fields, err = s.types.filter(t, table); err != nil {
			return nil, err
		}
	case c == nil:
		return nil, table.Invalid(column, errors.New("unknown column"))
	default:
		one, err := s.types.lookup(t, c)
		if err != nil {
			return nil, table.Invalid(c.Name, err)
		}
		f.fields = []*field{one}
	}
	slices.SortFunc(f.fields, func(a, b *field) int { return int(a.column.ID) - int(b.column.ID) })
	for _, field := range f.fields {
		if slices.Contains(f.Columns, field.column.ID) {
			return nil, table.Invalid(field.column.Name, fmt.Errorf("two fields of %s stand for it", t))
		}
		f.Columns = append(f.Columns, field.column.ID)
	}
	return f, nil
}

// Fields returns a filter's values, in the order of their columns.
func (f *Filter[F]) Fields(filter F) ([]wire.Field, error) {
	return encodeAll(f.table, f.fields, unsafe.Pointer(&filter))
}

// KeyFields returns the values of one end of a range, in the order of the primary key.
func (b *Binding[K, R]) KeyFields(key K) ([]wire.Field, error) {
	if b.bound != nil {
		return encodeAll(b.Table, b.bound, unsafe.Pointer(&key))
	}
	return encodeAll(b.Table, b.key, unsafe.Pointer(&key))
}

// RowFields returns the values that a row has for some of the struct's columns.
func (b *Binding[K, R]) RowFields(row *R, columns []schema.ColumnID) ([]wire.Field, error) {
	fields := make([]*field, len(columns))
	for i, id := range columns {
		fields[i] = b.byID[id]
	}
	return encodeAll(b.Table, fields, unsafe.Pointer(row))
}

func encodeAll(t *schema.Table, fields []*field, base unsafe.Pointer) ([]wire.Field, error) {
	list := make([]wire.Field, len(fields))
	for i, f := range fields {
		v, err := f.encode(f.at(base))
		if err != nil {
			return nil, t.Invalid(f.column.Name, err)
		}
		list[i] = wire.Field{Column: f.column.ID, Value: v}
	}
	return list, nil
}

// unbounded returns a table without the bounds of its CHECK constraints. A value that they
// rule out can still be looked up, and not found.
func unbounded(t *schema.Table) *schema.Table {
	loose := *t
	loose.Columns = make([]*schema.Column, len(t.Columns))
	for i, column := range t.Columns {
		c := *column
		c.Least, c.Most, loose.Columns[i] = "", "", &c
	}
	return &loose
}

// unlimited returns a table whose integers and texts have no limit of size.
func unlimited(t *schema.Table) *schema.Table {
	t = unbounded(t)
	for _, c := range t.Columns {
		if c.Kind == schema.Int && !c.Year && c.Max <= math.MaxInt64 {
			c.Min, c.Max = math.MinInt64, math.MaxInt64
		} else if c.Kind == schema.Text {
			c.MaxChars, c.MaxBytes = 0, 0
		}
	}
	return t
}
