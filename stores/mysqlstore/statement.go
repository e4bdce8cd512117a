package mysqlstore

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// parsingModes are the modes that give some text another meaning. Statements run without them.
var parsingModes = map[string]string{"ANSI_QUOTES": `"`, "PIPES_AS_CONCAT": "||", "NO_BACKSLASH_ESCAPES": `\`, "EMPTY_STRING_IS_NULL": "''", "HIGH_NOT_PRECEDENCE": "NOT "}

func (dialect) Check(ctx context.Context, s *sqlstore.Session, text string, samples []driver.Value) (int, error) {
	var modes string
	if err := s.Query(ctx, "SELECT @@sql_mode", nil, []any{&modes}, nil); err != nil {
		return 0, err
	}
	for mode := range strings.SplitSeq(modes, ",") {
		if affected := parsingModes[mode]; affected != "" && strings.Contains(strings.ToUpper(text), affected) {
			return 0, fault.Invalidf("it has %s, and will run without the pool's sql_mode %s; write it without that", affected, mode)
		}
	}
	if s.Location() != time.UTC && slices.ContainsFunc(samples, func(v driver.Value) bool { _, ok := v.(time.Time); return ok }) {
		return 0, fault.Invalidf("with the DSN's loc, a time is one text for a DATETIME and another for a TIMESTAMP, which is in UTC; pass it as a string")
	}
	arguments, err := s.Parameters(ctx, text)
	if _, refused := errors.AsType[*mysql.MySQLError](err); refused {
		return 0, fault.Invalidf("%w", err)
	}
	return arguments, err
}

// Argument spells a time in UTC, whatever the DSN of the process that applies it.
func (dialect) Argument(v driver.Value) driver.Value {
	if t, ok := v.(time.Time); ok {
		return t.UTC().Format("2006-01-02 15:04:05.999999")
	}
	return v
}
