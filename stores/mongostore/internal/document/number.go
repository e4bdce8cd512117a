package document

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/shopspring/decimal"
	"go.mongodb.org/mongo-driver/v2/bson"
)

var decimalZero = decimal128(bson.NewDecimal128(0x3040<<48, 0)) // with an exponent of 0

func decimal128(d bson.Decimal128) bson.RawValue {
	high, low := d.GetBytes()
	return bson.RawValue{Type: bson.TypeDecimal128, Value: order.AppendUint64(order.AppendUint64(nil, low), high)}
}

// asDecimal reads an integer or a finite Decimal128.
func asDecimal(v bson.RawValue) (decimal.Decimal, bool) {
	if isInteger(v) {
		return decimal.NewFromInt(v.AsInt64()), true
	}
	if d, ok := v.Decimal128OK(); ok {
		if digits, exponent, err := d.BigInt(); err == nil {
			return decimal.NewFromBigInt(digits, int32(exponent)), true
		}
	}
	return decimal.Zero, false
}

// exactly returns the value of a finite number, or nil.
func exactly(v bson.RawValue) *big.Rat {
	if f, ok := v.DoubleOK(); ok {
		return new(big.Rat).SetFloat64(f)
	} else if isInteger(v) {
		return new(big.Rat).SetInt64(v.AsInt64())
	} else if d, ok := asDecimal(v); ok {
		return d.Rat()
	}
	return nil
}

// add is $inc: the sum has the wider of the two types. Where MongoDB would round a decimal,
// it refuses.
func add(a, b bson.RawValue) (bson.RawValue, error) {
	x, exactX := asDecimal(a)
	y, exactY := asDecimal(b)
	switch {
	case !a.IsNumber():
		return a, fmt.Errorf("wrong type: a value of type %s cannot be incremented; Set it first", a.Type)
	case a.Type == bson.TypeDecimal128 || b.Type == bson.TypeDecimal128:
		if !exactX || !exactY {
			return a, errors.New("wrong type: a Decimal128 adds exactly only to an integer or another finite Decimal128")
		}
		sum := x.Add(y)
		d, ok := bson.ParseDecimal128FromBigInt(sum.Coefficient(), int(sum.Exponent()))
		if !ok {
			return a, errors.New("out of range: the sum has more digits than a Decimal128 holds")
		}
		return decimal128(d), nil
	case !exactX || !exactY:
		sum := a.AsFloat64() + b.AsFloat64()
		if math.IsInf(sum, 0) && !math.IsInf(a.AsFloat64(), 0) {
			return a, errors.New("out of range for a double")
		}
		return double(sum), nil
	}
	sum := x.Add(y).BigInt()
	if !sum.IsInt64() {
		return a, errors.New("out of range: the sum does not fit 64 bits")
	} else if a.Type == bson.TypeInt32 && b.Type == bson.TypeInt32 {
		return integer(sum.Int64()), nil
	}
	return long(sum.Int64()), nil
}

// equal compares numbers by value, as MongoDB does. Unlike MongoDB it ignores the order of
// a document's fields, since a Go map has none.
func equal(a, b bson.RawValue) bool {
	switch {
	case a.Equal(b):
		return true
	case isInteger(a) && isInteger(b):
		return a.AsInt64() == b.AsInt64()
	case a.IsNumber() && b.IsNumber():
		x, y := exactly(a), exactly(b)
		if x == nil || y == nil {
			return x == y && special(a) == special(b)
		}
		return x.Cmp(y) == 0
	case a.Type != b.Type || !isContainer(a):
		return false
	}
	x, errX := elementsOf(a)
	y, errY := elementsOf(b)
	if a.Type == bson.TypeEmbeddedDocument {
		byName := func(a, b element) int { return strings.Compare(a.name, b.name) }
		slices.SortStableFunc(x, byName)
		slices.SortStableFunc(y, byName)
	}
	return errX == nil && errY == nil && slices.EqualFunc(x, y, func(a, b element) bool { return a.name == b.name && equal(a.value, b.value) })
}

// special returns the sign of an infinity, or 0 for NaN.
func special(v bson.RawValue) int {
	if d, ok := v.Decimal128OK(); ok {
		return d.IsInf()
	} else if f := v.Double(); !math.IsNaN(f) {
		return int(math.Copysign(1, f))
	}
	return 0
}
