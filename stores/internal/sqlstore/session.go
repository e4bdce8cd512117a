package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
)

// A Session is one connection, lent for one piece of work. Each of its statements
// has the time limit, and each of its errors its class.
type Session struct {
	store *conn
	conn  *sql.Conn
}

// Exec runs a statement that is written with ? for placeholders, and returns the
// number of rows that it affected.
func (s *Session) Exec(ctx context.Context, query string, args ...any) (int64, error) {
	return s.exec(ctx, s.rebind(query), nil, args)
}

// Query runs a query that is written with ? for placeholders. For each row it scans
// into dest and calls each, if that is not nil.
func (s *Session) Query(ctx context.Context, query string, args, dest []any, each func() error) error {
	return s.query(ctx, s.rebind(query), args, dest, each)
}

func (s *Session) rebind(query string) string {
	for n := 1; s.store.syntax.Numbered && strings.Contains(query, "?"); n++ {
		query = strings.Replace(query, "?", "$"+strconv.Itoa(n), 1)
	}
	return query
}

func (s *Session) exec(ctx context.Context, query string, prepared *sql.Stmt, args []any) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, s.store.options.Timeout)
	defer cancel()
	var result sql.Result
	var err error
	if prepared != nil {
		result, err = prepared.ExecContext(ctx, args...)
	} else {
		result, err = s.conn.ExecContext(ctx, query, args...)
	}
	if err != nil {
		return 0, s.store.dialect.Classify(err)
	}
	return result.RowsAffected()
}

func (s *Session) prepare(ctx context.Context, query string) (*sql.Stmt, error) {
	ctx, cancel := context.WithTimeout(ctx, s.store.options.Timeout)
	defer cancel()
	prepared, err := s.conn.PrepareContext(ctx, query)
	if err != nil {
		return nil, s.store.dialect.Classify(err)
	}
	return prepared, nil
}

func (s *Session) query(ctx context.Context, query string, args, dest []any, each func() error) error {
	ctx, cancel := context.WithTimeout(ctx, s.store.options.Timeout)
	defer cancel()
	rows, err := s.conn.QueryContext(ctx, query, args...)
	if err != nil {
		return s.store.dialect.Classify(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		if each != nil {
			if err := each(); err != nil {
				return err
			}
		}
	}
	if err := rows.Err(); err != nil {
		return s.store.dialect.Classify(err)
	}
	return nil
}

// lend runs fn on a connection, and again while it loses to other transactions.
func (c *conn) lend(ctx context.Context, fn func(*Session) error) error {
	return c.persist(ctx, func() error {
		bounded, cancel := context.WithTimeout(ctx, c.options.Timeout)
		defer cancel()
		borrowed, err := c.db.Conn(bounded)
		if err != nil {
			return c.dialect.Classify(err)
		}
		defer borrowed.Close()
		return fn(&Session{c, borrowed})
	})
}

func (c *conn) persist(ctx context.Context, fn func() error) error {
	pause := backoff.Backoff{Min: time.Millisecond, Max: 50 * time.Millisecond}
	for giveUp := time.Now().Add(c.options.Timeout); ; {
		if err := fn(); !errors.Is(err, backend.ErrContended) || time.Now().After(giveUp) || pause.Wait(ctx) != nil {
			return err
		}
	}
}

// transact runs fn in a transaction. fn may run more than once.
func (c *conn) transact(ctx context.Context, fn func(*Session) error) error {
	if c.syntax.SingleWriter { // a queue here is cheaper than polling the file's lock
		bounded, cancel := context.WithTimeout(ctx, c.options.Timeout)
		defer cancel()
		if err := c.writer.Acquire(bounded, 1); err != nil {
			return err
		}
		defer c.writer.Release(1)
	}
	return c.lend(ctx, func(s *Session) (err error) {
		committed := false
		defer func() { s.end(ctx, committed) }()
		if err := c.dialect.Begin(ctx, s, c.options.Stall); err != nil {
			return err
		}
		if err := fn(s); err != nil {
			return err
		}
		err = s.commit(ctx)
		committed = err == nil
		return err
	})
}

func (s *Session) commit(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	commit := func() error {
		_, err := s.Exec(ctx, "COMMIT")
		return err
	}
	var err error
	if s.store.syntax.SingleWriter {
		err = s.store.persist(ctx, commit)
	} else {
		err = commit()
	}
	if err == nil || errors.Is(err, backend.ErrRefused) || errors.Is(err, backend.ErrContended) {
		return err
	}
	return fmt.Errorf("%w: %w", backend.ErrInDoubt, err)
}

// end leaves the connection as it was lent, or else has the pool drop it.
func (s *Session) end(ctx context.Context, committed bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.store.options.Stall)
	defer cancel()
	var err error
	if !committed {
		_, err = s.Exec(ctx, "ROLLBACK")
		// SQLite objects if the transaction is already over. Dropping its connection
		// could drop an in-memory database with it.
		if err != nil && strings.Contains(err.Error(), "no transaction is active") {
			err = nil
		}
	}
	if restore := s.store.syntax.Restore; err == nil && restore != "" {
		_, err = s.Exec(ctx, restore)
	}
	if err != nil {
		_ = s.conn.Raw(func(any) error { return driver.ErrBadConn })
	}
}
