package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/client"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/prop"
	_ "github.com/pingcap/go-ycsb/pkg/workload" // registers "core"
	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

// A result is one phase. A read-modify-write counts as two operations.
type result struct {
	operations int64
	// acknowledged is the time until the last reply, and applied until the store had everything.
	acknowledged, applied time.Duration
}

// run loads a table of its own, runs the workload on it, checks it, and removes it with its namespace.
func run(ctx context.Context, redisURL, storeURL string, p *properties.Properties) (r result, err error) {
	redis, err := dial.Redis(redisURL)
	if err != nil {
		return r, err
	}
	db, err := dial.Store(ctx, storeURL, 16)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if db.Kind == dial.MongoDB {
		return r, errors.New("the store has to be an SQL one")
	}
	scratch := dial.NewScratch("goycsb", redis)
	defer func() { err = errors.Join(err, scratch.Remove(ctx, db)) }()
	name := scratch.Name
	if _, err := db.ExecContext(ctx, createTable(db.Kind, name, p.GetInt64(prop.FieldLength, prop.FieldLengthDefault))); err != nil {
		return r, err
	}
	cads, err := writeback.Open(ctx, writeback.Config{Redis: redis, Store: db.Store, Namespace: name})
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, cads.Close(context.WithoutCancel(ctx))) }()
	b := &binding{ledger: newLedger()}
	if b.table, err = writeback.NewTable[string, record](ctx, cads, name); err != nil {
		return r, err
	}
	if _, err := phase(ctx, cads, b, p, false); err != nil {
		return r, fmt.Errorf("loading: %w", err)
	}
	if r, err = phase(ctx, cads, b, p, true); err != nil {
		return r, err
	}
	return r, b.ledger.check(ctx, db.DB, name)
}

// createTable gives the table that cadsbench uses, whose keys compare byte by byte.
func createTable(kind dial.Kind, name string, fieldLength int64) string {
	key := map[dial.Kind]string{dial.MySQL: "VARBINARY(32)", dial.PostgreSQL: `VARCHAR(32) COLLATE "C"`, dial.SQLite: "VARCHAR(32)"}[kind]
	field := fmt.Sprintf(" VARCHAR(%d) NOT NULL", fieldLength)
	return "CREATE TABLE " + name + " (ycsb_key " + key + " PRIMARY KEY, " + strings.Join(fieldNames[:], field+", ") + field + ")"
}

// phase has go-ycsb's client load the records or run the transactions, and then flushes.
func phase(ctx context.Context, cads *writeback.Client, b *binding, p *properties.Properties, transactions bool) (r result, err error) {
	p.MustSet(prop.DoTransactions, strconv.FormatBool(transactions))
	workload, err := ycsb.GetWorkloadCreator("core").Create(p)
	if err != nil {
		return r, err
	}
	measurement.InitMeasure(p)
	b.calls.Store(0)
	began := time.Now()
	client.NewClient(p, workload, client.DbWrapper{DB: b}).Run(ctx)
	r.operations, r.acknowledged = b.calls.Load(), time.Since(began)
	if failure := b.failure.Load(); failure != nil {
		return r, *failure
	}
	err = cads.Flush(ctx)
	r.applied = time.Since(began)
	return r, errors.Join(err, workload.Close())
}
