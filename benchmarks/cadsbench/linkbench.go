package main

import (
	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/linkbench"
)

func linkbenchCommand() *cobra.Command {
	var o options
	var config linkbench.Config
	cmd := &cobra.Command{
		Use:     "linkbench",
		Short:   "Run LinkBench's ten operations on a social graph, and time each",
		Example: "  cadsbench linkbench --threads 64 --duration 10s --policy direct,write-back",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.Check(); err != nil {
				return err
			}
			return o.run(cmd, config.Workload)
		},
	}
	o.register(cmd, defaultDuration, "direct", "write-back")
	cmd.Flags().Int64Var(&config.Nodes, "nodes", 20_000, "nodes in the graph at the start, with about four links from each")
	return cmd
}
