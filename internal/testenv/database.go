package testenv

import (
	"context"
	"database/sql"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
)

// Kinds lists the stores.
var Kinds = []dial.Kind{dial.MySQL, dial.PostgreSQL, dial.SQLite}

// A DB is an empty database of one test's own.
type DB struct {
	*dial.Database
	URL string
	t   testing.TB
}

// EachStore runs a subtest on each store.
func EachStore(t *testing.T, test func(t *testing.T, db *DB)) {
	t.Helper()
	for _, kind := range Kinds {
		t.Run(string(kind), func(t *testing.T) { test(t, NewDB(t, kind)) })
	}
}

// NewDB makes a database. On PostgreSQL it is a schema, which is much quicker to make.
func NewDB(t testing.TB, kind dial.Kind) *DB {
	t.Helper()
	name := "test_" + cache.NewToken()
	switch kind {
	case dial.MySQL:
		server := open(t, sharedMariaDB.get(t).URL)
		server.Do("CREATE DATABASE " + name)
		Must(t, server.Close())
		return open(t, strings.TrimSuffix(server.URL, "cads")+name)
	case dial.PostgreSQL:
		db := open(t, sharedPostgres.get(t).URL+"&search_path="+name)
		db.Do("CREATE SCHEMA " + name)
		return db
	default:
		return open(t, "sqlite:"+filepath.Join(t.TempDir(), "test.db")+
			"?_pragma=busy_timeout(2000)&_pragma=journal_mode(wal)&_pragma=foreign_keys(1)&_pragma=synchronous(0)")
	}
}

func open(t testing.TB, address string) *DB { return openPool(t, address, 16) }

func openPool(t testing.TB, address string, conns int) *DB {
	t.Helper()
	db, err := dial.Store(t.Context(), address, conns)
	Must(t, err)
	t.Cleanup(func() { Must(t, db.Close()) })
	return &DB{db, address, t}
}

// Reopen opens another pool on the same database, with more options in its URL.
func (db *DB) Reopen(conns int, options url.Values) *DB {
	db.t.Helper()
	separator := "?"
	if strings.Contains(db.URL, "?") {
		separator = "&"
	}
	return openPool(db.t, strings.TrimSuffix(db.URL+separator+options.Encode(), separator), conns)
}

// Pick returns the text for this database's kind.
func (db *DB) Pick(mysql, postgres, sqlite string) string {
	return []string{mysql, postgres, sqlite}[slices.Index(Kinds, db.Kind)]
}

// Do runs statements straight on the database.
func (db *DB) Do(statements ...string) {
	db.t.Helper()
	for _, statement := range statements {
		if _, err := db.ExecContext(context.Background(), statement); err != nil {
			db.t.Fatalf("%s: %v", statement, err)
		}
	}
}

// Int returns a query's one number.
func (db *DB) Int(query string) (n int64) {
	db.t.Helper()
	Must(db.t, db.QueryRowContext(context.Background(), query).Scan(&n))
	return n
}

// Dump returns a query's rows, with a space between values and "; " between rows.
func (db *DB) Dump(query string) string {
	db.t.Helper()
	rows, err := db.QueryContext(context.Background(), query)
	Must(db.t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	Must(db.t, err)
	values, dest := make([]sql.Null[string], len(columns)), make([]any, len(columns))
	for i := range dest {
		dest[i] = &values[i]
	}
	var lines []string
	for rows.Next() {
		Must(db.t, rows.Scan(dest...))
		words := make([]string, len(values))
		for i, v := range values {
			if words[i] = v.V; !v.Valid {
				words[i] = "NULL"
			}
		}
		lines = append(lines, strings.Join(words, " "))
	}
	Must(db.t, rows.Err())
	return strings.Join(lines, "; ")
}

// Expect fails the test unless a query's Dump is as given.
func (db *DB) Expect(query, format string, args ...any) {
	db.t.Helper()
	Equal(db.t, db.Dump(query), fmt.Sprintf(format, args...))
}
