package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// MaxArguments is the most that a named statement takes.
const MaxArguments = 1000

// ErrNoTransactions marks the refusal of a table whose writes cannot be rolled back.
var ErrNoTransactions = errors.New("it has no transactions")

func (c *conn) CheckStatement(ctx context.Context, text, table string, samples []driver.Value) (plain bool, err error) {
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
		if plain = err == nil; errors.Is(err, fault.ErrInvalid) && !errors.Is(err, ErrNoTransactions) {
			return nil
		}
		return err
	})
	return plain, err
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
func (s *Session) run(ctx context.Context, st backend.Statement) (err error) {
	var prepared *sql.Stmt
	if s.store.syntax.Prepare { // which also keeps the driver from splicing arguments into the text
		if prepared, err = s.prepare(ctx, st.Named.Text); err != nil {
			return err
		}
		defer func() { _ = prepared.Close() }() // a failure here shows in the next statement
	}
	for _, row := range st.Rows {
		args := make([]any, len(row.Fields))
		for i, f := range row.Fields {
			value, err := wire.DecodeArgument(f.Value)
			if err != nil {
				return fmt.Errorf("%w: %w", backend.ErrRefused, err)
			}
			args[i] = s.store.dialect.Argument(value)
		}
		if _, err := s.exec(ctx, st.Named.Text, prepared, args); err != nil {
			return err
		}
	}
	return nil
}
