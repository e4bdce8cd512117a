// Package result encodes the keys and results of cached queries, as CBOR.
//
// Its invariant: a type that would lose something on the way is refused when it is declared,
// and equal keys have equal bytes.
package result

import (
	"encoding"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

var (
	values  = must(cbor.EncOptions{Time: cbor.TimeRFC3339Nano, TextMarshaler: cbor.TextMarshalerTextString}.EncMode())
	keys    = must(cbor.EncOptions{Time: cbor.TimeRFC3339NanoUTC, TextMarshaler: cbor.TextMarshalerTextString}.EncMode())
	decoder = must(cbor.DecOptions{
		UTF8: cbor.UTF8DecodeInvalid, TextUnmarshaler: cbor.TextUnmarshalerTextString, FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
		MaxNestedLevels: 256, MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32,
	}.DecMode())
)

func must[T any](mode T, err error) T {
	if err != nil {
		panic(err) // the options are constants
	}
	return mode
}

// Key encodes a key.
func Key[Q comparable](key Q) (string, error) {
	text, err := keys.Marshal(key)
	return string(text), err
}

// Encode encodes a result.
func Encode[V any](v V) (string, error) {
	text, err := values.Marshal(v)
	return string(text), err
}

// Decode is the inverse of Encode.
func Decode[V any](text string) (v V, err error) {
	err = decoder.Unmarshal([]byte(text), &v)
	return v, err
}

// Describe returns text that differs between types whose encodings do, or says what in a type
// cannot be encoded.
func Describe(t reflect.Type) (string, error) { return describe(t, nil) }

type (
	binaryCoder interface {
		encoding.BinaryMarshaler
		encoding.BinaryUnmarshaler
	}
	textCoder interface {
		encoding.TextMarshaler
		encoding.TextUnmarshaler
	}
)

func describe(t reflect.Type, within []reflect.Type) (string, error) {
	if p := reflect.PointerTo(t); p.Implements(reflect.TypeFor[binaryCoder]()) || p.Implements(reflect.TypeFor[textCoder]()) || t == reflect.TypeFor[big.Int]() {
		return t.Name(), nil
	}
	if i := slices.Index(within, t); i >= 0 {
		return fmt.Sprint("^", i), nil
	}
	within = append(within, t)
	switch t.Kind() {
	case reflect.Interface, reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer, reflect.Uintptr:
		return "", fmt.Errorf("a %s cannot be cached; use concrete types", t)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		element, err := describe(t.Elem(), within)
		return t.Kind().String() + " " + element, err
	case reflect.Map:
		key, err := describe(t.Key(), within)
		if err != nil {
			return "", err
		}
		element, err := describe(t.Elem(), within)
		return "map[" + key + "]" + element, err
	case reflect.Struct:
		return describeStruct(t, within)
	default:
		return t.Kind().String(), nil
	}
}

func describeStruct(t reflect.Type, within []reflect.Type) (string, error) {
	var fields []string
	for f := range t.Fields() {
		tag, tagged := f.Tag.Lookup("cbor")
		if !tagged {
			tag = f.Tag.Get("json")
		}
		switch {
		case f.Name == "_":
			continue
		case !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct):
			return "", fmt.Errorf("the field %s of %s is not exported, and would be lost", f.Name, t)
		case tag == "-":
			return "", fmt.Errorf(`the field %s of %s is tagged "-", and would be lost; give it a tag such as cbor:%[1]q`, f.Name, t)
		}
		inner, err := describe(f.Type, within)
		if err != nil {
			return "", err
		}
		fields = append(fields, f.Name+" "+tag+" "+inner)
	}
	return "{" + strings.Join(fields, "; ") + "}", nil
}
