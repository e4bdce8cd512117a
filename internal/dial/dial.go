// Package dial opens Redis and stores from the URLs that the commands take. It links
// every driver, so the library does not import it.
//
// Its invariant: no error quotes a password.
package dial

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/cadsdb/cads/internal/address"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/stores/mysqlstore"
	"github.com/cadsdb/cads/stores/sqlitestore"
)

// The forms of URL, for help texts and errors.
const (
	RedisForms = address.RedisForms
	StoreForms = address.StoreForms
)

const connectTimeout = address.ConnectTimeout

// Redis parses a Redis URL, and reads the certificates that it names.
func Redis(text string) (*redis.UniversalOptions, error) { return address.Redis(text) }

// A Kind is a family of stores.
type Kind string

// The kinds.
const (
	MySQL      Kind = "mysql"
	PostgreSQL Kind = "postgres"
	SQLite     Kind = "sqlite"
	MongoDB    Kind = "mongodb"
)

// A Database is a store, and the same pool for plain SQL or, on MongoDB, for the driver's own calls.
type Database struct {
	*sql.DB                 // nil on MongoDB
	Mongo   *mongo.Database // nil elsewhere
	Kind    Kind
	Store   stores.Store

	pool *pgxpool.Pool
}

var errStoreURL = errors.New("the store URL is not of the form " + StoreForms)

// Store opens a pool of up to conns connections, and checks that the server answers.
func Store(ctx context.Context, address string, conns int) (d *Database, err error) {
	switch scheme, rest, _ := strings.Cut(address, ":"); scheme {
	case "mysql", "mariadb":
		d, err = openMySQL(address)
	case "postgres", "postgresql":
		d, err = openPostgreSQL(ctx, address, conns)
	case "mongodb", "mongodb+srv":
		return openMongoDB(ctx, address, conns)
	case "sqlite":
		if strings.Contains(rest, ":memory:") {
			conns = 1
		}
		d, err = openSQLite(strings.TrimPrefix(rest, "//"))
	default:
		err = errStoreURL
	}
	if err != nil {
		return nil, err
	}
	d.SetMaxOpenConns(conns)
	if d.pool == nil {
		d.SetMaxIdleConns(conns)
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := d.PingContext(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("connecting to the %s store: %w", d.Kind, err), d.Close())
	}
	return d, nil
}

func openMySQL(address string) (*Database, error) {
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" {
		return nil, errStoreURL
	}
	config, err := mysql.ParseDSN("/?" + u.RawQuery)
	if err != nil {
		return nil, fmt.Errorf("the store URL's options: %w", err)
	}
	config.Net, config.Addr, config.DBName, config.User = "tcp", u.Host, strings.TrimPrefix(u.Path, "/"), u.User.Username()
	config.Passwd, _ = u.User.Password()
	config.Logger = &mysql.NopLogger{} // it would repeat the errors that it returns
	if u.Port() == "" {
		config.Addr = net.JoinHostPort(u.Hostname(), "3306")
	}
	if config.TLS != nil && config.TLS.ServerName != "" {
		config.TLS.ServerName = u.Hostname()
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	return &Database{DB: db, Kind: MySQL, Store: mysqlstore.New(db)}, nil
}

func openSQLite(file string) (*Database, error) {
	if file == "" {
		return nil, errStoreURL
	}
	if !strings.Contains(file, "?") {
		_, err := os.Stat(strings.TrimPrefix(file, "file:"))
		if file += "?_pragma=busy_timeout(10000)&_pragma=foreign_keys(1)"; err != nil {
			file += "&_pragma=journal_mode(wal)" // which lasts, so a file that exists keeps its own
		}
	}
	db, err := sql.Open("sqlite", file)
	return &Database{DB: db, Kind: SQLite, Store: sqlitestore.New(db)}, err
}

// Close closes the pool.
func (d *Database) Close() error {
	if d.Mongo != nil {
		return closeMongoDB(d.Mongo.Client())
	}
	err := d.DB.Close()
	if d.pool != nil {
		d.pool.Close()
	}
	return err
}

// Bind rewrites a query's ? placeholders into the store's own.
func (d *Database) Bind(query string) string {
	for n := 1; d.Kind == PostgreSQL && strings.Contains(query, "?"); n++ {
		query = strings.Replace(query, "?", "$"+strconv.Itoa(n), 1)
	}
	return query
}
