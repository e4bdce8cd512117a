package binding

import (
	"encoding/json"
	"reflect"
	"unsafe"

	"github.com/cadsdb/cads/internal/schema"
)

var documentKinds = []reflect.Kind{reflect.Struct, reflect.Map, reflect.Slice, reflect.Array, reflect.Interface}

// documentCodec keeps a Go value in a JSON column through encoding/json.
func documentCodec(t reflect.Type, col target) codec {
	return codec{
		nullable: true,
		encode: func(p unsafe.Pointer) (schema.Value, error) {
			b, err := json.Marshal(reflect.NewAt(t, p).Interface())
			if err != nil {
				return schema.Value{}, err
			}
			if col.Nullable && string(b) == "null" {
				return schema.Null, nil
			}
			text, err := col.FromString(string(b))
			return schema.Value{Text: text}, err
		},
		decode: func(p unsafe.Pointer, v schema.Value) error {
			if v.Null {
				return nil
			}
			return json.Unmarshal([]byte(v.Text), reflect.NewAt(t, p).Interface())
		},
	}
}

// sliceCodec keeps a slice in an array column. Like bytesCodec, it reads nil as NULL
// where the column allows it.
func sliceCodec(t reflect.Type, col target) (codec, error) {
	element, err := codecFor(t.Elem(), target{col.Element, col.loc})
	if err != nil || element.decode == nil {
		return codec{}, col.WrongType(t.String())
	}
	return codec{
		nullable: true,
		encode: func(p unsafe.Pointer) (v schema.Value, err error) {
			slice := reflect.NewAt(t, p).Elem()
			if slice.IsNil() && col.Nullable {
				return schema.Null, nil
			}
			elements := make([]schema.Value, slice.Len())
			for i := range elements {
				if elements[i], err = element.encode(slice.Index(i).Addr().UnsafePointer()); err != nil {
					return v, err
				}
			}
			v.Text, err = schema.FromElements(elements)
			return v, err
		},
		decode: func(p unsafe.Pointer, v schema.Value) error {
			if v.Null {
				return nil
			}
			elements, err := schema.Elements(v.Text)
			slice := reflect.MakeSlice(t, len(elements), len(elements))
			for i := 0; i < len(elements) && err == nil; i++ {
				err = element.decode(slice.Index(i).Addr().UnsafePointer(), elements[i])
			}
			reflect.NewAt(t, p).Elem().Set(slice)
			return err
		},
	}, nil
}
