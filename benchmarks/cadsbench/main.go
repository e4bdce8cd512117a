// Command cadsbench compares the policies of CADS with a database alone and with
// cache-aside. docs/benchmarks.md gives the method.
package main

import (
	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/counter"
	"github.com/cadsdb/cads/benchmarks/internal/ycsb"
	"github.com/cadsdb/cads/internal/cli"
)

func main() { cli.Main(newCommand()) }

func newCommand() *cobra.Command {
	return cli.Root("cadsbench", "Measure the policies of CADS against a database alone and against cache-aside", ycsbCommand(), counterCommand())
}

func ycsbCommand() *cobra.Command {
	var o options
	var files, overrides []string
	cmd := &cobra.Command{
		Use:     "ycsb",
		Short:   "Run one of YCSB's core workloads: A to D, or F",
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
	cmd.Flags().StringArrayVarP(&files, "workload", "P", nil, "a YCSB workload `file`; later ones override earlier ones")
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
