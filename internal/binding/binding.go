package binding

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A Shape is the part of a binding that does not depend on its Go types: a table,
// and which of its columns the struct has.
type Shape struct {
	Table   *schema.Table
	Columns []schema.ColumnID

	types  typeRules
	fields []*field // in the order of their columns
	byID   []*field // indexed by ColumnID; nil where the struct has none
	byName map[string]*field
	// missing is a column that an insert needs and the struct lacks, or nil.
	missing *schema.Column
	// upsertDiffers says that the store judges an upsert by the defaults of columns that
	// the struct lacks, even where the row exists.
	upsertDiffers bool
}

// A Binding converts keys of type K and rows of type R.
type Binding[K comparable, R any] struct {
	*Shape
	key   []*field // of K, in the order of the primary key
	bound []*field // the same, for the ends of a range, which need not fit the columns; or nil
}

// typeRules are how Go types stand for columns: by db tags, or as a Mapper says.
type typeRules interface {
	// fields binds those of a struct.
	fields(t reflect.Type, table *schema.Table) ([]*field, error)
	// filter binds those of a struct whose values find rows.
	filter(t reflect.Type, table *schema.Table) ([]*field, error)
	// lookup binds a type whose values find rows by one column.
	lookup(t reflect.Type, column *schema.Column) (*field, error)
}

// New binds K and R to a table, or lists everything that does not fit. loc is
// where the store's wall-clock times are read.
func New[K comparable, R any](table *schema.Table, loc *time.Location) (*Binding[K, R], error) {
	shape, err := newShape(reflect.TypeFor[R](), table, sqlRules{loc})
	if err != nil {
		return nil, err
	}
	key, err := keyFields(reflect.TypeFor[K](), table, loc)
	if err != nil {
		return nil, err
	}
	bound, err := keyFields(reflect.TypeFor[K](), unlimited(table), loc)
	return &Binding[K, R]{Shape: shape, key: key, bound: bound}, err
}

func checkRowType(t reflect.Type, table string) error {
	if t.Kind() != reflect.Struct {
		return fault.Invalidf("table %q: the row type must be a struct, not %s", table, t)
	}
	return nil
}

func newShape(t reflect.Type, table *schema.Table, types typeRules) (*Shape, error) {
	if err := checkRowType(t, table.Name.Table); err != nil {
		return nil, err
	}
	fields, err := types.fields(t, table)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(fields, func(a, b *field) int { return int(a.column.ID) - int(b.column.ID) })
	s := &Shape{Table: table, types: types, fields: fields, byID: make([]*field, len(table.Columns)), byName: map[string]*field{}}
	for _, f := range fields {
		if s.byID[f.column.ID] != nil {
			return nil, table.Invalid(f.column.Name, fmt.Errorf("two fields of %s stand for it", t))
		}
		s.Columns, s.byID[f.column.ID], s.byName[f.column.Name] = append(s.Columns, f.column.ID), f, f
	}
	for _, c := range table.Columns {
		switch {
		case s.byID[c.ID] != nil:
			if table.IsKey(c.ID) && !c.Loose && c.Kind == schema.Text && s.byID[c.ID].goType.ConvertibleTo(timeType) {
				return nil, table.Invalid(c.Name, errors.New("as text, one time has many spellings; give the key a string field"))
			}
		case table.IsKey(c.ID):
			return nil, table.Invalid(c.Name, fmt.Errorf("it is part of the primary key, so %s needs a field for it", t))
		case c.Required:
			s.missing = c
		case !c.Dropped && (table.Checked || c.Computed || c.Counts()):
			s.upsertDiffers = true
		}
	}
	return s, nil
}

func keyFields(t reflect.Type, table *schema.Table, loc *time.Location) ([]*field, error) {
	table = unbounded(table)
	first := table.Columns[table.Key[0]]
	if isScalar(t) {
		if len(table.Key) > 1 {
			return nil, fault.Invalidf("table %q: its key has %d columns, so the key type must be a struct with their tags, not %s",
				table.Name.Table, len(table.Key), t)
		}
		f, err := newField(t, 0, target{first, loc})
		if err != nil {
			return nil, table.Invalid(first.Name, fmt.Errorf("key type: %w", err))
		}
		return []*field{f}, nil
	}
	fields, err := fieldsOf(t, 0, table, loc)
	if err != nil {
		return nil, err
	}
	ordered := make([]*field, len(table.Key))
	for _, f := range fields {
		i := slices.Index(table.Key, f.column.ID)
		if i < 0 || ordered[i] != nil {
			return nil, table.Invalid(f.column.Name, fmt.Errorf("the key type %s has a field for it that the primary key does not need", t))
		}
		ordered[i] = f
	}
	if i := slices.Index(ordered, nil); i >= 0 {
		return nil, table.Invalid(table.Columns[table.Key[i]].Name, fmt.Errorf("it is part of the primary key, so %s needs a field for it", t))
	}
	return ordered, nil
}

