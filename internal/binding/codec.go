package binding

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"
	"unsafe"

	"github.com/cadsdb/cads/internal/schema"
)

// A codec moves one Go type in and out of one column. p points to the Go value.
type codec struct {
	encode func(p unsafe.Pointer) (schema.Value, error)
	decode func(p unsafe.Pointer, v schema.Value) error

	nullable bool // decode takes NULL
	// total means that decode takes every canonical value other than NULL.
	total bool
	// bounds, if set, is the range of an integer type.
	bounds *bounds
}

var (
	valuerType  = reflect.TypeFor[driver.Valuer]()
	scannerType = reflect.TypeFor[sql.Scanner]()
	timeType    = reflect.TypeFor[time.Time]()
)

// A target is a column, and the location that its wall-clock times are read in.
type target struct {
	*schema.Column
	loc *time.Location
}

// codecFor builds the codec for a type, or says why the type does not fit.
func codecFor(t reflect.Type, col target) (codec, error) {
	pointer := reflect.PointerTo(t)
	switch {
	case isSQLNull(t):
		return sqlNullCodec(t, col)
	case t.Kind() == reflect.Pointer:
		return pointerCodec(t, col)
	case pointer.Implements(valuerType) || pointer.Implements(scannerType):
		return customCodec(t, col)
	}
	return plainCodec(t, col)
}

// isSQLNull matches sql.Null[T], sql.NullString and their kin. Going through
// their methods would lose unsigned values and the checks that T allows.
func isSQLNull(t reflect.Type) bool {
	return t.PkgPath() == "database/sql" && strings.HasPrefix(t.Name(), "Null") &&
		t.Kind() == reflect.Struct && t.NumField() == 2
}

func sqlNullCodec(t reflect.Type, col target) (codec, error) {
	inner, err := codecFor(t.Field(0).Type, col)
	offset := t.Field(1).Offset
	valid := func(p unsafe.Pointer) *bool { return (*bool)(unsafe.Add(p, offset)) }
	return optional(inner, col,
		func(p unsafe.Pointer) unsafe.Pointer {
			if !*valid(p) {
				return nil
			}
			return p
		},
		func(p unsafe.Pointer) unsafe.Pointer {
			*valid(p) = true
			return p
		}), err
}

func pointerCodec(t reflect.Type, col target) (codec, error) {
	elem := t.Elem()
	if elem.Kind() == reflect.Pointer {
		return codec{}, col.WrongType(t.String())
	}
	inner, err := codecFor(elem, col)
	return optional(inner, col,
		func(p unsafe.Pointer) unsafe.Pointer { return *(*unsafe.Pointer)(p) },
		func(p unsafe.Pointer) unsafe.Pointer {
			fresh := reflect.New(elem).UnsafePointer()
			*(*unsafe.Pointer)(p) = fresh
			return fresh
		}), err
}

// optional wraps a codec for a type whose zero value is NULL. get returns the
// inner value, or nil; allocate makes room for one. Rows are decoded into zeroed
// structs, so NULL needs no write.
func optional(inner codec, col target, get, allocate func(unsafe.Pointer) unsafe.Pointer) codec {
	outer := inner
	outer.nullable = true
	outer.encode = func(p unsafe.Pointer) (schema.Value, error) {
		if p = get(p); p == nil {
			return col.FromNull()
		}
		return inner.encode(p)
	}
	if inner.decode != nil {
		outer.decode = func(p unsafe.Pointer, v schema.Value) error {
			if v.Null {
				return nil
			}
			return inner.decode(allocate(p), v)
		}
	}
	return outer
}

// customCodec uses a type's Value and Scan methods. If it lacks one, that
// direction goes by its underlying type, or is nil if that does not fit.
func customCodec(t reflect.Type, col target) (codec, error) {
	c, err := plainCodec(t, col)
	if err != nil {
		c = codec{}
	}
	if reflect.PointerTo(t).Implements(valuerType) {
		c.encode = func(p unsafe.Pointer) (schema.Value, error) {
			valuer, _ := reflect.TypeAssert[driver.Valuer](reflect.NewAt(t, p))
			v, err := valuer.Value()
			if err != nil {
				return schema.Value{}, fmt.Errorf("%s.Value: %w", t, err)
			}
			if b, ok := v.([]byte); ok && b == nil {
				return col.FromNull()
			}
			return col.FromDriver(v, col.loc)
		}
	} else if err != nil {
		return c, fmt.Errorf("%s has a Scan method but no Value method", t)
	}
	if reflect.PointerTo(t).Implements(scannerType) {
		c.nullable, c.total, c.bounds = true, false, nil
		c.decode = func(p unsafe.Pointer, v schema.Value) error {
			scanner, _ := reflect.TypeAssert[sql.Scanner](reflect.NewAt(t, p))
			if err := scan(scanner, col, v); err != nil {
				return fmt.Errorf("%s.Scan: %w", t, err)
			}
			return nil
		}
	}
	return c, nil
}

// scan gives text to a Scanner in the form that the store's driver would, and in
// the other form if the Scanner was written for another driver.
func scan(scanner sql.Scanner, col target, v schema.Value) error {
	src, err := col.Driver(v, col.loc)
	if err != nil {
		return err
	}
	var first, second driver.Value
	switch src.(type) {
	case string, uint64:
		first, second = v.Text, []byte(v.Text)
		if col.ScanBytes {
			first, second = second, first
		}
	default:
		return scanner.Scan(src)
	}
	if err = scanner.Scan(first); err != nil && scanner.Scan(second) == nil {
		return nil
	}
	return err
}

var errFieldNull = errors.New("NULL does not fit the struct's field; make it a pointer or a sql.Null")
