package document

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/schema"
)

// The types of integer column. Both read either width.
const (
	typeInt  = "int"  // writes 32 bits where they are enough
	typeLong = "long" // writes 64
)

var missing = schema.Value{Text: schema.Foreign}

// Canonical returns a column's value for BSON, whose zero value is a missing field.
func Canonical(c *schema.Column, v bson.RawValue) schema.Value {
	if v.IsZero() {
		return missing
	} else if v.Type == bson.TypeNull {
		return schema.Null
	}
	if c.Name == KeyField {
		v = widen(v)
	}
	if text, ok := ownText(c, v); ok {
		return schema.Value{Text: text}
	}
	return schema.Value{Text: schema.Foreign + string([]byte{byte(v.Type)}) + string(v.Value)}
}

// ownText spells a value of the column's own type.
func ownText(c *schema.Column, v bson.RawValue) (string, bool) {
	switch c.Kind {
	case schema.Int:
		if isInteger(v) {
			return strconv.FormatInt(v.AsInt64(), 10), true
		}
	case schema.Float:
		f, ok := v.DoubleOK()
		return strconv.FormatFloat(f, 'g', -1, 64), ok
	case schema.Text:
		s, ok := v.StringValueOK()
		return s, ok && utf8.ValidString(s) // which also keeps it from beginning with Foreign
	case schema.Bool:
		b, ok := v.BooleanOK()
		text, _ := c.FromBool(b) // the kind is right
		return text, ok
	case schema.Time:
		millis, ok := v.DateTimeOK()
		text, err := c.FromTime(time.UnixMilli(millis), time.UTC)
		return text, ok && err == nil
	case schema.ObjectID:
		id, ok := v.ObjectIDOK()
		return id.Hex(), ok
	case schema.UUID:
		subtype, data, ok := v.BinaryOK()
		id, err := uuid.FromBytes(data)
		return id.String(), ok && err == nil && subtype == bson.TypeBinaryGeneric
	}
	return "", false
}

// widen gives a key's whole numbers one type, since the server takes 1 and 1.0 for one key.
func widen(v bson.RawValue) bson.RawValue {
	if n := exactly(v); n != nil && n.IsInt() && n.Num().IsInt64() {
		return long(n.Num().Int64())
	} else if !isContainer(v) {
		return v
	}
	elements, err := elementsOf(v)
	if err != nil {
		return v
	}
	for i, e := range elements {
		elements[i].value = widen(e.value)
	}
	return join(v.Type, elements...)
}

// BSON is the inverse of Canonical. The value may come from Redis, so it is not trusted.
func BSON(c *schema.Column, v schema.Value) (bson.RawValue, error) {
	encoded, foreign := strings.CutPrefix(v.Text, schema.Foreign)
	switch {
	case v.Null:
		return null, nil
	case !foreign:
		value, err := ownValue(c, v.Text)
		if err != nil {
			return value, fmt.Errorf("the value is not of type %s", c.Type)
		}
		return value, nil
	case encoded == "":
		return bson.RawValue{}, nil
	}
	value := bson.RawValue{Type: bson.Type(encoded[0]), Value: []byte(encoded[1:])}
	// Bytes after the value's end would be taken for more fields.
	if first, err := wrap(value).IndexErr(0); err != nil || first.Validate() != nil || len(first.Value().Value) != len(value.Value) {
		return value, errMalformed
	}
	return value, nil
}

func ownValue(c *schema.Column, text string) (v bson.RawValue, err error) {
	switch c.Kind {
	case schema.Int:
		n, err := strconv.ParseInt(text, 10, 64)
		if c.Type == typeLong {
			return long(n), err
		}
		return integer(n), err
	case schema.Float:
		f, err := strconv.ParseFloat(text, 64)
		return double(f), err
	case schema.Text:
		b := order.AppendUint32(make([]byte, 0, len(text)+5), uint32(len(text)+1))
		return bson.RawValue{Type: bson.TypeString, Value: append(append(b, text...), 0)}, nil
	case schema.Bool:
		b, err := strconv.ParseUint(text, 10, 1)
		return bson.RawValue{Type: bson.TypeBoolean, Value: []byte{byte(b)}}, err
	case schema.Time:
		t, err := c.ToTime(text, time.UTC)
		return bson.RawValue{Type: bson.TypeDateTime, Value: long(t.UnixMilli()).Value}, err
	case schema.ObjectID:
		id, err := bson.ObjectIDFromHex(text)
		return bson.RawValue{Type: bson.TypeObjectID, Value: id[:]}, err
	case schema.UUID:
		id, err := uuid.Parse(text)
		return bson.RawValue{Type: bson.TypeBinary, Value: append([]byte{byte(len(id)), 0, 0, 0, bson.TypeBinaryGeneric}, id[:]...)}, err
	}
	return v, errors.ErrUnsupported
}
