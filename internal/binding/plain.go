package binding

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"time"
	"unsafe"

	"github.com/google/uuid"

	"github.com/cadsdb/cads/internal/schema"
)

// plainCodec builds the codec for a type by its kind, ignoring Scan and Value.
func plainCodec(t reflect.Type, col target) (codec, error) {
	is := func(kinds ...schema.Kind) bool { return slices.Contains(kinds, col.Kind) }
	textual := !is(schema.Int, schema.Float, schema.Bool)
	kind := t.Kind()
	switch {
	case kind == reflect.String && textual:
		c := typed(col.FromString, func(s string) (string, error) { return s, nil })
		c.total = true
		return c, nil
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && textual:
		return bytesCodec(col), nil
	case kind == reflect.Array && t.Elem().Kind() == reflect.Uint8 && (is(schema.Bytes) || is(schema.UUID) && t.Len() == 16):
		return arrayCodec(t.Len(), col), nil
	case kind == reflect.Struct && t.ConvertibleTo(timeType) && is(schema.Time, schema.Date, schema.Text):
		return typed(
			func(v time.Time) (string, error) { return col.FromTime(v, col.loc) },
			func(s string) (time.Time, error) { return col.ToTime(s, col.loc) }), nil
	case kind == reflect.Bool && is(schema.Bool, schema.Int):
		return typed(col.FromBool, func(s string) (bool, error) { return s != "0", nil }), nil
	case kind == reflect.Float32 && is(schema.Float, schema.Decimal):
		return floatCodec[float32](col), nil
	case kind == reflect.Float64 && is(schema.Float, schema.Decimal):
		return floatCodec[float64](col), nil
	case integerCodecs[kind] != nil && is(schema.Int, schema.Bool, schema.Decimal, schema.Float):
		return integerCodecs[kind](col), nil
	case is(schema.Array) && kind == reflect.Slice:
		return sliceCodec(t, col)
	case is(schema.JSON) && slices.Contains(documentKinds, kind):
		return documentCodec(t, col), nil
	}
	return codec{}, col.WrongType(t.String())
}

// typed builds a codec from two functions on a type that cannot be NULL.
func typed[T any](format func(T) (string, error), parse func(string) (T, error)) codec {
	return codec{
		encode: func(p unsafe.Pointer) (schema.Value, error) {
			text, err := format(*(*T)(p))
			return schema.Value{Text: text}, err
		},
		decode: func(p unsafe.Pointer, v schema.Value) (err error) {
			if v.Null {
				return errFieldNull
			}
			*(*T)(p), err = parse(v.Text)
			return err
		},
	}
}

type bounds struct {
	min int64
	max uint64
}

var integerCodecs = map[reflect.Kind]func(target) codec{
	reflect.Int: signed[int], reflect.Int8: signed[int8], reflect.Int16: signed[int16],
	reflect.Int32: signed[int32], reflect.Int64: signed[int64],
	reflect.Uint: unsigned[uint], reflect.Uint8: unsigned[uint8], reflect.Uint16: unsigned[uint16],
	reflect.Uint32: unsigned[uint32], reflect.Uint64: unsigned[uint64],
}

func signed[T int | int8 | int16 | int32 | int64](col target) codec {
	bits := 8 * int(unsafe.Sizeof(T(0)))
	c := typed(
		func(n T) (string, error) { return col.FromInt(int64(n)) },
		func(s string) (T, error) {
			n, err := strconv.ParseInt(s, 10, bits)
			return T(n), notFitting[T](err)
		})
	c.bounds = &bounds{math.MinInt64 >> (64 - bits), math.MaxInt64 >> (64 - bits)}
	return c
}

func unsigned[T uint | uint8 | uint16 | uint32 | uint64](col target) codec {
	bits := 8 * int(unsafe.Sizeof(T(0)))
	c := typed(
		func(n T) (string, error) { return col.FromUint(uint64(n)) },
		func(s string) (T, error) {
			n, err := strconv.ParseUint(s, 10, bits)
			return T(n), notFitting[T](err)
		})
	c.bounds = &bounds{0, math.MaxUint64 >> (64 - bits)}
	return c
}

func floatCodec[T float32 | float64](col target) codec {
	bits := 8 * int(unsafe.Sizeof(T(0)))
	return typed(
		func(f T) (string, error) {
			wide := float64(f)
			if col.Kind == schema.Decimal { // by its own shortest digits: float32(0.1) means 0.1
				wide, _ = strconv.ParseFloat(strconv.FormatFloat(wide, 'g', -1, bits), 64)
			}
			return col.FromFloat(wide)
		},
		func(s string) (T, error) {
			f, err := strconv.ParseFloat(s, bits)
			return T(f), notFitting[T](err)
		})
}

// notFitting replaces strconv's error, which would quote the user's value.
func notFitting[T any](err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("out of range: the value does not fit the struct's %s field", reflect.TypeFor[T]())
}

// bytesCodec reads nil as NULL where the column allows it, and as empty elsewhere.
func bytesCodec(col target) codec {
	return codec{
		nullable: true,
		total:    true,
		encode: func(p unsafe.Pointer) (schema.Value, error) {
			b := *(*[]byte)(p)
			if b == nil && (col.Nullable || col.Kind != schema.Bytes && col.Kind != schema.Text) {
				return col.FromNull()
			}
			// One byte over the limit is enough to be refused, and saves copying the rest.
			text, err := col.FromString(string(b[:min(len(b), schema.MaxValueBytes+1)]))
			return schema.Value{Text: text}, err
		},
		decode: func(p unsafe.Pointer, v schema.Value) error {
			if !v.Null {
				*(*[]byte)(p) = []byte(v.Text)
			}
			return nil
		},
	}
}

func arrayCodec(size int, col target) codec {
	return codec{
		encode: func(p unsafe.Pointer) (schema.Value, error) {
			b := unsafe.Slice((*byte)(p), size)
			if col.Kind == schema.UUID {
				text, err := col.FromUUID(uuid.UUID(b))
				return schema.Value{Text: text}, err
			}
			text, err := col.FromString(string(b))
			return schema.Value{Text: text}, err
		},
		decode: func(p unsafe.Pointer, v schema.Value) error {
			if v.Null {
				return errFieldNull
			}
			if col.Kind == schema.UUID {
				id, err := uuid.Parse(v.Text)
				*(*uuid.UUID)(p) = id
				return err
			}
			if len(v.Text) != size {
				return fmt.Errorf("%d bytes do not fit the struct's [%d]byte field", len(v.Text), size)
			}
			copy(unsafe.Slice((*byte)(p), size), v.Text)
			return nil
		},
	}
}
