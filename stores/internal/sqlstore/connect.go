package sqlstore

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores"
)

// ErrNoTable is the class that a dialect gives to "no such table".
var ErrNoTable = fmt.Errorf("%w: missing table", backend.ErrOperator)

// An Opener returns the pool for one client, and what to do with it afterwards. It
// returns a nil pool if the application gave none.
type Opener func() (db *sql.DB, release func() error)

// Borrow is the Opener for a pool that the application keeps and closes.
func Borrow(db *sql.DB) Opener {
	return func() (*sql.DB, func() error) { return db, func() error { return nil } }
}

type store struct {
	dialect Dialect
	open    Opener
}

// New returns the store for a dialect.
func New(dialect Dialect, open Opener) stores.Store { return store{dialect, open} }

// A conn is one namespace in one database.
type conn struct {
	db      *sql.DB
	release func() error
	dialect Dialect
	syntax  Syntax
	server  Server
	options backend.Options
	writer  *semaphore.Weighted
}

func (s store) Connect(ctx context.Context, options backend.Options) (backend.Conn, error) {
	db, release := s.open()
	if db == nil {
		return nil, fault.Invalidf("the store was given a nil connection pool")
	}
	c := &conn{db: db, release: release, dialect: s.dialect, syntax: s.dialect.Syntax(), options: options, writer: semaphore.NewWeighted(1)}
	err := c.lend(ctx, func(session *Session) (err error) {
		c.server, err = c.dialect.Inspect(ctx, session)
		return err
	})
	if err == nil {
		err = c.join(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, release())
	}
	return c, nil
}

func (c *conn) Location() *time.Location { return c.server.Location }

func (c *conn) Transactions() bool { return true }

func (c *conn) Close() error { return c.release() }

// join checks the namespace's format, creating the tables and its rows as needed.
// Processes that start together race to do that, and the losers look again.
func (c *conn) join(ctx context.Context) (err error) {
	pause := backoff.Backoff{Min: 10 * time.Millisecond, Max: 100 * time.Millisecond}
	for range 6 {
		var format int
		failure := c.lend(ctx, func(s *Session) error {
			return s.Query(ctx, "SELECT format_version FROM cads_namespaces WHERE namespace = ?", c.args(), []any{&format}, nil)
		})
		switch {
		case errors.Is(failure, ErrNoTable):
			err = c.createTables(ctx)
		case failure != nil:
			return failure
		case format > wire.Format:
			return fault.Invalidf("the store holds this namespace in format %d, and this release reads format %d; upgrade CADS", format, wire.Format)
		case format > 0:
			return nil
		default:
			err = c.createNamespace(ctx)
		}
		if err != nil && pause.Wait(ctx) != nil {
			break
		}
	}
	if err == nil {
		err = errors.New("the bookkeeping rows keep vanishing")
	}
	return err
}

func (c *conn) createTables(ctx context.Context) error {
	return c.lend(ctx, func(s *Session) error {
		for _, statement := range ddl(c.syntax) {
			if _, err := s.Exec(ctx, statement); err != nil {
				return fmt.Errorf("creating the bookkeeping tables (Store.DDL returns them, for a migration): %w", err)
			}
		}
		return nil
	})
}

func (c *conn) createNamespace(ctx context.Context) error {
	return c.transact(ctx, func(s *Session) error {
		own := statement{"INSERT INTO cads_namespaces (namespace, format_version, store_id, revision, layout) VALUES (?, ?, ?, 0, '{}')", c.args(wire.Format, rand.Text())}
		return s.execAll(ctx, append([]statement{own}, c.shardRows(0)...)...)
	})
}

// shardRows makes the rows that a shard's guards update.
func (c *conn) shardRows(shard int) []statement {
	numbered := func(into string, rows, zeros int) statement {
		values, namespaces := make([]string, rows), make([]any, rows)
		for i := range rows {
			values[i], namespaces[i] = "(?, "+strconv.Itoa(shard*rows+i)+strings.Repeat(", 0", zeros)+")", c.options.Namespace
		}
		return statement{"INSERT INTO " + into + " VALUES " + strings.Join(values, ", "), namespaces}
	}
	return []statement{
		numbered("cads_applied_sessions (namespace, queue, epoch, seq, last_rejected)", 1, 3),
		numbered("cads_tickets (namespace, slot, epoch, ticket, is_committed)", backend.Slots, 3),
		numbered("cads_partitions (namespace, part, epoch, written_in, generation, previous, clean, records, first_record, done, refused)", backend.MaxPartitions, 9),
	}
}

// args puts the namespace before other arguments.
func (c *conn) args(rest ...any) []any { return append([]any{c.options.Namespace}, rest...) }

type statement struct {
	query string
	args  []any
}

func (s *Session) execAll(ctx context.Context, statements ...statement) error {
	for _, st := range statements {
		if _, err := s.Exec(ctx, st.query, st.args...); err != nil {
			return err
		}
	}
	return nil
}
