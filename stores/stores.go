// Package stores defines the database behind a client. Get one from mysqlstore,
// pgstore, sqlitestore or mongostore.
//
// Every store keeps one invariant: a session's changes and the mark that says
// "applied" commit together or not at all. Package storetest checks it.
package stores

import (
	"context"
	"database/sql"

	"github.com/cadsdb/cads/internal/backend"
)

// A Store is a database that CADS applies writes to. The interface is sealed:
// only this module can implement it, and it may gain methods.
type Store interface {
	// DDL returns the statements that create the bookkeeping tables, for teams that
	// run their own migrations. Otherwise a client creates them on first use.
	DDL() string

	// Connect is for package writeback. It is not part of the supported API.
	Connect(ctx context.Context, options backend.Options) (backend.Conn, error)
}

// SQL is what the loader of a cached query reads an SQL store through: a read-only
// transaction that sees one snapshot. It is valid until the loader returns.
type SQL interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}
