// Command cadsbench compares the policies of CADS with a database alone and with
// cache-aside. docs/benchmarks.md gives the method.
package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/bg"
	"github.com/cadsdb/cads/benchmarks/internal/counter"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/propagation"
	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/benchmarks/internal/ycsb"
	"github.com/cadsdb/cads/internal/cli"
)

func main() {
	worker.Divert()
	propagation.Divert()
	cli.Main(newCommand())
}

func newCommand() *cobra.Command {
	return cli.Root("cadsbench", "Measure the policies of CADS against a database alone and against cache-aside",
		ycsbCommand(), counterCommand(), bgCommand(), tpccCommand(), linkbenchCommand(), reportCommand(),
		faultsCommand(), takeoverCommand(), overloadCommand(), scaleCommand(), propagationCommand())
}

func ycsbCommand() *cobra.Command {
	var o options
	var files, overrides []string
	cmd := &cobra.Command{
		Use:     "ycsb",
		Short:   "Run one of YCSB's core workloads: A to F, or the scans of S",
		Example: "  cadsbench ycsb -P workloada -p recordcount=100000 -p writeallfields=true --threads 64 --duration 10s",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := ycsb.Parse(files, overrides)
			if err != nil {
				return err
			}
			if len(config.Ignored) > 0 {
				cmd.PrintErrf("These properties have no effect here: %q\n", config.Ignored)
			}
			o.load.Operations = config.Operations
			return o.run(cmd, config.Workload)
		},
	}
	o.register(cmd, 0, "cache-aside", "write-back")
	cmd.Flags().StringArrayVarP(&files, "workload", "P", nil,
		"a YCSB workload `file`, or a built-in one: "+ycsb.BuiltIn+"; later ones override earlier ones")
	cmd.Flags().StringArrayVarP(&overrides, "property", "p", nil, "a `key=value` that overrides the files")
	return cmd
}

func counterCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:     "counter",
		Short:   "Add 1 to one of 1,000 rows, chosen by Zipf",
		Example: "  cadsbench counter --threads 64 --duration 10s --policy direct,write-back",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd, counter.Workload) },
	}
	o.register(cmd, defaultDuration, "direct", "write-back")
	return cmd
}

func bgCommand() *cobra.Command {
	o := options{social: true}
	var config bg.Config
	cmd := &cobra.Command{
		Use:     "bg",
		Short:   "Run BG's social actions, and check every read for staleness",
		Example: "  cadsbench bg --reads 90 --threads 64 --duration 10s --policy direct,write-back\n  cadsbench bg --soar --duration 5s",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.Check(); err != nil {
				return err
			}
			if o.load.SoAR && !cmd.Flags().Changed("threads") {
				o.load.Threads = maxThreads
			}
			o.load.Progress = func(r harness.Result) {
				cmd.PrintErrf("%s with %d threads: %.0f sustained/s, p95 %d µs, SLA %s\n", r.Policy, r.Threads, r.Sustained, r.P95, verdict(r))
			}
			o.adapt = func(shared harness.Servers) {
				// FerretDB reads the whole collection for each list action.
				if shared.Mongo.FerretDB && !slices.ContainsFunc([]string{"users", "friends", "pending"}, cmd.Flags().Changed) {
					config.Users, config.Friends, config.Pending = 50, 12, 2
				}
				cmd.PrintErrf("%v%% reads; %d users, each with %d friends and %d invitations\n", config.Reads, config.Users, config.Friends, config.Pending)
			}
			return o.run(cmd, config.Workload)
		},
	}
	o.register(cmd, defaultDuration, "direct", "write-back")
	f := cmd.Flags()
	f.Float64Var(&config.Reads, "reads", 90, "the mix, by its `percent` of reads: 90, 99 or 99.9")
	f.IntVar(&config.Users, "users", 5000, "users in the social graph, which on FerretDB is small unless a flag sizes it")
	f.IntVar(&config.Friends, "friends", 100, "each user's friends at the start, an even number")
	f.IntVar(&config.Pending, "pending", 10, "each user's pending invitations at the start")
	f.BoolVar(&o.load.SoAR, "soar", false, "search for the highest rate with 95% of actions within 100 ms; --threads then limits the search")
	return cmd
}
