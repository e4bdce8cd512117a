// Command goycsb runs go-ycsb's own client and core workload against CADS, as a check on the driver in
// cadsbench. It is a module of its own, which keeps go-ycsb out of users' builds.
//
// Its invariant: it prints a rate only if every call succeeded and the store has what was acknowledged.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/pingcap/go-ycsb/pkg/measurement"

	"github.com/cadsdb/cads/internal/servers"
)

type options struct {
	redis, store string
	private      servers.StoreKind
	file         string
	pairs        []string
}

func main() {
	o := options{private: servers.MariaDBStore}
	flag.StringVar(&o.redis, "redis", "", "Redis's `URL`; by default a private one is started")
	flag.StringVar(&o.store, "store", "", "an SQL store's `URL`; by default a private one is started")
	flag.Var(&o.private, "private", "the `kind` of that private store: mariadb, postgres or sqlite")
	flag.StringVar(&o.file, "P", "", "a `FILE` of go-ycsb's properties; by default, workload A")
	flag.Func("p", "a property, as `NAME=VALUE`; it can be repeated", func(pair string) error {
		o.pairs = append(o.pairs, pair)
		return nil
	})
	flag.Func("threads", "the `number` of concurrent callers (default 64)", func(n string) error {
		o.pairs = append(o.pairs, "threadcount="+n)
		return nil
	})
	if flag.Parse(); flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	r, err := o.measure(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "goycsb:", err)
		os.Exit(1)
	}
	measurement.Output()
	fmt.Printf("%d operations: %.0f sustained ops/s, %.0f acknowledged ops/s; the store has what was acknowledged\n",
		r.operations, float64(r.operations)/r.applied.Seconds(), float64(r.operations)/r.acknowledged.Seconds())
}

// measure starts the servers that were not given, and runs the workload.
func (o options) measure(ctx context.Context) (r result, err error) {
	p, err := workloadOf(o.file, o.pairs)
	if err != nil {
		return r, err
	}
	if o.redis == "" {
		redis, startErr := servers.Redis(ctx)
		if startErr != nil {
			return r, startErr
		}
		defer func() { err = errors.Join(err, redis.Close()) }()
		o.redis = redis.URL
	}
	if o.store == "" {
		store, startErr := servers.StartStore(ctx, o.private)
		if startErr != nil {
			return r, startErr
		}
		defer func() { err = errors.Join(err, store.Close()) }()
		o.store = store.URL
	}
	return run(ctx, o.redis, o.store, p)
}
