package document

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/schema"
)

// maxIndex is how far MongoDB pads an array with nulls.
const maxIndex = 1_500_000

// A change returns a value's successor. The zero value is a missing field, on both sides.
type change func(bson.RawValue) (bson.RawValue, error)

func (c *codec) Edit(verb binding.Verb, path []string, operand any) (binding.Edit, error) {
	t, err := typeAt(c.t, path)
	if err != nil {
		return nil, err
	}
	leaf, err := c.mapper.change(verb, t, operand)
	if err != nil {
		return nil, err
	}
	return func(before schema.Value) (schema.Value, error) {
		v, err := BSON(c.column, before)
		if err == nil {
			v, err = changeAt(v, path, leaf)
		}
		if err != nil {
			return before, err
		}
		after, err := c.canonical(v)
		if err != nil {
			return before, err
		}
		if err := c.Decode(reflect.New(c.t).UnsafePointer(), after); err != nil {
			return before, fmt.Errorf("wrong type or out of range: the struct's %s could not hold the result: %w", c.t, err)
		}
		return after, nil
	}, nil
}

// change checks an operand against the Go type that it is meant for.
func (m Mapper) change(verb binding.Verb, t reflect.Type, operand any) (change, error) {
	if verb == binding.Unset {
		return func(bson.RawValue) (bson.RawValue, error) { return bson.RawValue{}, nil }, nil
	}
	v, err := marshal(operand)
	if err == nil && verb != binding.Set && verb != binding.Inc {
		t, err = elementType(t)
	}
	if err == nil {
		v, err = fit(v, t)
	}
	if err == nil && verb != binding.Pull { // what is only compared need not be storable
		v, err = m.normalize(v, 1)
	}
	switch {
	case err != nil:
		return nil, err
	case verb == binding.Set:
		return func(bson.RawValue) (bson.RawValue, error) { return v, nil }, nil
	case verb != binding.Inc:
		return func(array bson.RawValue) (bson.RawValue, error) { return changeArray(verb, array, v) }, nil
	case !v.IsNumber():
		return nil, fmt.Errorf("wrong type: an increment has to be a number, not of type %s", v.Type)
	}
	return func(before bson.RawValue) (bson.RawValue, error) {
		if before.IsZero() {
			return v, nil
		}
		return add(before, v)
	}, nil
}

func changeArray(verb binding.Verb, array, operand bson.RawValue) (_ bson.RawValue, err error) {
	var elements []element
	if array.Type == bson.TypeArray {
		elements, err = elementsOf(array)
	} else if !isEmpty(array) {
		err = fmt.Errorf("wrong type: AddToSet, Push and Pull need an array, and the field is of type %s", array.Type)
	}
	elements, changed := binding.EditElements(verb, elements, element{value: operand}, func(e element) bool { return equal(e.value, operand) })
	if err != nil || !changed {
		return array, err
	}
	return join(bson.TypeArray, elements...), nil
}

// changeAt changes what a path leads to, and keeps all else. It makes the documents on the
// way only if the change leaves something there.
func changeAt(v bson.RawValue, path []string, leaf change) (_ bson.RawValue, err error) {
	if len(path) == 0 {
		return leaf(v)
	}
	var elements []element
	if isContainer(v) {
		if elements, err = elementsOf(v); err != nil {
			return v, err
		}
	}
	at, isIndex := arrayIndex(path[0])
	if v.Type != bson.TypeArray {
		at = indexOf(elements, path[0])
	}
	exists := at >= 0 && at < len(elements)
	var child bson.RawValue
	if exists {
		child = elements[at].value
	}
	switch child, err = changeAt(child, path[1:], leaf); {
	case err != nil, child.IsZero() && !exists:
		return v, err
	case child.IsZero() && v.Type == bson.TypeArray: // as in MongoDB, the others keep their places
		elements[at].value = null
	case child.IsZero():
		elements = slices.Delete(elements, at, at+1)
	case exists:
		elements[at].value = child
	case v.Type == bson.TypeArray && isIndex:
		elements = append(append(elements, slices.Repeat([]element{{value: null}}, at-len(elements))...), element{value: child})
	case v.Type == bson.TypeEmbeddedDocument || isEmpty(v):
		return join(bson.TypeEmbeddedDocument, append(elements, element{path[0], child})...), nil
	default:
		return v, fmt.Errorf("wrong type: the field %q cannot be made in a value of type %s", path[0], v.Type)
	}
	return join(v.Type, elements...), nil
}

// arrayIndex returns -1 for a name that is not an index.
func arrayIndex(name string) (int, bool) {
	n, err := strconv.Atoi(name)
	if err != nil || n < 0 || n > maxIndex || strconv.Itoa(n) != name {
		return -1, false
	}
	return n, true
}

var anyType = reflect.TypeFor[any]()

// isOpen reports whether only its values can tell what a type holds.
func isOpen(t reflect.Type) bool {
	return t.Kind() == reflect.Interface || isCustom(t) || t.Kind() == reflect.Slice && t.Elem() == reflect.TypeFor[bson.E]() ||
		t == reflect.TypeFor[bson.Raw]() || t == reflect.TypeFor[bson.RawArray]() || t == reflect.TypeFor[bson.RawValue]()
}

// typeAt follows a path through a Go type, so that a misspelt name is an error.
func typeAt(t reflect.Type, path []string) (reflect.Type, error) {
	for _, name := range path {
		_, isIndex := arrayIndex(name)
		switch t = direct(t); {
		case name == "":
			return nil, errors.New("the path has an empty part")
		case checkName(name) != nil:
			return nil, checkName(name)
		case isOpen(t):
			t = anyType
		case t.Kind() == reflect.Map, isIndex && isList(t):
			t = t.Elem()
		default:
			inner := fieldType(t, name)
			if inner == nil {
				return nil, fmt.Errorf("unknown column: a %s has no field %q", t, name)
			}
			t = inner
		}
	}
	return direct(t), nil
}

func fieldType(t reflect.Type, name string) (found reflect.Type) {
	if !isRecord(t) {
		return nil
	}
	for _, m := range membersOf(t) {
		switch m.name {
		case name:
			return m.t
		case "": // an inlined map
			found = anyType
		}
	}
	return found
}

func isList(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && t.Elem() != reflect.TypeFor[byte]()
}

func elementType(t reflect.Type) (reflect.Type, error) {
	switch {
	case isOpen(t):
		return anyType, nil
	case isList(t):
		return direct(t.Elem()), nil
	}
	return nil, fmt.Errorf("wrong type: AddToSet, Push and Pull need an array, not a %s", t)
}

// fit gives a number the BSON type of the Go type that will hold it, and refuses what the
// driver would read only by converting it, such as true for an integer.
func fit(v bson.RawValue, t reflect.Type) (bson.RawValue, error) {
	c := columnOf(t)
	switch {
	case isInteger(v) && t == reflect.TypeFor[bson.Decimal128]():
		return add(decimalZero, v)
	case isInteger(v) && c.Type == typeLong:
		return long(v.AsInt64()), nil
	case isInteger(v) && c.Kind == schema.Float:
		if f := double(float64(v.AsInt64())); equal(f, v) {
			return f, nil
		}
		return v, errors.New("out of range: a double cannot hold the integer exactly")
	case v.Type == bson.TypeNull, c.Kind == schema.Document, c.Kind == schema.Time && v.Type == bson.TypeDateTime,
		c.Kind == schema.Text && v.Type == bson.TypeString:
		return v, nil
	}
	if _, ok := ownText(&c, v); !ok {
		return v, c.WrongType("a value of type " + v.Type.String())
	}
	return v, nil
}
