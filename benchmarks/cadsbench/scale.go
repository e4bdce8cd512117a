package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/scale"
)

const (
	scaleColumns = "%-15s %9v %9v %9v %9v %9v %10v %9v\n"
	maxPrimaries = 16
)

func scaleCommand() *cobra.Command {
	var o harmOptions
	var config scale.Config
	cmd := &cobra.Command{
		Use:     "scale",
		Short:   "Measure Redis's CPU time and bytes for each operation, on Clusters of several sizes",
		Example: "  cadsbench scale\n  cadsbench scale --primaries 8 --shards 8 --json",
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch err := checkShards(config.Shards); {
			case err != nil:
				return err
			case len(config.Primaries) == 0 || slices.Min(config.Primaries) < 1 || slices.Max(config.Primaries) > maxPrimaries:
				return fmt.Errorf("each of --primaries must be 1 to %d", maxPrimaries)
			case config.Operations < 1 || config.Threads < 1 || config.Threads > maxThreads:
				return fmt.Errorf("--operations must be positive, and --threads 1 to %d", maxThreads)
			}
			config.Store, config.Log = o.kind, o.log(cmd)
			if !o.json {
				fmt.Fprintf(cmd.OutOrStdout(), scaleColumns, "operation", "primaries", "CPU µs", "bytes", "commands", "CPU skew", "byte skew", "verified")
			}
			var inexact error
			err := scale.Run(cmd.Context(), config, func(r scale.Result) error {
				if !r.Verified {
					inexact = errInexact
				}
				return o.print(cmd, r, scaleColumns, r.Operation, r.Primaries, fmt.Sprintf("%.1f", r.Total.CPU), int64(r.Total.Bytes),
					fmt.Sprintf("%.1f", r.Total.Commands), fmt.Sprintf("%.2f×", r.Skew.CPU), fmt.Sprintf("%.2f×", r.Skew.Bytes), r.Verified)
			})
			return errors.Join(err, inexact)
		},
	}
	o.register(cmd)
	registerShards(cmd, &config.Shards)
	f := cmd.Flags()
	f.IntSliceVar(&config.Primaries, "primaries", []int{1, 2, 4, 8}, "the `sizes` of Cluster to measure")
	f.IntVar(&config.Operations, "operations", 10000, "how many operations of each kind each Cluster gets")
	f.IntVar(&config.Threads, "threads", 64, "concurrent callers")
	f.Uint64Var(&config.Seed, "seed", 1, "seeds the threads' choices")
	return cmd
}
