// Package result encodes the keys and results of cached queries, as CBOR.
//
// Its invariant: a type that would lose something on the way is refused when it is declared,
// and equal keys have equal bytes.
package result

import (
	"cmp"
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

func marshals(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[binaryCoder]()) || p.Implements(reflect.TypeFor[textCoder]()) || t == reflect.TypeFor[big.Int]()
}

func tagOf(f reflect.StructField) string {
	if tag, tagged := f.Tag.Lookup("cbor"); tagged {
		return tag
	}
	return f.Tag.Get("json")
}

// checkNames refuses a struct in which two fields, those of embedded ones too, get one name.
func checkNames(t reflect.Type, names map[string]bool, depth int) error {
	for f := range t.Fields() {
		name, _, _ := strings.Cut(tagOf(f), ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		switch flattened := f.Anonymous && name == "" && inner.Kind() == reflect.Struct; {
		case flattened && (marshals(inner) || depth > 16):
			return fmt.Errorf("the embedded %s would be lost; give that field a name", f.Type)
		case flattened:
			if err := checkNames(inner, names, depth+1); err != nil {
				return err
			}
		case f.Name != "_" && names[cmp.Or(name, f.Name)]:
			return fmt.Errorf("two fields are named %s, and would be lost; give the embedded structs names", cmp.Or(name, f.Name))
		default:
			names[cmp.Or(name, f.Name)] = true
		}
	}
	return nil
}

func describe(t reflect.Type, within []reflect.Type) (string, error) {
	if t.Kind() != reflect.Pointer && marshals(t) {
		if t.Kind() == reflect.Struct && t.NumField() > 1 {
			for f := range t.Fields() {
				if f.Anonymous && marshals(f.Type) {
					return "", fmt.Errorf("%s embeds %s, whose marshaler would lose the other fields; give that field a name", t, f.Type)
				}
			}
		}
		return t.Name(), nil
	}
	if i := slices.Index(within, t); i >= 0 {
		return fmt.Sprint("^", i), nil
	}
	within = append(within, t)
	switch t.Kind() {
	case reflect.Interface, reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer, reflect.Uintptr:
		return "", fmt.Errorf("a %s cannot be cached; use concrete types", t)
	case reflect.Array: // which the decoder would pad or cut
		element, err := describe(t.Elem(), within)
		return fmt.Sprintf("[%d]%s", t.Len(), element), err
	case reflect.Pointer, reflect.Slice:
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
	if err := checkNames(t, map[string]bool{}, 0); err != nil {
		return "", err
	}
	var fields []string
	for f := range t.Fields() {
		tag := tagOf(f)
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
