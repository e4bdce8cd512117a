package dial

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/cadsdb/cads/stores/pgstore"
)

func openPostgreSQL(ctx context.Context, address string, conns int) (*Database, error) {
	config, err := pgxpool.ParseConfig(address)
	if err != nil {
		return nil, errStoreURL
	}
	config.MaxConns = int32(conns)
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(borrower{stdlib.GetPoolConnector(pool)})
	db.SetMaxIdleConns(0) // an idle connection would be kept from the store
	return &Database{DB: db, Kind: PostgreSQL, Store: pgstore.New(pool), pool: pool}, nil
}

// A borrower lends database/sql a connection of the pgx pool for each call. To database/sql that
// is a new connection every time, on which it would prepare and then deallocate a *sql.Stmt.
type borrower struct{ driver.Connector }

func (b borrower) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := b.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return borrowed{conn.(*stdlib.Conn)}, nil
}

type borrowed struct{ *stdlib.Conn }

// PrepareContext leaves the work to pgx, which keeps each connection's statements by their text.
// So a mistake in the text shows when it first runs.
func (b borrowed) PrepareContext(_ context.Context, text string) (driver.Stmt, error) {
	return cachedStatement{b.Conn, text}, nil
}

type cachedStatement struct {
	conn *stdlib.Conn
	text string
}

var errNoContext = errors.New("a statement was run without a context")

func (s cachedStatement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.ExecContext(ctx, s.text, args)
}

func (s cachedStatement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.conn.QueryContext(ctx, s.text, args)
}

func (cachedStatement) Exec([]driver.Value) (driver.Result, error) { return nil, errNoContext }
func (cachedStatement) Query([]driver.Value) (driver.Rows, error)  { return nil, errNoContext }
func (cachedStatement) NumInput() int                              { return -1 }
func (cachedStatement) Close() error                               { return nil }
