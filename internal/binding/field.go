package binding

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"
	"unsafe"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// A field is a struct field and the column that it stands for.
type field struct {
	codec
	column target
	goType reflect.Type
	offset uintptr

	// limits is the least and the most that both column and field hold. It is nil
	// if increments cannot be buffered as they are.
	limits []string
	// others holds the codecs of other types that Set was given.
	others sync.Map // reflect.Type → codec
	// mapped is the store's own codec, for a field of a document. It is nil in SQL.
	mapped Codec
}

// sqlRules bind by db tags. loc is where the store's wall-clock times are read.
type sqlRules struct{ loc *time.Location }

func (r sqlRules) fields(t reflect.Type, table *schema.Table) ([]*field, error) {
	return fieldsOf(t, 0, table, r.loc)
}

func (r sqlRules) filter(t reflect.Type, table *schema.Table) ([]*field, error) {
	return r.fields(t, table)
}

func (r sqlRules) lookup(t reflect.Type, column *schema.Column) (*field, error) {
	return newField(t, 0, target{column, r.loc})
}

func newField(t reflect.Type, offset uintptr, col target) (*field, error) {
	if col.Unusable != "" {
		return nil, fmt.Errorf("%s; leave it out of the struct", col.Unusable)
	}
	c, err := codecFor(t, col)
	if err != nil {
		return nil, err
	}
	if c.decode == nil {
		return nil, fmt.Errorf("%s has a Value method but no Scan method", t)
	}
	if c.bounds != nil && col.Kind != schema.Int && col.Kind != schema.Bool && (col.Kind != schema.Decimal || col.Scale > 0) {
		return nil, fmt.Errorf("wrong type: %s cannot hold the fractions of a %s", t, col.Type)
	}
	f := &field{codec: c, column: col, goType: t, offset: offset}
	f.setLimits()
	return f, nil
}

func (f *field) setLimits() {
	if limits, ok := f.column.Range(); ok {
		if f.bounds != nil {
			limits = limits.Within(strconv.FormatInt(f.bounds.min, 10), strconv.FormatUint(f.bounds.max, 10))
		}
		f.limits = []string{limits.Min, limits.Max}
	}
}

// readable refuses a value that the column takes but the field does not, as
// writing it would make the row unreadable.
func (f *field) readable(v schema.Value) error {
	switch {
	case v.Null && !f.nullable:
		return errFieldNull
	case f.total:
		return nil
	}
	return f.decode(reflect.New(f.goType).UnsafePointer(), v)
}

// value makes canonical what Set was given.
func (f *field) value(v any) (value schema.Value, err error) {
	switch v := v.(type) {
	case nil:
		value, err = f.column.FromNull()
	case string:
		value.Text, err = f.column.FromString(v)
	case int:
		value.Text, err = f.column.FromInt(int64(v))
	case int64:
		value.Text, err = f.column.FromInt(v)
	default:
		value, err = f.reflected(reflect.ValueOf(v))
	}
	if err != nil {
		return value, err
	}
	return value, f.readable(value)
}

func (f *field) reflected(v reflect.Value) (schema.Value, error) {
	if v.Kind() == reflect.Bool && f.bounds != nil && f.column.Kind == schema.Int {
		return schema.Value{}, f.column.WrongType("a boolean")
	}
	cached, _ := f.others.Load(v.Type())
	c, ok := cached.(codec)
	if !ok {
		var err error
		if c, err = codecFor(v.Type(), f.column); err != nil {
			return schema.Value{}, err
		}
		f.others.Store(v.Type(), c)
	}
	addressable := reflect.New(v.Type())
	addressable.Elem().Set(v)
	return c.encode(addressable.UnsafePointer())
}

