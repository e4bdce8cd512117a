package document

import (
	"reflect"
	"strconv"
	"strings"
	"unsafe"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/schema"
)

// A codec has the driver encode and decode one field of a struct.
type codec struct {
	mapper Mapper
	column *schema.Column
	t      reflect.Type
	holder reflect.Type // a struct of just that field, named v
}

// marshal encodes a value as the driver would a field.
func marshal(value any) (bson.RawValue, error) {
	if t := reflect.TypeOf(value); t != nil && t.Kind() != reflect.Pointer && isCustom(t) {
		addressable := reflect.New(t) // its methods may be on the pointer
		addressable.Elem().Set(reflect.ValueOf(value))
		value = addressable.Interface()
	}
	return unwrap(bson.Marshal(bson.D{{Key: "v", Value: value}}))
}

func unwrap(document []byte, err error) (bson.RawValue, error) {
	if err != nil {
		return bson.RawValue{}, err
	} else if bson.Raw(document).Validate() != nil {
		return bson.RawValue{}, errMalformed
	}
	return bson.Raw(document).Lookup("v"), nil
}

func (c *codec) Encode(p unsafe.Pointer) (schema.Value, error) {
	v, err := unwrap(bson.Marshal(reflect.NewAt(c.holder, p).Interface()))
	if err != nil {
		return missing, err
	}
	return c.canonical(v)
}

// canonical checks a value that is to be written.
func (c *codec) canonical(v bson.RawValue) (schema.Value, error) {
	v, err := c.mapper.storable(v)
	if err == nil && c.column.Name == KeyField {
		err = checkKey(v)
	}
	if err != nil {
		return missing, err
	}
	return Canonical(c.column, v), nil
}

var stringType, int64Type = reflect.TypeFor[string](), reflect.TypeFor[int64]()

func (c *codec) Decode(p unsafe.Pointer, v schema.Value) (err error) {
	switch own := !v.Null && !strings.HasPrefix(v.Text, schema.Foreign); {
	case v == missing:
		return nil
	case own && c.t == stringType && c.column.Kind == schema.Text: // the commonest fields need no driver
		*(*string)(p) = v.Text
		return nil
	case own && c.t == int64Type && c.column.Kind == schema.Int:
		*(*int64)(p), err = strconv.ParseInt(v.Text, 10, 64)
		return err
	}
	value, err := BSON(c.column, v)
	if err != nil {
		return err
	}
	return bson.Unmarshal(wrap(value), reflect.NewAt(c.holder, p).Interface())
}
