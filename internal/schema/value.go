package schema

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
)

// MaxValueBytes limits one value.
const MaxValueBytes = 4 << 20

// ErrNull is the reason for refusing NULL.
var ErrNull = errors.New("NULL in a NOT NULL column")

// WrongType is the reason for refusing a value of the named sort.
func (c *Column) WrongType(what string) error {
	return fmt.Errorf("wrong type: %s does not fit a column of type %s", what, c.Type)
}

// FromNull checks that the column takes NULL.
func (c *Column) FromNull() (Value, error) {
	if !c.Nullable {
		return Null, ErrNull
	}
	return Null, nil
}

// FromBool makes a boolean canonical.
func (c *Column) FromBool(b bool) (string, error) {
	switch {
	case c.Kind != Bool && c.Kind != Int:
		return "", c.WrongType("a boolean")
	case b:
		return c.FromInt(1)
	}
	return c.FromInt(0)
}

// FromString makes text or bytes canonical. Numbers other than decimals are not
// parsed from it: a string there is more likely a mistake than a number.
func (c *Column) FromString(s string) (string, error) {
	if err := checkSize(s); err != nil {
		return "", err
	}
	switch c.Kind {
	case Text:
		return c.text(s)
	case Bytes:
		return c.bytes(s)
	case Enum:
		return c.label(s)
	case UUID:
		return c.uuid(s)
	case ObjectID:
		return objectID(s)
	case Set:
		return c.set(s)
	case Array:
		return c.array(s)
	case JSON:
		return c.json(s)
	case Decimal:
		return c.decimal(s)
	case Clock:
		return c.clock(s)
	case Time, Date:
		if c.IsInfinity(s) {
			return s, nil
		}
		t, err := ParseTime(s, time.UTC)
		if err != nil {
			return "", err
		}
		return c.FromTime(t, time.UTC)
	default:
		return "", c.WrongType("text")
	}
}

func checkSize(s string) error {
	if len(s) > MaxValueBytes {
		return fmt.Errorf("too long: the limit for one value is %d bytes", MaxValueBytes)
	}
	return nil
}

// FromDriver makes canonical what a Valuer or a driver produced. Those spell
// numbers as text and text as numbers, so it converts as a database would.
func (c *Column) FromDriver(v driver.Value, loc *time.Location) (Value, error) {
	var text string
	var err error
	switch v := v.(type) {
	case nil:
		return c.FromNull()
	case bool:
		text, err = c.FromBool(v)
	case time.Time:
		text, err = c.FromTime(v, loc)
	case float32:
		return c.FromDriver(float64(v), loc)
	case float64:
		if c.Kind == Float || c.Kind == Decimal {
			text, err = c.FromFloat(v)
		} else {
			text, err = c.parse(strconv.FormatFloat(v, 'f', -1, 64))
		}
	case int64, uint64, string, []byte:
		if c.Kind == Bytes && !isText(v) {
			return Value{}, c.WrongType("a number")
		}
		text, err = c.parse(spell(v))
	default:
		err = c.WrongType(fmt.Sprintf("%T", v))
	}
	return Value{Text: text}, err
}

// FromStore makes canonical what the store returned. The store may hold what a
// write would be refused for, such as a zero date. That is kept as it is, so that
// the rest of the row stays usable.
func (c *Column) FromStore(v driver.Value) Value {
	if v == nil {
		return Null
	}
	if value, err := c.FromDriver(v, time.UTC); err == nil {
		return value
	}
	return Value{Text: spell(v)}
}

func (c *Column) parse(s string) (string, error) {
	switch c.Kind {
	case Int:
		signed, err := strconv.ParseInt(s, 10, 64)
		if err == nil {
			return c.FromInt(signed)
		} else if !errors.Is(err, strconv.ErrRange) {
			return "", c.WrongType("a value that is not a whole number")
		}
		if unsigned, err := strconv.ParseUint(s, 10, 64); err == nil {
			return c.FromUint(unsigned)
		}
		return "", c.outOfRange()
	case Float:
		f, err := strconv.ParseFloat(s, 64)
		if err != nil {
			return "", c.WrongType("a value that is not a number")
		}
		return c.FromFloat(f)
	case Bool:
		b, err := strconv.ParseBool(s)
		if err != nil {
			return "", c.WrongType("a value that is not a boolean")
		}
		return c.FromBool(b)
	default:
		return c.FromString(s)
	}
}

// Driver returns a value in the form that database/sql passes around.
func (c *Column) Driver(v Value, loc *time.Location) (driver.Value, error) {
	if v.Null {
		return nil, nil
	}
	switch c.Kind {
	case Int:
		if n, err := strconv.ParseUint(v.Text, 10, 64); err == nil && n > math.MaxInt64 {
			return n, nil
		}
		return strconv.ParseInt(v.Text, 10, 64)
	case Float:
		return strconv.ParseFloat(v.Text, 64)
	case Bool:
		return v.Text != "0", nil
	case Time, Date:
		if c.IsInfinity(v.Text) {
			return v.Text, nil
		}
		return c.ToTime(v.Text, loc)
	case Bytes:
		return []byte(v.Text), nil
	default:
		return v.Text, nil
	}
}

func isText(v driver.Value) bool {
	switch v.(type) {
	case string, []byte:
		return true
	}
	return false
}

func spell(v driver.Value) string {
	switch v := v.(type) {
	case string:
		return v
	case []byte:
		return string(v)
	case int64:
		return strconv.FormatInt(v, 10)
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case time.Time:
		return v.UTC().Format(timeLayout)
	}
	return fmt.Sprint(v)
}
