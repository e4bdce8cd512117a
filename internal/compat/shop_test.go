package compat

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = testenv.Must

type account struct {
	ID      int64
	Owner   string
	Balance int64
	Note    *string
}

type lineKey struct {
	Account int64
	Item    string
}

type line struct {
	Account  int64
	Item     string
	Quantity int64
}

type profile struct {
	Name   string
	Visits int64
	Bio    *string
}

// A sample has the types whose text in Redis is not simply their value.
type sample struct {
	ID    int64
	Flag  bool
	Ratio float64
	Price string
	Data  []byte
	Seen  time.Time
}

// A shop is the application that wrote the fixtures. Its declarations are stored in them.
type shop struct {
	*writeback.Client
	accounts *writeback.Table[int64, account]
	lines    *writeback.Table[lineKey, line]
	profiles *writeback.Table[string, profile] // per record
	samples  *writeback.Table[int64, sample]
	basket   *writeback.List[int64, line]
	units    *writeback.Query[int64, int64] // writes adjust its results
	kinds    *writeback.Query[int64, int64] // writes drop them
	double   *writeback.Statement[int64]
}

var shopTables = []string{"accounts", "order_lines", "profiles", "samples"}

func shopSchema(db *testenv.DB) []string {
	options := db.Pick(" CHARACTER SET utf8mb4 COLLATE utf8mb4_bin", "", "")
	return []string{
		"CREATE TABLE accounts (id BIGINT PRIMARY KEY, owner VARCHAR(40) NOT NULL, balance BIGINT NOT NULL, note TEXT)" + options,
		"CREATE TABLE order_lines (account BIGINT NOT NULL, item VARCHAR(40)" + db.Pick("", ` COLLATE "C"`, "") +
			" NOT NULL, quantity BIGINT NOT NULL, PRIMARY KEY (account, item), FOREIGN KEY (account) REFERENCES accounts (id))" + options,
		"CREATE TABLE profiles (name VARCHAR(40) NOT NULL PRIMARY KEY, visits BIGINT NOT NULL, bio TEXT)" + options,
		"CREATE TABLE samples (id BIGINT PRIMARY KEY, flag BOOLEAN NOT NULL, ratio DOUBLE PRECISION NOT NULL, price DECIMAL(10,2) NOT NULL, " +
			db.Pick("data BLOB NOT NULL, seen DATETIME(6)", "data BYTEA NOT NULL, seen TIMESTAMP", "data BLOB NOT NULL, seen DATETIME") + " NOT NULL)" + options,
	}
}

// emptyStore returns a database. On PostgreSQL the schema's name is stored, so it is always the same.
func emptyStore(t *testing.T, kind dial.Kind) *testenv.DB {
	t.Helper()
	db := testenv.NewDB(t, kind)
	if kind != dial.PostgreSQL {
		return db
	}
	db.Do("CREATE SCHEMA shop")
	t.Cleanup(func() { db.Do("DROP SCHEMA shop CASCADE") })
	server, _, _ := strings.Cut(db.URL, "search_path=")
	db.URL = server + "search_path=shop"
	return db.Reopen(16, nil)
}

func shopConfig(t *testing.T, redis *servers.Server, db *testenv.DB) writeback.Config {
	t.Helper()
	return writeback.Config{
		Redis: testenv.Options(t, redis), Store: db.Store, Namespace: "old shop",
		BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.DiscardHandler),
	}
}

func open(t *testing.T, config writeback.Config) (*writeback.Client, error) {
	t.Helper()
	client, err := writeback.Open(t.Context(), config)
	if err == nil {
		t.Cleanup(func() { _ = client.Close(context.WithoutCancel(t.Context())) }) // some leave a backlog or a rejection
	}
	return client, err
}

func declare(ctx context.Context, client *writeback.Client, db *testenv.DB) (*shop, error) {
	s, errs := &shop{Client: client}, make([]error, 4)
	s.accounts, errs[0] = writeback.NewTable[int64, account](ctx, client, "accounts")
	s.lines, errs[1] = writeback.NewTable[lineKey, line](ctx, client, "order_lines", writeback.ShardBy("account"))
	s.profiles, errs[2] = writeback.NewTable[string, profile](ctx, client, "profiles", writeback.PerRecord())
	s.samples, errs[3] = writeback.NewTable[int64, sample](ctx, client, "samples")
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	mark := db.Pick("?", "$1", "?")
	total := func(what string) func(context.Context, stores.SQL, int64) (int64, error) {
		return func(ctx context.Context, db stores.SQL, account int64) (n int64, err error) {
			err = db.QueryRowContext(ctx, "SELECT "+what+" FROM order_lines WHERE account = "+mark, account).Scan(&n)
			return n, err
		}
	}
	accountOf := func(l line) []int64 { return []int64{l.Account} }
	s.basket, errs[0] = writeback.NewList[int64](ctx, s.lines, writeback.Where("account"), writeback.Desc("quantity"))
	s.units, errs[1] = writeback.NewQuery(ctx, client, "units", total("COALESCE(SUM(quantity), 0)"),
		writeback.Adjusts(s.lines, accountOf, adjustUnits, "quantity"))
	s.kinds, errs[2] = writeback.NewQuery(ctx, client, "kinds", total("COUNT(*)"), writeback.Affects(s.lines, accountOf))
	s.double, errs[3] = writeback.NewStatement[int64](ctx, client, "double", "UPDATE accounts SET balance = balance * 2 WHERE id = "+mark)
	return s, errors.Join(errs...)
}

func adjustUnits(units int64, before, after *line) int64 {
	if before != nil {
		units -= before.Quantity
	}
	if after != nil {
		units += after.Quantity
	}
	return units
}
