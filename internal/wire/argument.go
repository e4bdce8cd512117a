package wire

import (
	"database/sql/driver"
	"fmt"
	"strconv"
	"time"

	"github.com/cadsdb/cads/internal/schema"
)

// EncodeArgument returns an argument of a named statement as a letter for its type, and
// its text.
func EncodeArgument(v driver.Value) (schema.Value, error) {
	var text string
	switch v := v.(type) {
	case nil:
		return schema.Null, nil
	case int64:
		text = "i" + strconv.FormatInt(v, 10)
	case uint64:
		text = "u" + strconv.FormatUint(v, 10)
	case float64:
		text = "f" + strconv.FormatFloat(v, 'g', -1, 64)
	case bool:
		text = "b" + strconv.FormatBool(v)
	case string:
		text = "s" + v
	case []byte:
		if v == nil {
			return schema.Null, nil
		}
		text = "x" + string(v)
	case time.Time:
		spelled, err := v.MarshalText()
		return schema.Value{Text: "t" + string(spelled)}, err
	default:
		return schema.Null, fmt.Errorf("wrong type: %T is not a value that SQL drivers take", v)
	}
	return schema.Value{Text: text}, nil
}

// DecodeArgument is the inverse of EncodeArgument.
func DecodeArgument(v schema.Value) (driver.Value, error) {
	if v.Null {
		return nil, nil
	} else if v.Text == "" {
		return nil, ErrDamaged
	}
	switch text := v.Text[1:]; v.Text[0] {
	case 'i':
		return strconv.ParseInt(text, 10, 64)
	case 'u':
		return strconv.ParseUint(text, 10, 64)
	case 'f':
		return strconv.ParseFloat(text, 64)
	case 'b':
		return strconv.ParseBool(text)
	case 's':
		return text, nil
	case 'x':
		return []byte(text), nil
	case 't':
		return time.Parse(time.RFC3339Nano, text)
	}
	return nil, ErrDamaged
}
