package binding

import (
	"database/sql"
	"database/sql/driver"
	"errors"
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

var errFieldNull = errors.New("NULL does not fit the struct's field; make it a pointer or a sql.Null")
