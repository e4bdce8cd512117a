package binding

import (
	"fmt"
	"reflect"
	"time"
	"unsafe"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// A Mapper is a document store's own way with Go types. It keeps that store's driver out
// of this package.
type Mapper interface {
	// Members lists the top-level fields that a struct stands for.
	Members(t reflect.Type) ([]Member, error)
	// Lone describes a type that stands for one field by itself.
	Lone(t reflect.Type, name string) (Member, error)
	// Key returns the member that is the primary key, if values of a type can name it.
	Key(members []Member, t reflect.Type) (Member, error)
}

// A Member is a field of a struct, and of a document.
type Member struct {
	// Column is what it declares. It has no id.
	Column schema.Column
	Type   reflect.Type
	Offset uintptr
	// Codec ties it to the registered column, which an earlier struct may have given another type.
	Codec func(registered *schema.Column) Codec
}

// A Codec moves one Go type in and out of one field of a document. p points to the Go value.
type Codec interface {
	Encode(p unsafe.Pointer) (schema.Value, error)
	// Decode writes to a zeroed value.
	Decode(p unsafe.Pointer, v schema.Value) error
	// Edit checks a change to the field, or to what a path leads to inside it. What the
	// edit returns can be decoded.
	Edit(verb Verb, path []string, operand any) (Edit, error)
}

// Declare returns the columns that R gives a collection, with the key first, or says why
// K or R cannot stand for its documents.
func Declare[K comparable, R any](name string, mapper Mapper) ([]schema.Column, error) {
	if err := checkRowType(reflect.TypeFor[R](), name); err != nil {
		return nil, err
	}
	members, err := mapper.Members(reflect.TypeFor[R]())
	var key Member
	if err == nil {
		key, err = mapper.Key(members, reflect.TypeFor[K]())
	}
	if err != nil {
		return nil, fault.Invalidf("table %q: %w", name, err)
	}
	columns := []schema.Column{key.Column}
	for _, m := range members {
		if m.Column.Name != key.Column.Name {
			columns = append(columns, m.Column)
		}
	}
	return columns, nil
}

// NewMapped binds K and R to a collection in which what Declare returned is registered.
func NewMapped[K comparable, R any](table *schema.Table, mapper Mapper) (*Binding[K, R], error) {
	rules := mappedRules{mapper}
	shape, err := newShape(reflect.TypeFor[R](), table, rules)
	if err != nil {
		return nil, err
	}
	column := table.Columns[table.Key[0]]
	key, err := mapper.Lone(reflect.TypeFor[K](), column.Name)
	if err != nil {
		return nil, table.Invalid(column.Name, err)
	}
	return &Binding[K, R]{Shape: shape, key: []*field{mappedField(key, column)}}, nil
}

type mappedRules struct{ Mapper }

func (r mappedRules) fields(t reflect.Type, table *schema.Table) ([]*field, error) {
	members, err := r.Members(t)
	if err != nil {
		return nil, fault.Invalidf("table %q: %w", table.Name.Table, err)
	}
	fields := make([]*field, len(members))
	for i, m := range members {
		column := table.Find(m.Column.Name)
		if column == nil {
			return nil, table.Invalid(m.Column.Name, fmt.Errorf("unknown column, for a field of %s; correct its bson tag", t))
		}
		fields[i] = mappedField(m, column)
	}
	return fields, nil
}

// filter leaves the tags' options behind: an empty value is looked up, not omitted.
func (r mappedRules) filter(t reflect.Type, table *schema.Table) ([]*field, error) {
	fields, err := r.fields(t, table)
	for i, f := range fields {
		if fields[i], err = r.lookup(f.goType, f.column.Column); err != nil {
			return nil, table.Invalid(f.column.Name, err)
		}
		fields[i].offset = f.offset
	}
	return fields, err
}

func (r mappedRules) lookup(t reflect.Type, column *schema.Column) (*field, error) {
	m, err := r.Lone(t, column.Name)
	if err != nil {
		return nil, err
	} else if m.Column.Kind != column.Kind {
		return nil, column.WrongType(t.String())
	}
	return mappedField(m, column), nil
}

func mappedField(m Member, column *schema.Column) *field {
	mapped := m.Codec(column)
	f := &field{
		codec:  codec{encode: mapped.Encode, decode: mapped.Decode, nullable: true},
		column: target{column, time.UTC}, goType: m.Type, offset: m.Offset, mapped: mapped,
	}
	if m.Column.Kind == schema.Int && column.Kind == schema.Int {
		t := m.Type
		for t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		f.bounds = integerCodecs[t.Kind()](f.column).bounds
		f.setLimits()
	}
	return f
}
