// Command goycsb runs go-ycsb's own client and core workload on CADS, as a check on cadsbench's driver.
// It starts a private MariaDB and Redis, and its arguments are YCSB's properties as key=value.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"reflect"
	"strings"
	"time"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/client"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/prop"
	_ "github.com/pingcap/go-ycsb/pkg/workload" // registers "core"
	"github.com/pingcap/go-ycsb/pkg/ycsb"
	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// defaults are workload A as cadsbench's figures run it.
const defaults = "recordcount=100000 operationcount=300000 threadcount=64 writeallfields=true " +
	"readproportion=0.5 updateproportion=0.5 requestdistribution=zipfian"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	rate, err := run(ctx, os.Args[1:])
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "goycsb:", err)
		os.Exit(1)
	}
	fmt.Printf("sustained: %.0f operations a second; the store agrees with the cache\n", rate)
}

func run(ctx context.Context, settings []string) (sustained float64, err error) {
	p := properties.NewProperties()
	for _, setting := range append(strings.Fields(defaults), settings...) {
		key, value, ok := strings.Cut(setting, "=")
		if _, _, err := p.Set(key, value); !ok || err != nil || key == prop.FieldCount {
			return 0, fmt.Errorf("%q is not a property as key=value, or is fieldcount, which has to be %d", setting, fieldCount)
		}
	}
	store, err := servers.MariaDB(ctx, "--innodb-buffer-pool-size=2G", "--innodb-log-file-size=1G")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	cache, err := servers.Redis(ctx)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, cache.Close()) }()
	db, err := dial.Store(ctx, store.URL, 16)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	_, err = db.ExecContext(ctx, "CREATE TABLE usertable (ycsb_key VARBINARY(64) PRIMARY KEY, "+strings.Join(fieldNames[:], " VARBINARY(1000), ")+" VARBINARY(1000))")
	if err != nil {
		return 0, err
	}
	cads, err := writeback.Open(ctx, writeback.Config{Redis: &redis.UniversalOptions{Addrs: []string{cache.Addr}}, Store: db.Store})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, cads.Close(ctx)) }()
	table, err := writeback.NewTable[string, record](ctx, cads, "usertable")
	if err != nil {
		return 0, err
	}

	for _, transactions := range []string{"false", "true"} { // loading, and then the run
		p.MustSet(prop.DoTransactions, transactions)
		if sustained, err = phase(ctx, p, cads, &binding{table: table}); err != nil {
			return 0, err
		}
	}
	return sustained, verify(ctx, db, table, p.GetInt(prop.RecordCount, 0))
}

// phase returns the operations a second, counted until the store has them.
func phase(ctx context.Context, p *properties.Properties, cads *writeback.Client, b *binding) (float64, error) {
	measurement.InitMeasure(p)
	workload, err := ycsb.GetWorkloadCreator("core").Create(p)
	if err != nil {
		return 0, err
	}
	began := time.Now()
	client.NewClient(p, workload, client.DbWrapper{DB: b}).Run(ctx)
	if err = cads.Flush(ctx); b.failure.Load() != nil {
		err = *b.failure.Load()
	}
	rate := float64(b.operations.Load()) / time.Since(began).Seconds()
	measurement.Output()
	return rate, err
}

// verify checks that the store has at least the loaded records, each as the cache has it.
func verify(ctx context.Context, db *dial.Database, table *writeback.Table[string, record], least int) error {
	rows, err := db.QueryContext(ctx, "SELECT * FROM usertable")
	if err != nil {
		return err
	}
	defer rows.Close()
	for ; rows.Next(); least-- {
		var stored record
		dest := []any{&stored.Key}
		for _, f := range stored.fields() {
			dest = append(dest, f)
		}
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		if cached, err := table.Get(ctx, stored.Key); err != nil || !reflect.DeepEqual(cached, stored) {
			return errors.Join(fmt.Errorf("the store and the cache differ on %s", stored.Key), err)
		}
	}
	if least > 0 {
		return errors.Join(fmt.Errorf("the store lacks %d records", least), rows.Err())
	}
	return rows.Err()
}
