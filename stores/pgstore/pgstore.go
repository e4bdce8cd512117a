// Package pgstore puts CADS in front of PostgreSQL, through pgx.
//
// It keeps no state on a connection outside a transaction.
package pgstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// New returns the store for a pool. The caller keeps the pool, and closes it after
// the clients that use it.
func New(pool *pgxpool.Pool) stores.Store {
	return sqlstore.New(dialect{}, func() (*sql.DB, func() error) {
		if pool == nil {
			return nil, nil
		}
		db := stdlib.OpenDBFromPool(pool)
		return db, db.Close
	})
}

type dialect struct{}

func (dialect) Syntax() sqlstore.Syntax {
	return sqlstore.Syntax{
		Quote: `"`, Numbered: true, Insert: "INSERT INTO", Values: "OVERRIDING SYSTEM VALUE VALUES", Update: "UPDATE",
		MaxParams: 2048, NameType: "TEXT", TextType: "TEXT", CheckDeferred: "SET CONSTRAINTS ALL IMMEDIATE",
	}
}

func (dialect) Inspect(ctx context.Context, s *sqlstore.Session) (sqlstore.Server, error) {
	var encoding string
	var standby, plain bool
	err := s.Query(ctx, `SELECT current_setting('client_encoding'), pg_is_in_recovery(),
		current_setting('extra_float_digits')::int > 0 AND current_setting('bytea_output') = 'hex'`, nil, []any{&encoding, &standby, &plain}, nil)
	switch {
	case err != nil:
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		err = fault.Invalidf("the PostgreSQL pool's client_encoding is %s; add client_encoding=UTF8 to its URL", encoding)
	case standby:
		err = fault.Invalidf("the PostgreSQL server is a standby; connect to the primary")
	}
	return sqlstore.Server{Location: time.UTC, NeedsBegin: func(*schema.Column) bool { return !plain }}, err
}

func (dialect) Begin(ctx context.Context, s *sqlstore.Session, stall time.Duration) error {
	_, err := s.Exec(ctx, fmt.Sprintf(`BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = %d;
		SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex`, stall.Milliseconds()))
	return err
}

func (dialect) Classify(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok && strings.Contains(err.Error(), "failed to encode args"): // a statement's argument is of the wrong type
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	case !ok:
		return err
	case e.Code == "40001", e.Code == "40P01", e.Code == "55P03":
		return fmt.Errorf("%w: %w", backend.ErrContended, err)
	case e.Code == "23505":
		return fmt.Errorf("%w: %w: %w", backend.ErrRefused, backend.ErrDuplicate, err)
	case e.Code == "54000" && (e.Routine == "GetNewTransactionId" || e.Routine == "GetNewMultiXactId"): // it needs a vacuum
		return fmt.Errorf("%w: %w", backend.ErrOperator, err)
	case strings.HasPrefix(e.Code, "22"), strings.HasPrefix(e.Code, "23"), e.Code == "54000", e.Code == "21000", e.Code == "P0001":
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	case e.Code == "42P01":
		return fmt.Errorf("%w: %w", sqlstore.ErrNoTable, err)
	case strings.HasPrefix(e.Code, "42"), e.Code == "53100":
		return fmt.Errorf("%w: %w", backend.ErrOperator, err)
	}
	return err
}

// AutoIncrement is never needed, as every generated key here has an expression.
func (dialect) AutoIncrement(context.Context, *sqlstore.Session, *schema.Table) (sqlstore.Counter, error) {
	return sqlstore.Counter{}, errors.ErrUnsupported
}

func (dialect) Param(c *schema.Column, _ bool) (before, after string) { return "", "::" + c.Cast }

// Arg sends canonical text as it is, which the cast then parses.
func (dialect) Arg(c *schema.Column, text string) (driver.Value, error) {
	switch {
	case c.Kind == schema.Bytes:
		return []byte(text), nil
	case c.Kind == schema.Time && !c.WallClock && !c.IsInfinity(text):
		return text + "+00", nil
	default:
		return text, nil
	}
}

// Select reads times as JSON spells them, which no setting of the server or of pgx changes.
func (dialect) Select(c *schema.Column, quoted string) string {
	switch c.Kind {
	case schema.Time, schema.Date:
		if c.Kind == schema.Time && !c.WallClock {
			quoted += " AT TIME ZONE 'UTC'"
		}
		return "to_json(" + quoted + ") #>> '{}'"
	case schema.Int, schema.Float, schema.Bool, schema.Bytes:
		return quoted + "::" + c.Cast // which also turns a domain into its base type
	default:
		return quoted + "::text"
	}
}

func (dialect) Compared(_ *schema.Column, quoted string, _ bool) (string, bool) { return quoted, false }

func (dialect) Bytewise() (before, after string) { return "convert_to(", "::text, 'UTF8')" }

func (dialect) Sum(_ *schema.Column, quoted string) (before, after string) { return quoted + " + ", "" }

func (dialect) OnConflict(_ *schema.Table, key, columns []string) string {
	return sqlstore.StandardOnConflict(key, columns)
}
