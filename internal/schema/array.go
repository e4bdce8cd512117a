package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

var errNotArray = errors.New("wrong type: the value is not a one-dimensional array, such as {1,2}")

const arraySpace = " \t\n\r\v\f"

// FromElements makes an array canonical from elements that already are. It spells the
// array as PostgreSQL does.
func FromElements(elements []Value) (string, error) {
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	texts := make([]string, len(elements))
	for i, e := range elements {
		switch texts[i] = e.Text; {
		case e.Null:
			texts[i] = "NULL"
		case e.Text == "", strings.EqualFold(e.Text, "NULL"), strings.ContainsAny(e.Text, `{},"\`+arraySpace):
			texts[i] = `"` + escape.Replace(e.Text) + `"`
		}
	}
	text := "{" + strings.Join(texts, ",") + "}"
	return text, checkSize(text)
}

// Elements reads an array literal.
func Elements(literal string) ([]Value, error) {
	rest, opened := strings.CutPrefix(strings.Trim(literal, arraySpace), "{")
	rest, closed := strings.CutSuffix(rest, "}")
	if !opened || !closed {
		return nil, errNotArray
	}
	elements := []Value{}
	for more := strings.Trim(rest, arraySpace) != ""; more; {
		var element Value
		if rest = strings.TrimLeft(rest, arraySpace); strings.HasPrefix(rest, `"`) {
			var after string
			element.Text, rest, closed = unquote(rest[1:])
			if after, rest, more = strings.Cut(rest, ","); !closed || strings.Trim(after, arraySpace) != "" {
				return nil, errNotArray
			}
		} else {
			element.Text, rest, more = strings.Cut(rest, ",")
			if element.Text = strings.TrimRight(element.Text, arraySpace); element.Text == "" || strings.ContainsAny(element.Text, `{}"\`) {
				return nil, errNotArray
			} else if strings.EqualFold(element.Text, "NULL") {
				element = Null
			}
		}
		elements = append(elements, element)
	}
	return elements, nil
}

// unquote reads up to a closing quote.
func unquote(s string) (text, rest string, closed bool) {
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '"' {
			return b.String(), s[i+1:], true
		} else if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		b.WriteByte(s[i])
	}
	return "", "", false
}

func (c *Column) array(literal string) (string, error) {
	elements, err := Elements(literal)
	for i := 0; i < len(elements) && err == nil; i++ {
		if !elements[i].Null {
			elements[i].Text, err = c.Element.parse(elements[i].Text)
		}
	}
	if err != nil {
		return "", err
	}
	return FromElements(elements)
}

// set makes a MySQL SET canonical: each label once, in the column's order.
func (c *Column) set(s string) (string, error) {
	if s == "" {
		return s, nil
	}
	members := strings.Split(s, ",")
	for _, member := range members {
		if !slices.Contains(c.Labels, member) {
			return "", fmt.Errorf("out of range: the set's labels are %q", c.Labels)
		}
	}
	return strings.Join(slices.DeleteFunc(slices.Clone(c.Labels), func(label string) bool { return !slices.Contains(members, label) }), ","), nil
}
