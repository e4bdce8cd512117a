package schema

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// An Order is one column's part in the order of a list.
type Order struct {
	Column ColumnID `json:"column"`
	Desc   bool     `json:"desc,omitempty"`
	// Bytewise orders text by its UTF-8 bytes, whatever the column's collation.
	Bytewise bool `json:"bytewise,omitempty"`
}

// A Collation is how the store orders a column's text.
type Collation string

// The collations. The first three heed FoldSpace.
const (
	ByBytes Collation = ""
	ByUpper Collation = "upper" // as upper case; known for printable ASCII only
	ByLower Collation = "lower" // with A to Z as lower case
	ByRules Collation = "rules" // in a way that CADS cannot reproduce
)

// Foreign begins, in a Loose column, the text of a value of another type than the
// column's, in the store's own encoding. Foreign alone is a field that is missing, which
// compares as NULL.
const Foreign = "\xff"

// ErrIncomparable says that CADS cannot tell how the store compares a value.
var ErrIncomparable = errors.New("CADS cannot tell how the store compares this value")

// Comparable returns a value as lists compare it.
func (c *Column) Comparable(v Value) (Value, error) {
	switch {
	case !c.Loose || !strings.HasPrefix(v.Text, Foreign):
		return v, nil
	case v.Text == Foreign:
		return Null, nil
	}
	return v, fmt.Errorf("%w: it is not of type %s", ErrIncomparable, c.Type)
}

// CheckOrder refuses a column whose order in the store CADS cannot reproduce. A key's
// values are more restricted than another column's.
func (c *Column) CheckOrder(o Order, isKey bool) error {
	switch {
	case c.Kind == JSON, c.Kind == Array, c.Kind == Set, c.Kind == Document:
		return fmt.Errorf("a list cannot be ordered by a column of type %s", c.Type)
	case o.Bytewise && c.Kind != Text && c.Kind != Enum && c.Kind != UUID:
		return fmt.Errorf("a column of type %s is not text, so it cannot be ordered Bytewise", c.Type)
	case !o.Bytewise && (c.Kind == Enum || c.SwapsUUID || c.Collation == ByRules || c.Collation == ByUpper && !isKey):
		return errors.New("CADS cannot reproduce the store's order for it; declare a list that orders it Bytewise or, if it is text, give it a binary collation")
	}
	return nil
}

// AppendSortKey appends bytes that sort as the store sorts the value. No value's bytes
// begin another's.
func (c *Column) AppendSortKey(key []byte, o Order, v Value) ([]byte, error) {
	const nullFirst, notNull, nullLast = 0x10, 0x20, 0x30
	start := len(key)
	v, err := c.Comparable(v)
	switch {
	case err != nil:
	case v.Null && c.NullsLast:
		key = append(key, nullLast)
	case v.Null:
		key = append(key, nullFirst)
	default:
		key, err = c.appendSortable(append(key, notNull), o, v.Text)
	}
	for i := start; o.Desc && i < len(key); i++ {
		key[i] = ^key[i]
	}
	return key, err
}

func (c *Column) appendSortable(key []byte, o Order, text string) ([]byte, error) {
	switch c.Kind {
	case Int, Decimal:
		return appendDecimal(key, text)
	case Clock:
		return appendDecimal(key, strings.ReplaceAll(text, ":", ""))
	case Float:
		return c.appendFloat(key, text)
	}
	if o.Bytewise {
		return appendText(key, text, false), nil
	}
	if c.Collation == ByUpper && !isPrintable(text) {
		return key, ErrIncomparable
	}
	switch c.Collation {
	case ByUpper:
		text = strings.ToUpper(text)
	case ByLower:
		text = lowerASCII(text)
	}
	if c.FoldSpace {
		text = strings.TrimRight(text, " ")
	}
	return appendText(key, text, c.PadSpace), nil
}

// appendDecimal appends a sign, the length of the whole part, and the digits.
func appendDecimal(key []byte, text string) ([]byte, error) {
	digits, negative := strings.CutPrefix(text, "-")
	whole, fraction, _ := strings.Cut(digits, ".")
	whole, fraction = strings.TrimLeft(whole, "0"), strings.TrimRight(fraction, "0")
	if strings.Trim(whole, "0123456789") != "" || strings.Trim(fraction, "0123456789") != "" || len(whole) > maxDecimalDigits {
		return key, ErrIncomparable
	}
	start := len(key)
	key = append(key, 0xA0+byte(len(whole)/128), 0x10+byte(len(whole)%128))
	key = append(append(append(key, whole...), fraction...), '!')
	for i := start; negative && whole+fraction != "" && i < len(key); i++ {
		key[i] = ^key[i]
	}
	return key, nil
}

func (c *Column) appendFloat(key []byte, text string) ([]byte, error) {
	f, err := strconv.ParseFloat(text, 64)
	bits := math.Float64bits(f)
	switch {
	case err != nil:
		return key, ErrIncomparable
	case math.IsNaN(f) && c.NullsLast: // each store keeps NaN on the side where it keeps NULL
		bits = math.MaxUint64
	case math.IsNaN(f):
		bits = 0
	case f < 0:
		bits = ^bits
	default:
		bits |= 1 << 63
	}
	return binary.BigEndian.AppendUint64(key, bits), nil
}

// appendText appends text and an end mark. Padded text compares as if spaces followed it,
// so there the mark sorts as a space does: after the spaces that lead to a control
// character, and before the others.
func appendText(key []byte, text string, padded bool) []byte {
	const low, end, high = 2, 3, 4
	escape := byte(0)
	if padded {
		escape = ' '
	}
	var follows byte
	for i := range len(text) {
		if key = append(key, text[i]); text[i] != escape {
			follows = 0
			continue
		}
		if follows == 0 {
			if follows = high; padded && strings.TrimLeft(text[i:], " ") < " " {
				follows = low
			}
		}
		key = append(key, follows)
	}
	return append(key, escape, end)
}

// CheckFilter refuses a column whose equality in the store CADS cannot reproduce.
func (c *Column) CheckFilter() error {
	switch {
	case c.NoKey != "":
		return errors.New(c.NoKey)
	case slices.Contains([]Kind{Float, JSON, Array, Set, Document}, c.Kind):
		return fmt.Errorf("a column of type %s has no exact equality, so it cannot choose a list", c.Type)
	}
	return nil
}

// Fold returns the one spelling of all the values that the store takes for equal.
func (c *Column) Fold(text string) (string, error) {
	if c.ASCIIKey && !isPrintable(text) {
		return "", fmt.Errorf("%w: under its collation that is known only for printable ASCII; give the column a binary collation", ErrIncomparable)
	}
	if c.FoldSpace {
		text = strings.TrimRight(text, " ")
	}
	if c.Kind == Decimal && strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	if c.FoldCase {
		text = lowerASCII(text)
	}
	return text, nil
}

func lowerASCII(text string) string {
	lower := []byte(text)
	for i, b := range lower {
		if 'A' <= b && b <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return string(lower)
}
