package schema

import (
	"fmt"

	"github.com/shopspring/decimal"
)

// Bound narrows a number column by a comparison from a CHECK constraint, such as ">= 0".
// It does nothing where that cannot be done exactly.
func (c *Column) Bound(operator, number string) {
	limit, err := parseDecimal(number)
	if err != nil || c.Kind != Int && c.Kind != Decimal {
		return
	} else if c.Scale == FreeScale {
		c.boundFreely(operator, limit)
		return
	}
	scale := int32(c.Scale)
	unit := decimal.New(1, -scale)
	switch operator {
	case ">":
		c.Least = tighter(c.Least, limit.RoundFloor(scale).Add(unit), scale, 1)
	case ">=":
		c.Least = tighter(c.Least, limit.RoundCeil(scale), scale, 1)
	case "<":
		c.Most = tighter(c.Most, limit.RoundCeil(scale).Sub(unit), scale, -1)
	case "<=":
		c.Most = tighter(c.Most, limit.RoundFloor(scale), scale, -1)
	}
}

// boundFreely is Bound for a column in which no value is the next after another.
func (c *Column) boundFreely(operator string, limit decimal.Decimal) {
	bound, open, direction := &c.Least, &c.OpenBelow, 1
	if operator[0] == '<' {
		bound, open, direction = &c.Most, &c.OpenAbove, -1
	}
	switch text, strict := limit.String(), len(operator) == 1; {
	case c.Digits > 0 && limit.NumDigits() > c.Digits: // the store compares with a float
	case *bound == "" || compare(text, *bound) == direction:
		*bound, *open = text, strict
	case text == *bound:
		*open = *open || strict
	}
}

// tighter returns the bound that is further in a direction, 1 or -1.
func tighter(bound string, other decimal.Decimal, scale int32, direction int) string {
	if text := other.StringFixed(scale); bound == "" || compare(text, bound) == direction {
		return text
	}
	return bound
}

func compare(a, b string) int {
	x, _ := decimal.NewFromString(a) // both are canonical
	y, _ := decimal.NewFromString(b)
	return x.Cmp(y)
}

// bounded checks a canonical number against the bounds.
func (c *Column) bounded(number string) (string, error) {
	switch {
	case c.Least != "" && c.OpenBelow && compare(number, c.Least) <= 0:
		return "", fmt.Errorf("out of range: a CHECK constraint requires more than %s", c.Least)
	case c.Most != "" && c.OpenAbove && compare(number, c.Most) >= 0:
		return "", fmt.Errorf("out of range: a CHECK constraint requires less than %s", c.Most)
	case c.Least != "" && compare(number, c.Least) < 0:
		return "", fmt.Errorf("out of range: a CHECK constraint requires at least %s", c.Least)
	case c.Most != "" && compare(number, c.Most) > 0:
		return "", fmt.Errorf("out of range: a CHECK constraint requires at most %s", c.Most)
	}
	return number, nil
}

// Within narrows a range to some bounds, of which either may be empty.
func (r Range) Within(least, most string) Range {
	if least != "" && compare(least, r.Min) > 0 {
		r.Min = least
	}
	if most != "" && compare(most, r.Max) < 0 {
		r.Max = most
	}
	return r
}
