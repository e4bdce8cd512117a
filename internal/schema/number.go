package schema

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/shopspring/decimal"
)

// maxDecimalDigits bounds both sides of the point. It is the largest precision
// that any store lets a column declare.
const maxDecimalDigits = 1000

// maxAddPrecision leaves room for the sum of many increments within MySQL's 65
// digits.
const maxAddPrecision = 60

// safeDigits is the length up to which two integers and their sum all fit an int64.
const safeDigits = 18

var errNotDecimal = errors.New("wrong type: the value is not a decimal number")

func (c *Column) outOfRange() error {
	if c.Kind == Int {
		return fmt.Errorf("out of range: %s holds %d to %d", c.Type, c.Min, c.Max)
	}
	return fmt.Errorf("out of range for %s", c.Type)
}

// FromInt makes a signed integer canonical.
func (c *Column) FromInt(n int64) (string, error) {
	if n >= 0 {
		return c.FromUint(uint64(n))
	}
	if c.Kind == Int && n < c.Min {
		return "", c.outOfRange()
	}
	return c.whole(strconv.FormatInt(n, 10))
}

// FromUint makes an unsigned integer canonical.
func (c *Column) FromUint(n uint64) (string, error) {
	if c.Kind == Int && (n > c.Max || c.Year && n != 0 && n < uint64(c.Min)) {
		return "", c.outOfRange()
	}
	return c.whole(strconv.FormatUint(n, 10))
}

func (c *Column) whole(digits string) (string, error) {
	switch c.Kind {
	case Int:
		return c.bounded(digits)
	case Bool:
		if digits != "0" && digits != "1" {
			return "", c.outOfRange()
		}
		return digits, nil
	case Decimal, Float:
		return c.parse(digits)
	default:
		return "", c.WrongType("an integer")
	}
}

// FromFloat makes a float canonical.
func (c *Column) FromFloat(f float64) (string, error) {
	switch {
	case c.Kind != Float && c.Kind != Decimal:
		return "", c.WrongType("a float")
	case math.IsNaN(f) && !c.NaN, math.IsInf(f, 0) && !c.Infinite, f < 0 && c.Unsigned:
		return "", c.outOfRange()
	case c.Kind == Decimal:
		return c.decimal(strconv.FormatFloat(f, 'f', -1, 64))
	}
	if c.Precision > 0 { // MySQL's FLOAT(M,D) rounds the fraction alone
		unit := math.Pow10(c.Scale)
		f = math.Floor(f) + math.RoundToEven((f-math.Floor(f))*unit)/unit
		if math.Abs(f) > math.Pow10(c.Precision-c.Scale)-1/unit {
			return "", c.outOfRange()
		}
	}
	if c.Float32 && !math.IsInf(f, 0) {
		if math.Abs(f) > math.MaxFloat32 {
			return "", c.outOfRange()
		}
		f = float64(float32(f))
	}
	if f == 0 { // not every store keeps the sign of zero
		return "0", nil
	}
	return strconv.FormatFloat(f, 'g', -1, 64), nil
}

// parseDecimal refuses early what would be slow to expand, such as 1e999999999.
func parseDecimal(s string) (decimal.Decimal, error) {
	if len(s) > 2*maxDecimalDigits+2 {
		return decimal.Zero, fmt.Errorf("too long: a number has at most %d digits on each side of the point", maxDecimalDigits)
	}
	d, err := decimal.NewFromString(s)
	if err != nil {
		if _, err := strconv.ParseFloat(s, 64); !errors.Is(err, strconv.ErrRange) {
			return d, errNotDecimal
		}
	}
	if exp := int(d.Exponent()); err != nil || exp < -maxDecimalDigits || exp+d.NumDigits() > maxDecimalDigits {
		return d, fmt.Errorf("out of range: a number has at most %d digits on each side of the point", maxDecimalDigits)
	}
	return d, nil
}

// plain prints a decimal without an exponent, keeping its trailing zeros.
func plain(d decimal.Decimal) string { return d.StringFixed(max(0, -d.Exponent())) }

// round rounds half away from zero, as the stores do.
func (c *Column) round(d decimal.Decimal) decimal.Decimal {
	if c.Scale == FreeScale {
		return d
	}
	return d.Round(int32(c.Scale))
}

