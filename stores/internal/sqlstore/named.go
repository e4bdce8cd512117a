package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dml"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// MaxArguments is the most that a named statement takes.
const MaxArguments = 1000

// ErrNoTransactions marks the refusal of a table whose writes cannot be rolled back.
var ErrNoTransactions = errors.New("it has no transactions")

func (c *conn) CheckStatement(ctx context.Context, text, table string, samples []driver.Value) (terms backend.Terms, err error) {
	terms.MaxBytes = c.server.MaxRowBytes
	err = c.lend(ctx, func(s *Session) error {
		takes, err := c.dialect.Check(ctx, s, text, samples)
		switch {
		case err != nil:
			return err
		case takes > MaxArguments:
			return fault.Invalidf("it has more than %d parameters", MaxArguments)
		case takes != len(samples):
			return fault.Invalidf("it has %d parameters, and its argument type gives %d values", takes, len(samples))
		case table == "":
			return nil
		}
		_, err = c.dialect.Describe(ctx, s, table)
		if terms.Plain = err == nil; errors.Is(err, fault.ErrInvalid) && !errors.Is(err, ErrNoTransactions) {
			return nil
		}
		return err
	})
	return terms, err
}

// Raw runs fn on the driver's own connection.
func (s *Session) Raw(fn func(conn any) error) error { return s.conn.Raw(fn) }

// Location is where the driver reads wall-clock times.
func (s *Session) Location() *time.Location { return s.store.server.Location }

// Parameters prepares a statement, and returns the number of its parameters.
func (s *Session) Parameters(ctx context.Context, text string) (n int, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.store.options.Timeout)
	defer cancel()
	err = s.conn.Raw(func(conn any) error {
		prepared, err := conn.(driver.ConnPrepareContext).PrepareContext(ctx, text)
		if err != nil {
			return err
		}
		n = prepared.NumInput()
		return prepared.Close()
	})
	return n, err
}

// run runs a named statement for each of its rows of arguments.
func (s *Session) run(ctx context.Context, st backend.Statement) error {
	insert := dml.PlainInsert(st.Named.Text)
	var prepared *sql.Stmt
	unprepare := func() {
		if prepared != nil {
			_ = prepared.Close() // a failure here shows in the next statement
		}
	}
	defer unprepare()

	text := ""
	for rest, lastSize := st.Rows, 0; len(rest) > 0; {
		rows := rest[:1]
		if st.Named.Into != "" && insert != nil {
			rows = rest[:s.store.runSize(rest)]
		}
		if rest = rest[len(rows):]; len(rows) != lastSize {
			if text, lastSize = st.Named.Text, len(rows); len(rows) > 1 {
				text = insert.Of(len(rows))
			}
			if unprepare(); s.store.syntax.Prepare { // which also keeps the driver from splicing arguments into the text
				var err error
				if prepared, err = s.prepare(ctx, text); err != nil {
					return err
				}
			}
		}
		args, err := s.store.arguments(rows)
		if err == nil {
			_, err = s.exec(ctx, text, prepared, args)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// runSize returns how many runs of a plain insert go in one statement. It is a power of two, so that
// few texts have to be prepared.
func (c *conn) runSize(rows []backend.Row) int {
	n, limit := 1, min(maxUpdateRows, len(rows), c.syntax.MaxParams/max(len(rows[0].Fields), 1))
	for size := rows[0].Size(); n < limit && len(rows[n].Fields) == len(rows[0].Fields); n++ {
		if size += rows[n].Size(); size > maxBytes {
			break
		}
	}
	return 1 << (bits.Len(uint(n)) - 1)
}

func (c *conn) arguments(rows []backend.Row) ([]any, error) {
	args := make([]any, 0, len(rows)*len(rows[0].Fields))
	for _, row := range rows {
		for _, f := range row.Fields {
			value, err := wire.DecodeArgument(f.Value)
			if err != nil {
				return nil, fmt.Errorf("%w: %w", backend.ErrRefused, err)
			}
			args = append(args, c.dialect.Argument(value))
		}
	}
	return args, nil
}
