package dml

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// Arguments turns values of type A into a statement's arguments: each field of a struct, in
// order, or any other value by itself.
type Arguments[A any] struct {
	paths [][]int
	names []string
}

// NewArguments checks that every value of A is one that SQL drivers take.
func NewArguments[A any]() (*Arguments[A], error) {
	a := &Arguments[A]{}
	return a, a.add(reflect.TypeFor[A](), nil, "the argument")
}

// Samples returns a value of each argument's type, or nil where its Value method does not tell.
func (a *Arguments[A]) Samples() []driver.Value {
	samples := make([]driver.Value, len(a.paths))
	for i, path := range a.paths {
		t := reflect.TypeFor[A]()
		if path != nil {
			t = t.FieldByIndex(path).Type
		}
		for t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		if t.PkgPath() == "database/sql" && t.Kind() == reflect.Struct { // a Null
			t = t.Field(0).Type
		}
		if !reflect.PointerTo(t).Implements(reflect.TypeFor[driver.Valuer]()) {
			samples[i], _ = convert(reflect.Zero(t)) // which leaves nil if it fails
		}
	}
	return samples
}

func (a *Arguments[A]) add(t reflect.Type, path []int, name string) error {
	if fits(t) {
		a.paths, a.names = append(a.paths, path), append(a.names, name)
		return nil
	} else if t.Kind() != reflect.Struct {
		return fmt.Errorf("%s is a %s, which SQL drivers do not take; give it a Value method", name, t)
	}
	for f := range t.Fields() {
		if !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct) {
			return fmt.Errorf("the field %s of %s is not exported", f.Name, t)
		}
		if err := a.add(f.Type, append(path[:len(path):len(path)], f.Index...), "the field "+f.Name); err != nil {
			return err
		}
	}
	return nil
}

func fits(t reflect.Type) bool {
	switch kind := t.Kind(); {
	case t.Implements(reflect.TypeFor[driver.Valuer]()), t == reflect.TypeFor[time.Time]():
		return true
	case kind == reflect.Pointer:
		return fits(t.Elem())
	case kind == reflect.Slice:
		return t.Elem().Kind() == reflect.Uint8
	default:
		return kind == reflect.String || reflect.Bool <= kind && kind <= reflect.Float64 && kind != reflect.Uintptr
	}
}

// Encode returns the fields of a run of the statement.
func (a *Arguments[A]) Encode(args A) (wire.Fields, error) {
	fields := make([]wire.Field, len(a.paths))
	for i, path := range a.paths {
		v := reflect.ValueOf(&args).Elem()
		if path != nil {
			v = v.FieldByIndex(path)
		}
		value, err := convert(v)
		if text, ok := value.(string); ok && (!utf8.ValidString(text) || strings.ContainsRune(text, 0)) {
			err = errors.New("text has to be UTF-8 without NUL; use []byte for raw bytes")
		} else if f, ok := value.(float64); ok && (math.IsNaN(f) || math.IsInf(f, 0)) {
			err = errors.New("out of range: the number is not finite")
		} else if err == nil {
			fields[i].Value, err = wire.EncodeArgument(value)
		}
		if fields[i].Column = schema.ColumnID(i); err == nil && len(fields[i].Text) > schema.MaxValueBytes {
			err = fmt.Errorf("too long: the limit for one value is %d bytes", schema.MaxValueBytes)
		}
		if err != nil {
			return "", fmt.Errorf("%s: %w", a.names[i], err)
		}
	}
	return wire.EncodeFields(fields), nil
}

func convert(v reflect.Value) (driver.Value, error) {
	if _, valuer := v.Interface().(driver.Valuer); !valuer {
		if plain := reflect.Indirect(v); plain.IsValid() && plain.CanUint() && plain.Uint() > math.MaxInt64 {
			return plain.Uint(), nil
		}
	}
	return driver.DefaultParameterConverter.ConvertValue(v.Interface())
}