// CanInsert refuses an insert that the store would refuse for a missing column.
func (s *Shape) CanInsert() error {
	if s.missing == nil {
		return nil
	}
	return s.Table.Invalid(s.missing.Name, errors.New("it is NOT NULL with no default, so a struct without it cannot insert rows"))
}

// keyBuffer keeps the parts of most keys off the heap.
type keyBuffer [4]string

// RowID names the row with this key.
func (b *Binding[K, R]) RowID(key K) (schema.RowID, error) {
	var buffer keyBuffer
	parts := buffer[:0]
	for _, f := range b.key {
		v, err := f.encode(f.at(unsafe.Pointer(&key)))
		if err != nil {
			return "", b.Table.Invalid(f.column.Name, err)
		}
		parts = append(parts, v.Text)
	}
	return b.Table.RowID(parts)
}

// Encode returns the Insert or Put of a row.
func (b *Binding[K, R]) Encode(op wire.Op, row *R) (wire.Change, error) {
	var buffer [16]wire.Field
	list, err := b.values(buffer[:0], unsafe.Pointer(row), nil)
	if err != nil {
		return wire.Change{}, err
	}
	return b.whole(op, list)
}

// A Draft is a checked row that lacks only its generated key. It returns the Insert
// under a key.
type Draft func(key string) (wire.Change, error)

// Draft checks a row for Create.
func (b *Binding[K, R]) Draft(row *R) (Draft, error) {
	column := b.Table.GeneratedKey()
	if column == nil {
		cure := "an auto-increment, identity or sequence column"
		if b.Table.Schemaless {
			cure = "a bson.ObjectID"
		}
		return nil, b.Table.Invalid(b.Table.Columns[b.Table.Key[0]].Name, errors.New("the store does not generate it; use Insert, or make it "+cure))
	}
	generated := b.byID[column.ID]
	list, err := b.values(nil, unsafe.Pointer(row), generated)
	return func(key string) (wire.Change, error) {
		v, err := column.FromDriver(key, time.UTC)
		if err == nil {
			err = generated.readable(v)
		}
		if err != nil {
			return wire.Change{}, b.Table.Invalid(column.Name, fmt.Errorf("the generated key: %w", err))
		}
		list[wire.IndexOf(list, column.ID)].Value = v
		return b.whole(wire.Insert, list)
	}, err
}

// values appends a row's fields, leaving the one to skip empty.
func (s *Shape) values(list []wire.Field, row unsafe.Pointer, skip *field) ([]wire.Field, error) {
	for _, f := range s.fields {
		next := wire.Field{Column: f.column.ID}
		if f != skip {
			var err error
			if next.Value, err = f.encode(f.at(row)); err != nil {
				return nil, s.Table.Invalid(f.column.Name, err)
			}
		}
		list = append(list, next)
	}
	return list, nil
}

// whole returns the change for a row that has its key among its fields.
func (s *Shape) whole(op wire.Op, list []wire.Field) (wire.Change, error) {
	var buffer keyBuffer
	parts := buffer[:0]
	for _, id := range s.Table.Key {
		parts = append(parts, list[wire.IndexOf(list, id)].Text)
	}
	id, err := s.Table.RowID(parts)
	if err != nil {
		return wire.Change{}, err
	}
	return s.change(op, id, list)
}

func (s *Shape) change(op wire.Op, id schema.RowID, list []wire.Field) (wire.Change, error) {
	c := wire.Change{Op: op, Row: id, Fields: wire.EncodeFields(list)}
	return c, s.checkSize(c.Size(), list)
}

// checkSize refuses a row that takes too many bytes, and blames the longest of some fields.
func (s *Shape) checkSize(size int, list []wire.Field) error {
	limit, cause := s.Table.MaxRowBytes, "max_allowed_packet"
	if limit == 0 || size <= limit {
		return nil
	}
	if s.Table.Schemaless {
		cause = "limit for a document"
	}
	longest := slices.MaxFunc(list, func(a, b wire.Field) int { return len(a.Text) - len(b.Text) })
	return s.Table.Invalid(s.Table.Columns[longest.Column].Name,
		fmt.Errorf("too long: the row takes %d bytes, and the store's %s leaves room for %d", size, cause, limit))
}

// Decode builds a struct from fields that cover its columns.
func (b *Binding[K, R]) Decode(fields wire.Fields) (R, error) {
	var row, zero R
	for encoded := range fields.All() {
		if int(encoded.Column) >= len(b.byID) || b.byID[encoded.Column] == nil {
			continue
		}
		f := b.byID[encoded.Column]
		if err := f.decode(f.at(unsafe.Pointer(&row)), encoded.Value); err != nil {
			return zero, b.Table.Invalid(f.column.Name, fmt.Errorf("cannot read the stored value: %w", err))
		}
	}
	return row, nil
}
