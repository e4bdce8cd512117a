package tpcc

import (
	"database/sql/driver"
	"fmt"
	"math"
	"strconv"
	"time"
)

// cents is an amount of money, which the store keeps as a decimal of two places.
type cents int64

func (c cents) String() string {
	var text []byte
	if c < 0 {
		text, c = append(text, '-'), -c
	}
	return string(append(strconv.AppendInt(text, int64(c/100), 10), '.', byte('0'+c/10%10), byte('0'+c%10)))
}

// Value gives the store exact text.
func (c cents) Value() (driver.Value, error) { return c.String(), nil }

// Scan goes through a float, which is exact up to 15 digits.
func (c *cents) Scan(src any) error {
	text, err := textOf(src)
	if err != nil {
		return err
	}
	amount, err := strconv.ParseFloat(text, 64)
	*c = cents(math.Round(amount * 100))
	return err
}

// A date is a time in UTC, as time.DateTime spells it, or empty for NULL. Unlike a time.Time, it
// can be read from MySQL whatever the DSN says.
type date string

func today() date { return date(time.Now().UTC().Format(time.DateTime)) }

// Value is the text, or NULL.
func (d date) Value() (driver.Value, error) {
	if d == "" {
		return nil, nil
	}
	return string(d), nil
}

// Scan takes NULL, a time or its text.
func (d *date) Scan(src any) error {
	text, err := "", error(nil)
	if t, ok := src.(time.Time); ok {
		text = t.Format(time.DateTime)
	} else if src != nil {
		text, err = textOf(src)
	}
	*d = date(text)
	return err
}

func textOf(src any) (string, error) {
	switch src := src.(type) {
	case string:
		return src, nil
	case []byte:
		return string(src), nil
	}
	return "", fmt.Errorf("got %v, not text", src)
}
