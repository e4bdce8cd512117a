// Package sqlitestore puts CADS in front of SQLite, through modernc.org/sqlite,
// whose driver it registers under the name "sqlite".
//
// It waits for a busy database by itself, so the pool needs no busy_timeout. An
// in-memory database needs a pool of one connection, as each has its own.
package sqlitestore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// New returns the store for a pool. The caller keeps the pool, and closes it after
// the clients that use it.
func New(db *sql.DB) stores.Store { return sqlstore.New(dialect{}, sqlstore.Borrow(db)) }

type dialect struct{}

// OR ABORT overrides a table's own ON CONFLICT REPLACE or IGNORE, which would remove
// or skip rows without a word.
func (dialect) Syntax() sqlstore.Syntax {
	return sqlstore.Syntax{
		Quote: "`", Insert: "INSERT OR ABORT INTO", Values: "VALUES", Update: "UPDATE OR ABORT",
		MaxParams: 128, Prepare: true, SingleWriter: true, NameType: "TEXT", TextType: "TEXT",
		CountBroken: "SELECT COUNT(*) FROM pragma_foreign_keys k, pragma_foreign_key_check WHERE k.foreign_keys",
	}
}

func (dialect) Inspect(context.Context, *sqlstore.Session) (sqlstore.Server, error) {
	return sqlstore.Server{Location: time.UTC}, nil
}

// Begin cannot bound a stall: there is no server to end a frozen process's transaction.
func (dialect) Begin(ctx context.Context, s *sqlstore.Session, _ time.Duration) error {
	_, err := s.Exec(ctx, "BEGIN IMMEDIATE")
	return err
}

func (dialect) Classify(err error) error {
	e, ok := errors.AsType[*sqlite.Error](err)
	if !ok {
		return err
	}
	switch primary := e.Code() & 0xFF; {
	case primary == codes.SQLITE_BUSY, primary == codes.SQLITE_LOCKED:
		return fmt.Errorf("%w: %w", backend.ErrContended, err)
	case e.Code() == codes.SQLITE_CONSTRAINT_UNIQUE, e.Code() == codes.SQLITE_CONSTRAINT_PRIMARYKEY:
		return fmt.Errorf("%w: %w: %w", backend.ErrRefused, backend.ErrDuplicate, err)
	case primary == codes.SQLITE_CONSTRAINT, primary == codes.SQLITE_MISMATCH, primary == codes.SQLITE_TOOBIG,
		strings.Contains(e.Error(), "integer overflow"), strings.Contains(e.Error(), "malformed JSON"):
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	case strings.Contains(e.Error(), "no such table"):
		return fmt.Errorf("%w: %w", sqlstore.ErrNoTable, err)
	case primary == codes.SQLITE_READONLY, primary == codes.SQLITE_FULL, strings.Contains(e.Error(), "no such column"), strings.Contains(e.Error(), "no column named"):
		return fmt.Errorf("%w: %w", backend.ErrOperator, err)
	}
	return err
}

// quotedOrComment matches the parts of a statement in which a semicolon does not end it.
var quotedOrComment = regexp.MustCompile("'[^']*'|\"[^\"]*\"|`[^`]*`|\\[[^\\]]*\\]|--.*|(?s:/\\*.*?\\*/)")

// Check reads the statement's program, as the driver neither parses a statement before it
// runs nor counts its parameters.
func (dialect) Check(ctx context.Context, s *sqlstore.Session, text string, _ []driver.Value) (arguments int, err error) {
	// EXPLAIN covers only the first of several statements, and the driver would run the rest.
	if _, rest, _ := strings.Cut(quotedOrComment.ReplaceAllString(text, " "), ";"); strings.TrimSpace(rest) != "" {
		return 0, fault.Invalidf("it is more than one statement; register each by itself")
	}
	var opcode string
	var operand int
	var other any
	err = s.Query(ctx, "EXPLAIN "+text, make([]any, sqlstore.MaxArguments+1), []any{&other, &opcode, &operand, &other, &other, &other, &other, &other}, func() error {
		if opcode == "Variable" {
			arguments = max(arguments, operand)
		}
		return nil
	})
	if err != nil && ctx.Err() == nil && !errors.Is(err, backend.ErrContended) {
		return 0, fault.Invalidf("%w", err)
	}
	return arguments, err
}

// Argument spells a time as tables do.
func (dialect) Argument(v driver.Value) driver.Value {
	switch v := v.(type) {
	case uint64:
		return strconv.FormatUint(v, 10)
	case time.Time:
		return v.UTC().Format("2006-01-02 15:04:05.999999999-07:00")
	}
	return v
}

func (dialect) AutoIncrement(ctx context.Context, s *sqlstore.Session, t *schema.Table) (sqlstore.Counter, error) {
	c := sqlstore.Counter{Step: 1}
	err := s.Query(ctx, "SELECT min(seq, 9223372036854775806) + 1 FROM sqlite_sequence WHERE name = ?", []any{t.Name.Table}, []any{&c.Next}, nil)
	if errors.Is(err, sqlstore.ErrNoTable) { // no table is declared AUTOINCREMENT
		return c, nil
	}
	return c, err
}

func (dialect) Param(*schema.Column, bool) (before, after string) { return "", "" }

func (dialect) Arg(c *schema.Column, text string) (driver.Value, error) {
	switch {
	case c.Kind == schema.Time && !c.WallClock:
		return text + "+00:00", nil
	case c.Kind == schema.Time, c.Kind == schema.Date:
		return text, nil
	case c.Kind == schema.Decimal:
		return number(text)
	case c.JSONStyle == schema.JSONAffinity:
		if n, err := number(text); err == nil {
			return n, nil
		}
	}
	return c.Driver(schema.Value{Text: text}, time.UTC)
}

// number converts a decimal here, since SQLite's own conversion can miss the nearest float.
func number(text string) (driver.Value, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	if n, err := strconv.ParseInt(whole, 10, 64); err == nil && strings.Trim(fraction, "0") == "" {
		return n, nil
	}
	return strconv.ParseFloat(text, 64)
}

// Select keeps the driver from parsing times by its own rules, and reads whole
// numbers as Unix seconds.
func (dialect) Select(c *schema.Column, quoted string) string {
	if c.Kind == schema.Time || c.Kind == schema.Date {
		return fmt.Sprintf("CAST(coalesce(iif(typeof(%[1]s) = 'integer', datetime(%[1]s, 'unixepoch'), NULL), %[1]s) AS BLOB)", quoted)
	}
	return quoted
}

func (dialect) Bytewise() (before, after string) { return "", " COLLATE BINARY" }

// Sum rounds a decimal, which is a float here, so that errors do not pile up.
func (dialect) Sum(c *schema.Column, quoted string) (before, after string) {
	if c.Kind == schema.Decimal {
		return "round(" + quoted + " + ", ", " + strconv.Itoa(c.Scale) + ")"
	}
	return quoted + " + ", ""
}

func (dialect) OnConflict(_ *schema.Table, key, columns []string) string {
	return sqlstore.StandardOnConflict(key, columns)
}
