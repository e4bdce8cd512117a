package harness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/stores"
)

// Prepare prepares a statement, written with ? for placeholders, for as long as the
// system lasts.
func (s *System) Prepare(ctx context.Context, query string) (*sql.Stmt, error) {
	statement, err := s.DB.PrepareContext(ctx, s.DB.Bind(query))
	if err == nil {
		s.statements = append(s.statements, statement)
	}
	return statement, err
}

// PrepareAll prepares each query into its place.
func (s *System) PrepareAll(ctx context.Context, queries map[**sql.Stmt]string) (err error) {
	for place, query := range queries {
		if *place, err = s.Prepare(ctx, query); err != nil {
			return err
		}
	}
	return nil
}

// PrepareOnPool prepares the statements so far on each of MySQL's connections, so that no
// operation is timed doing it.
func (s *System) PrepareOnPool(ctx context.Context) error {
	if s.DB.Kind != dial.MySQL {
		return nil
	}
	return s.prepareOn(ctx, s.DB.Stats().MaxOpenConnections)
}

func (s *System) prepareOn(ctx context.Context, connections int) error {
	if connections == 0 {
		return nil
	}
	held, err := s.DB.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	for _, statement := range s.statements {
		held.StmtContext(ctx, statement)
	}
	return errors.Join(s.prepareOn(ctx, connections-1), held.Rollback())
}

// IsDeadlock reports whether the store rolled a transaction back to end a deadlock.
func IsDeadlock(err error) bool {
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return e.Number == 1213
	}
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.Code == "40P01"
}

// Fill inserts n rows of some columns into a table, many to a statement.
func (s *System) Fill(ctx context.Context, table string, n int64, columns int, appendRow func(args []any, i int64) []any) error {
	batch := int64(2400 / columns)
	tuple := "(?" + strings.Repeat(", ?", columns-1) + ")"
	queries := map[int64]string{}
	for from := int64(0); from < n; from += batch {
		rows := min(batch, n-from)
		if queries[rows] == "" {
			queries[rows] = s.DB.Bind("INSERT INTO " + table + " VALUES " + tuple + strings.Repeat(", "+tuple, int(rows)-1))
		}
		var args []any
		for i := range rows {
			args = appendRow(args, from+i)
		}
		if _, err := s.DB.ExecContext(ctx, queries[rows], args...); err != nil {
			return fmt.Errorf("loading the table: %w", err)
		}
	}
	return nil
}

// Scan reads a whole table straight from the store.
func (s *System) Scan(ctx context.Context, table string, dest []any, each func() error) error {
	rows, err := s.DB.QueryContext(ctx, "SELECT * FROM "+table)
	if err != nil {
		return err
	}
	return eachRow(rows, dest, each)
}

// Query runs a prepared query, and calls each with every row in dest.
func Query(ctx context.Context, query *sql.Stmt, dest []any, each func(), args ...any) error {
	rows, err := query.QueryContext(ctx, args...)
	if err != nil {
		return err
	}
	return eachRow(rows, dest, func() error { each(); return nil })
}

// QueryText is Query for a query that is not prepared.
func QueryText(ctx context.Context, db stores.SQL, query string, dest []any, each func(), args ...any) error {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	return eachRow(rows, dest, func() error { each(); return nil })
}

func eachRow(rows *sql.Rows, dest []any, each func() error) error {
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		if err := each(); err != nil {
			return err
		}
	}
	return rows.Err()
}

// fillPool connects ahead, so that no policy is timed doing it.
func (s *System) fillPool(ctx context.Context, n int) error {
	if stats := s.DB.Stats(); n == 0 || stats.MaxOpenConnections > 0 && stats.InUse >= stats.MaxOpenConnections {
		return nil
	}
	conn, err := s.DB.Conn(ctx)
	if err != nil {
		return err
	}
	return errors.Join(s.fillPool(ctx, n-1), conn.Close())
}

// drop removes a table, even if ctx has ended.
func (s *System) drop(ctx context.Context, table string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	_, err := s.DB.ExecContext(ctx, "DROP TABLE IF EXISTS "+table)
	return err
}
