package binding

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/cadsdb/cads/internal/schema"
)

// EditElements applies AddToSet, Push or Pull to the elements of an array, and reports
// whether they have changed. matches tells which equal the operand.
func EditElements[E any](verb Verb, elements []E, operand E, matches func(E) bool) (_ []E, changed bool) {
	switch {
	case verb == Pull:
		kept := slices.DeleteFunc(elements, matches)
		return kept, len(kept) < len(elements)
	case verb == AddToSet && slices.ContainsFunc(elements, matches):
		return elements, false
	}
	return append(elements, operand), true
}

// arrayEdit returns the AddToSet, Push or Pull of an SQL column. NULL counts as empty.
func (f *field) arrayEdit(verb Verb, operand any) (_ Edit, err error) {
	var edit Edit
	switch f.column.Kind {
	case schema.Array:
		edit, err = f.nativeArrayEdit(verb, operand)
	case schema.JSON:
		edit, err = f.jsonArrayEdit(verb, operand)
	default:
		err = fmt.Errorf("wrong type: AddToSet, Push and Pull need an array or a JSON column, not one of type %s", f.column.Type)
	}
	return func(before schema.Value) (schema.Value, error) {
		after, err := edit(before)
		if err != nil {
			return before, err
		}
		return after, f.readable(after)
	}, err
}

func (f *field) nativeArrayEdit(verb Verb, operand any) (Edit, error) {
	column := f.column.Element
	element := &field{codec: codec{nullable: true, total: true}, column: target{column, f.column.loc}}
	value, err := element.value(operand)
	if err != nil {
		return nil, err
	}
	spelling := func(v schema.Value) schema.Value { // 1.0 and 1.00 are equal
		if folded, err := column.Fold(v.Text); err == nil {
			v.Text = folded
		}
		return v
	}
	return func(before schema.Value) (after schema.Value, err error) {
		var elements []schema.Value
		if !before.Null {
			if elements, err = schema.Elements(before.Text); err != nil {
				return before, err
			}
		}
		elements, changed := EditElements(verb, elements, value, func(e schema.Value) bool { return spelling(e) == spelling(value) })
		if !changed {
			return before, nil
		}
		after.Text, err = schema.FromElements(elements)
		return after, err
	}, nil
}

func (f *field) jsonArrayEdit(verb Verb, operand any) (Edit, error) {
	marshaled, err := json.Marshal(operand)
	if err != nil {
		return nil, err
	}
	// The store may respell the operand, and it has to equal its stored self.
	alone, err := f.column.FromString("[" + string(marshaled) + "]")
	if err != nil {
		return nil, err
	}
	value := json.RawMessage(alone[1 : len(alone)-1])
	wanted := parseJSON(value)
	return func(before schema.Value) (after schema.Value, err error) {
		var elements []json.RawMessage
		if !before.Null && json.Unmarshal([]byte(before.Text), &elements) != nil {
			return before, errors.New("wrong type: the column's JSON is not an array")
		}
		elements, changed := EditElements(verb, elements, value, func(e json.RawMessage) bool { return equalJSON(parseJSON(e), wanted) })
		if !changed {
			return before, nil
		}
		texts := make([]string, len(elements))
		for i, e := range elements {
			texts[i] = string(e)
		}
		after.Text, err = f.column.FromString("[" + strings.Join(texts, ",") + "]")
		return after, err
	}, nil
}

func parseJSON(valid json.RawMessage) (v any) {
	decoder := json.NewDecoder(bytes.NewReader(valid))
	decoder.UseNumber()
	_ = decoder.Decode(&v) // it has been parsed once already
	return v
}

// equalJSON compares numbers by value, and objects in any order.
func equalJSON(a, b any) bool {
	switch a := a.(type) {
	case json.Number:
		b, ok := b.(json.Number)
		return ok && scientific(a) == scientific(b)
	case []any:
		b, ok := b.([]any)
		return ok && slices.EqualFunc(a, b, equalJSON)
	case map[string]any:
		b, ok := b.(map[string]any)
		return ok && maps.EqualFunc(a, b, equalJSON)
	}
	return a == b
}

// scientific spells equal numbers alike, without expanding one such as 1e999999999.
func scientific(n json.Number) string {
	d, err := decimal.NewFromString(string(n))
	if err != nil {
		return string(n)
	} else if d.IsZero() {
		return "0"
	}
	digits := d.Coefficient().String()
	significant := strings.TrimRight(digits, "0")
	return fmt.Sprintf("%se%d", significant, int(d.Exponent())+len(digits)-len(significant))
}