// delta makes canonical what Inc was given.
func (f *field) delta(v any) (string, error) {
	if f.goType.Kind() == reflect.Bool {
		return "", errors.New("wrong type: a boolean cannot be incremented")
	}
	if f.column.Kind == schema.Int { // the usual case needs no parsing
		switch n := v.(type) {
		case int:
			return strconv.Itoa(n), nil
		case int64:
			return strconv.FormatInt(n, 10), nil
		}
	}
	switch r := reflect.ValueOf(v); {
	case !r.IsValid(), r.Kind() == reflect.Pointer && r.IsNil():
		return "", errors.New("an increment cannot be NULL")
	case r.Type().Implements(valuerType):
		valuer, _ := v.(driver.Valuer)
		number, err := valuer.Value()
		if err != nil {
			return "", fmt.Errorf("%T.Value: %w", v, err)
		}
		return f.column.Delta((&schema.Column{Kind: schema.Text}).FromStore(number).Text)
	case r.CanInt():
		return f.column.Delta(strconv.FormatInt(r.Int(), 10))
	case r.CanUint():
		return f.column.Delta(strconv.FormatUint(r.Uint(), 10))
	case r.CanFloat() && f.column.Kind != schema.Int:
		return f.column.Delta(strconv.FormatFloat(r.Float(), 'g', -1, r.Type().Bits()))
	case r.Kind() == reflect.String && f.column.Kind == schema.Decimal:
		return f.column.Delta(r.String())
	}
	return "", f.column.WrongType(fmt.Sprintf("an increment of type %T", v))
}

func (f *field) at(base unsafe.Pointer) unsafe.Pointer { return unsafe.Add(base, f.offset) }

// fieldsOf binds the exported fields of a struct, those of embedded structs too.
func fieldsOf(t reflect.Type, base uintptr, table *schema.Table, loc *time.Location) ([]*field, error) {
	var fields []*field
	var errs []error
	for member := range t.Fields() {
		name, _, _ := strings.Cut(member.Tag.Get("db"), ",")
		column := columnFor(table, name, member.Name)
		switch {
		case name == "-":
		case name == "" && member.Anonymous && member.Type.Kind() == reflect.Struct && !isScalar(member.Type):
			inner, err := fieldsOf(member.Type, base+member.Offset, table, loc)
			fields, errs = append(fields, inner...), append(errs, err)
		case name == "" && member.Anonymous && member.Type.Kind() == reflect.Pointer && !isScalar(member.Type.Elem()):
			errs = append(errs, fault.Invalidf("table %q: %s embeds the pointer %s; embed it by value", table.Name.Table, t, member.Type))
		case !member.IsExported():
			if name != "" {
				errs = append(errs, table.Invalid(name, fmt.Errorf("the field %s is not exported", member.Name)))
			}
		case column == nil:
			if name == "" {
				name = member.Name
			}
			errs = append(errs, table.Invalid(name, fmt.Errorf(
				`unknown column, for the field %s; correct its db tag, or skip it with db:"-"`, member.Name)))
		default:
			f, err := newField(member.Type, base+member.Offset, target{column, loc})
			if err != nil {
				errs = append(errs, table.Invalid(column.Name, fmt.Errorf("field %s: %w", member.Name, err)))
				continue
			}
			fields = append(fields, f)
		}
	}
	return fields, errors.Join(errs...)
}

// columnFor finds a column by its tag, or else matches OwnerID to owner_id.
func columnFor(table *schema.Table, tag, fieldName string) *schema.Column {
	if tag != "" {
		return table.Find(tag)
	}
	if c := table.Find(fieldName); c != nil {
		return c
	}
	for _, c := range table.Columns {
		if !c.Dropped && strings.EqualFold(strings.ReplaceAll(c.Name, "_", ""), fieldName) {
			return c
		}
	}
	return nil
}

// isScalar reports whether a type stands for one column, not for a set of them.
func isScalar(t reflect.Type) bool {
	return t.Kind() != reflect.Struct || t.ConvertibleTo(timeType) || reflect.PointerTo(t).Implements(valuerType)
}