func (c *Column) decimal(s string) (string, error) {
	d, err := parseDecimal(s)
	if err != nil {
		return "", err
	}
	d = c.round(d)
	if d.Sign() < 0 && c.Unsigned || c.Precision > 0 && d.Abs().Cmp(decimal.New(1, int32(c.Precision-c.Scale))) >= 0 {
		return "", c.outOfRange()
	}
	if c.Digits == 0 {
		return c.bounded(plain(d))
	}
	// The store will keep a float. It gives back the digits, but not the scale.
	if significant := strings.Trim(strings.ReplaceAll(d.Abs().String(), ".", ""), "0"); len(significant) > c.Digits ||
		len(d.String()) > 300 {
		return "", fmt.Errorf("out of range: the store keeps %d significant digits of a %s; use a TEXT column for more", c.Digits, c.Type)
	}
	if c.Scale == FreeScale {
		return c.bounded(d.String())
	}
	return c.bounded(plain(d))
}

// A Range is the smallest and the largest value that an increment may leave.
type Range struct{ Min, Max string }

// Range returns the column's range if increments can be buffered as they are.
// Otherwise Redis cannot judge them or they cannot be added up, and the sum has to be
// computed from the row and written as a value.
func (c *Column) Range() (r Range, ok bool) {
	switch {
	case c.Unproven: // Redis checks only the bound that a value moves toward
		return r, false
	case c.Kind == Int && !c.Year:
		return Range{strconv.FormatInt(c.Min, 10), strconv.FormatUint(c.Max, 10)}.Within(c.Least, c.Most), true
	case c.Kind != Decimal, c.Precision == 0, c.Precision > maxAddPrecision, c.Digits > 0 && c.Precision > c.Digits:
		return r, false
	}
	largest := decimal.New(1, int32(c.Precision-c.Scale)).Sub(decimal.New(1, -int32(c.Scale)))
	r = Range{plain(largest.Neg()), plain(largest)}
	if c.Unsigned {
		r.Min = plain(c.round(decimal.Zero))
	}
	return r.Within(c.Least, c.Most), true
}

// Delta makes an increment canonical. It may lie outside the column's range, as
// -1 does for an unsigned column.
func (c *Column) Delta(number string) (string, error) {
	switch c.Kind {
	case Int, Decimal:
		d, err := parseDecimal(number)
		if err != nil {
			return "", err
		}
		if c.Kind == Int && !d.IsInteger() {
			return "", c.WrongType("a fraction")
		}
		return plain(c.round(d)), nil
	case Float:
		if _, err := strconv.ParseFloat(number, 64); err != nil {
			return "", errNotDecimal
		}
		return number, nil
	default:
		return "", fmt.Errorf("wrong type: a column of type %s cannot be incremented", c.Type)
	}
}

// Add returns the canonical sum of a value and a delta.
func (c *Column) Add(v Value, delta string) (string, error) {
	if v.Null {
		return "", errors.New("it is NULL, and an increment of NULL would be lost; Set it first")
	}
	if c.Kind == Float {
		a, errA := strconv.ParseFloat(v.Text, 64)
		b, errB := strconv.ParseFloat(delta, 64)
		if errA != nil || errB != nil {
			return "", errNotDecimal
		}
		if math.IsInf(a+b, 0) && !math.IsInf(a, 0) {
			return "", c.outOfRange()
		}
		return c.FromFloat(a + b)
	}
	sum, err := exactSum(v.Text, delta)
	if err != nil {
		return "", err
	}
	return c.parse(sum)
}

// AddDeltas returns one increment that does the work of two, if there is one
// that every store can bind.
func (c *Column) AddDeltas(a, b string) (sum string, ok bool) {
	sum, err := exactSum(a, b)
	return sum, err == nil && c.Binds(sum)
}

// Binds reports whether every store takes this delta as a parameter.
func (c *Column) Binds(delta string) bool {
	if c.Kind == Int && len(delta) <= safeDigits {
		return true
	} else if c.Kind == Int {
		_, err := strconv.ParseInt(delta, 10, 64)
		return err == nil
	}
	digits := len(delta) - strings.Count(delta, "-") - strings.Count(delta, ".")
	return digits <= maxAddPrecision+2 && (c.Digits == 0 || digits <= c.Digits)
}

func exactSum(a, b string) (string, error) {
	if len(a) <= safeDigits && len(b) <= safeDigits {
		x, errX := strconv.ParseInt(a, 10, 64)
		y, errY := strconv.ParseInt(b, 10, 64)
		if errX == nil && errY == nil {
			return strconv.FormatInt(x+y, 10), nil
		}
	}
	x, err := parseDecimal(a)
	if err != nil {
		return "", err
	}
	y, err := parseDecimal(b)
	if err != nil {
		return "", err
	}
	return plain(x.Add(y)), nil
}
