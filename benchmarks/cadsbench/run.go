package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/faults"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/shard"
)

const (
	defaultDuration = 10 * time.Second
	maxThreads      = 4096
	// clusterPrimaries is the size of the private Cluster.
	clusterPrimaries = 3
)

// options are the flags that every workload takes.
type options struct {
	store, redis string
	policies     []string
	load         harness.Load
	reads        readOptions
	storeDelay   time.Duration
	cluster      bool
	json         bool
	// social adds the columns of BG to the table, and orders that of TPC-C.
	social, orders bool
	// finish, if set, removes what a workload has kept from one policy to the next.
	finish func(context.Context) error
	// adapt, if set, lets a workload fit itself to the servers.
	adapt func(harness.Servers)
}

func (o *options) register(cmd *cobra.Command, duration time.Duration, policies ...string) {
	f := cmd.Flags()
	f.StringVar(&o.store, "store", "", "the store's `URL`: "+dial.StoreForms+" (default: a private MariaDB)")
	f.StringVar(&o.redis, "redis", "", "Redis's `URL`: "+dial.RedisForms+" (default: a private Redis)")
	f.BoolVar(&o.cluster, "cluster", false, "start a private Cluster of three primaries in place of the private Redis")
	registerShards(cmd, &o.load.Shards)
	o.reads.register(cmd)
	f.StringSliceVar(&o.policies, "policy", policies, "which to run, of direct, cache-aside, write-around, write-through and write-back")
	o.load.Design = harness.Queue
	f.Var(&o.load.Design, "design", "how CADS buffers writes: queue, or per-record, which a store with no transactions gets unasked")
	f.IntVar(&o.load.Threads, "threads", cmp.Or(o.load.Threads, 64), "concurrent callers")
	f.DurationVar(&o.load.Duration, "duration", duration, "how long each policy runs; it overrides an operation count")
	f.Uint64Var(&o.load.Seed, "seed", 1, "seeds the threads' choices")
	f.IntVar(&o.load.Workers, "bgt", 0, "background threads (default: the library's)")
	f.Var((*faults.Level)(&o.load.Durability), "durability", "where a write is when CADS acknowledges it: memory, or any of replicas, disk and store")
	f.Int64Var(&o.load.Backlog.MaxBytes, "max-pinned", 0, "the `bytes` that buffered writes may pin; negative for no limit (default: the library's)")
	f.DurationVar(&o.storeDelay, "store-delay", 0, "add at least this to each round trip to the private store")
	f.BoolVar(&o.json, "json", false, "print one line of JSON for each policy")
	f.StringVar(&o.load.Profile, "cpuprofile", "", "write a CPU profile of the last policy's timed part to this `file`")
}

func registerShards(cmd *cobra.Command, shards *int) {
	cmd.Flags().IntVar(shards, "shards", 0, "the namespace's shards (default: 16 on a Cluster, and otherwise 1)")
}

func checkShards(shards int) error {
	if shards < 0 || shards > shard.Max {
		return fmt.Errorf("--shards must be 1 to %d", shard.Max)
	}
	return nil
}

func (o *options) run(cmd *cobra.Command, workload harness.Workload) (err error) {
	ctx := cmd.Context()
	policies, err := harness.ParsePolicies(o.policies)
	switch err = errors.Join(err, checkShards(o.load.Shards), o.reads.check()); {
	case err != nil:
		return err
	case o.cluster && o.redis != "":
		return errors.New("--cluster starts a private Cluster; leave it out, or leave out --redis")
	case o.storeDelay < 0, o.storeDelay > 0 && o.store != "":
		return errors.New("--store-delay must be positive, and delays only the private store; leave out --store")
	case o.load.Threads < 1 || o.load.Threads > maxThreads:
		return fmt.Errorf("--threads must be 1 to %d", maxThreads)
	case o.load.Duration < 0, o.load.Duration == 0 && o.load.Operations == 0:
		return errors.New("--duration must be positive, unless the workload has an operation count")
	}
	o.load.Reading = o.reads.Reading
	shared, closers, err := o.connect(ctx)
	defer func() {
		for i := len(closers) - 1; i >= 0; i-- {
			err = errors.Join(err, closers[i].Close())
		}
	}()
	if err != nil {
		return err
	}
	if shared.DB.Mongo != nil && !shared.Mongo.Transactions {
		if cmd.Flags().Changed("design") && o.load.Design == harness.Queue {
			return errors.New("the store has no transactions, which --design queue needs; use a replica set, or --design per-record")
		}
		o.load.Design = harness.PerRecord
	}
	setting, err := harness.Describe(ctx, shared)
	if err != nil {
		return err
	}
	threads := fmt.Sprint(o.load.Threads)
	if o.load.SoAR {
		threads = "up to " + threads
	}
	if o.load.Shards > 0 {
		setting += fmt.Sprintf("; %d shards", o.load.Shards)
	}
	cmd.PrintErrf("%s; %s design; %s threads\n", setting+o.reads.describe(), o.load.Design, threads)
	if o.adapt != nil {
		o.adapt(shared)
	}
	if o.finish != nil {
		defer func() { err = errors.Join(err, o.finish(ctx)) }()
	}
	return o.compare(ctx, cmd.OutOrStdout(), shared, policies, workload)
}

// connect uses the servers that were named, and starts private ones for the rest.
func (o *options) connect(ctx context.Context) (shared harness.Servers, closers []io.Closer, err error) {
	if o.redis == "" {
		if o.redis, closers, err = o.startRedis(ctx); err != nil {
			return shared, closers, err
		}
	}
	if shared.Redis, err = dial.Redis(o.redis); err != nil {
		return shared, closers, err
	}
	if o.store == "" {
		server, err := harness.StartMariaDB(ctx)
		if err != nil {
			return shared, closers, fmt.Errorf("%w; install it (scripts/test does), or name a server with --store", err)
		}
		o.store, closers = server.URL, append(closers, server)
		if o.storeDelay > 0 {
			link, url, err := harness.Distance(ctx, server, o.storeDelay)
			if err != nil {
				return shared, closers, err
			}
			o.store, closers = url, append(closers, link)
		}
	}
	if shared.DB, err = dial.Store(ctx, o.store, harness.PoolSize(o.load.Threads)); err != nil {
		return shared, closers, err
	}
	if shared.DB.Mongo != nil {
		shared.Mongo, err = harness.InspectMongo(ctx, shared.DB.Mongo)
	}
	return shared, append(closers, shared.DB), err
}
