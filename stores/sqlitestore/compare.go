package sqlitestore

import (
	"database/sql/driver"
	"fmt"

	"modernc.org/sqlite"

	"github.com/cadsdb/cads/internal/schema"
)

// SQLite compares values as they are stored, and other programs, or a DEFAULT CURRENT_TIMESTAMP,
// spell times and UUIDs in their own ways. So lists compare them by the text that CADS reads.
func init() {
	sqlite.MustRegisterDeterministicScalarFunction("cads_canonical", 3, func(_ *sqlite.FunctionContext, args []driver.Value) (driver.Value, error) {
		kind, _ := args[0].(string)
		scale, _ := args[1].(int64)
		if v := (&schema.Column{Kind: schema.Kind(kind), Scale: int(scale), Max: 24 * 3600}).FromStore(args[2]); !v.Null {
			return v.Text, nil
		}
		return nil, nil
	})
}

// Compared leaves the key's columns to their index, as their spelling has been checked.
func (d dialect) Compared(c *schema.Column, quoted string, isKey bool) (expression string, canonical bool) {
	switch {
	case isKey:
	case c.Kind == schema.Time, c.Kind == schema.Date, c.Kind == schema.Clock, c.Kind == schema.UUID && c.Respelled:
		return fmt.Sprintf("cads_canonical('%s', %d, %s)", c.Kind, c.Scale, d.Select(c, quoted)), true
	case c.Kind == schema.Decimal && c.Scale != schema.FreeScale: // a float, in which a sum may have left an error
		return fmt.Sprintf("round(%s, %d)", quoted, c.Scale), false
	}
	return quoted, false
}
