package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/tpcc"
	"github.com/cadsdb/cads/internal/shard"
)

const defaultWarehouses = 4

func tpccCommand() *cobra.Command {
	var bench tpcc.Bench
	o := options{load: harness.Load{Threads: 16}, orders: true, finish: bench.Close}
	cmd := &cobra.Command{
		Use:   "tpcc",
		Short: "Run the five transactions of TPC-C, and check its consistency conditions",
		Example: "  cadsbench tpcc --warehouses 4 --threads 16 --duration 10s --policy direct,write-back\n" +
			"  cadsbench tpcc --loaded --store mysql://root@127.0.0.1:3306/tpcc",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if bench.Loaded && !cmd.Flags().Changed("warehouses") {
				bench.Warehouses = 0
			}
			policies, _ := harness.ParsePolicies(o.policies) // run reports a bad name
			switch err := bench.Check(policies); {
			case err != nil:
				return err
			case bench.Loaded && o.store == "":
				return errors.New("--loaded needs the --store that has the tables")
			case o.load.Design != harness.Queue:
				return errors.New("tpcc needs --design queue, as its sessions have to reach the store whole")
			case o.load.Evict < 0:
				return errors.New("--evict cannot be negative")
			}
			if o.load.Shards == 0 {
				o.load.Shards = min(cmp.Or(bench.Warehouses, defaultWarehouses), shard.Max)
			}
			return o.run(cmd, bench.Workload)
		},
	}
	o.register(cmd, defaultDuration, "direct", "write-back")
	f := cmd.Flags()
	f.IntVar(&bench.Warehouses, "warehouses", defaultWarehouses, "warehouses; with --loaded, all that the store has unless this is given")
	f.BoolVar(&bench.Loaded, "loaded", false, "run on, and keep, the standard tables that go-tpc prepared in --store")
	f.IntVar(&bench.Shrink, "shrink", 1, "divide the items, customers and orders by this, for a quick run")
	f.DurationVar(&o.load.Evict, "evict", 0, "evict half of the cached entries during the run, and again after each such `pause`")
	f.Lookup("shards").Usage = "the namespace's shards (default: one for each warehouse)"
	return cmd
}
