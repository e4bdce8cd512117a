// Package mongostore is the store for MongoDB, on the official driver.
//
// Its invariant: on a replica set, a batch and the bookkeeping document that guards it commit
// in one transaction. On a server without transactions, which takes only per-record tables,
// each document is guarded by itself, so that no write lands on it after a later one.
package mongostore

import (
	"context"
	"database/sql/driver"
	"fmt"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

// New returns the store for a database. The caller keeps and disconnects its client.
//
// Whatever the database and its client set, CADS reads from the primary, waits for a
// majority to have each write, and encodes structs with the driver's default registry.
func New(db *mongo.Database) stores.Store { return store{db} }

type store struct{ db *mongo.Database }

// The bookkeeping collections. Each of their documents has a field named namespace.
const (
	namespaces = "cads_namespaces"
	fences     = "cads_applied_sessions"
	tickets    = "cads_tickets"
	partitions = "cads_partitions"
	rejected   = "cads_rejected"
	tables     = "cads_tables"
)

var bookkeeping = []string{fences, tickets, partitions, rejected, tables, namespaces}

// DDL returns a script for mongosh. The collections need no index besides _id.
func (store) DDL() string {
	var script strings.Builder
	for _, name := range bookkeeping {
		fmt.Fprintf(&script, "db.createCollection(%q);\n", name)
	}
	return script.String()
}

// A conn is one namespace in one database.
type conn struct {
	// db has none of the caller's codecs. handle, which loaders get, has those of the client.
	db, handle   *mongo.Database
	options      backend.Options
	mapper       document.Mapper
	transactions bool
}

func (s store) Connect(ctx context.Context, o backend.Options) (backend.Conn, error) {
	if s.db == nil {
		return nil, fault.Invalidf("the store was given a nil database")
	}
	c := &conn{db: s.db, options: o}
	if err := c.inspect(ctx); err != nil {
		return nil, err
	}
	// What is read has to outlast a failover, as Redis forgets what the store is seen to have.
	read := readconcern.Local()
	if c.transactions {
		read = readconcern.Majority()
	}
	safe := options.Database().SetReadPreference(readpref.Primary()).SetReadConcern(read).SetWriteConcern(writeconcern.Majority())
	plain := options.Database().SetRegistry(bson.NewRegistry()).SetBSONOptions(&options.BSONOptions{})
	c.db, c.handle = s.db.Client().Database(s.db.Name(), safe, plain), s.db.Client().Database(s.db.Name(), safe)
	if err := c.join(ctx); err != nil {
		return nil, err
	}
	return c, nil
}

// inspect finds out what kind of server this is.
func (c *conn) inspect(ctx context.Context) error {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	hello, err := c.db.RunCommand(ctx, bson.M{"hello": 1}).Raw()
	if err != nil {
		return err
	}
	if kind, _ := hello.Lookup("msg").StringValueOK(); kind == "isdbgrid" {
		return fault.Invalidf("the server is a sharded cluster, where _id need not be unique and a snapshot may be stale; use a replica set")
	}
	build, err := c.db.RunCommand(ctx, bson.M{"buildInfo": 1}).Raw()
	if err != nil && !hasCode(err, codeAPIStrict) {
		return err
	}
	c.mapper.FerretDB, c.transactions = !build.Lookup("ferretdbVersion").IsZero(), !hello.Lookup("setName").IsZero()
	if !c.mapper.FerretDB || !c.transactions {
		return nil
	}
	// FerretDB can be told to give a replica set's name, and still has no transactions.
	err = c.transact(ctx, func(ctx context.Context) error {
		_, err := c.find(ctx, namespaces, c.own())
		return err
	})
	if hasCode(err, codeCommandNotFound) {
		c.transactions, err = false, nil
	}
	return err
}

func (c *conn) Transactions() bool { return c.transactions }

func (c *conn) Location() *time.Location { return time.UTC }

func (c *conn) CheckStatement(context.Context, string, string, []driver.Value) (backend.Terms, error) {
	return backend.Terms{}, fault.Invalidf("named statements are SQL, which MongoDB does not run; use a table's calls")
}

func (c *conn) Close() error { return nil }
