package document

import (
	"encoding/binary"
	"errors"
	"math"
	"strconv"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// An element is a field of a document or an array. The zero value stands for one that is missing.
type element struct {
	name  string
	value bson.RawValue
}

var (
	order        = binary.LittleEndian
	null         = bson.RawValue{Type: bson.TypeNull}
	errMalformed = errors.New("the value is not well-formed BSON")
)

func isContainer(v bson.RawValue) bool {
	return v.Type == bson.TypeEmbeddedDocument || v.Type == bson.TypeArray
}

// isEmpty reports whether a value is missing or null. The driver writes a nil slice, map or
// pointer as null, so changes take the two alike.
func isEmpty(v bson.RawValue) bool { return v.IsZero() || v.Type == bson.TypeNull }

// elementsOf splits a document or an array.
func elementsOf(container bson.RawValue) ([]element, error) {
	raw, err := bson.Raw(container.Value).Elements()
	if err != nil {
		return nil, errMalformed
	}
	elements := make([]element, len(raw))
	for i, e := range raw {
		elements[i] = element{e.Key(), e.Value()}
	}
	return elements, nil
}

// join is the inverse of elementsOf. It numbers the elements of an array.
func join(t bson.Type, elements ...element) bson.RawValue {
	size := 5
	for _, e := range elements {
		size += 2 + len(e.name) + len(e.value.Value)
	}
	b := make([]byte, 4, size)
	for i, e := range elements {
		if b = append(b, byte(e.value.Type)); t == bson.TypeArray {
			b = strconv.AppendInt(b, int64(i), 10)
		} else {
			b = append(b, e.name...)
		}
		b = append(append(b, 0), e.value.Value...)
	}
	order.PutUint32(b, uint32(len(b)+1))
	return bson.RawValue{Type: t, Value: append(b, 0)}
}

// wrap returns the document {v: value}.
func wrap(value bson.RawValue) bson.Raw {
	return join(bson.TypeEmbeddedDocument, element{"v", value}).Value
}

func long(n int64) bson.RawValue {
	return bson.RawValue{Type: bson.TypeInt64, Value: order.AppendUint64(nil, uint64(n))}
}

// integer returns 32 bits where they are enough.
func integer(n int64) bson.RawValue {
	if n != int64(int32(n)) {
		return long(n)
	}
	return bson.RawValue{Type: bson.TypeInt32, Value: order.AppendUint32(nil, uint32(n))}
}

func double(f float64) bson.RawValue {
	return bson.RawValue{Type: bson.TypeDouble, Value: order.AppendUint64(nil, math.Float64bits(f))}
}

func isInteger(v bson.RawValue) bool { return v.Type == bson.TypeInt32 || v.Type == bson.TypeInt64 }
