package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/report"
)

func reportCommand() *cobra.Command {
	var config report.Config
	var draw bool
	cmd := &cobra.Command{
		Use:     "report",
		Short:   "Repeat the paper's experiments on private servers, and write tables and plots",
		Example: "  cadsbench report\n  cadsbench report --only ycsb-a,backlog\n  cadsbench report --draw",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if draw {
				return report.Draw(config.Dir)
			}
			if config.Quick && !cmd.Flags().Changed("duration") {
				config.Duration = 100 * time.Millisecond
			}
			if config.Quick && !cmd.Flags().Changed("runs") {
				config.Runs = 1
			}
			config.Progress = cmd.ErrOrStderr()
			return report.Measure(cmd.Context(), config)
		},
	}
	f := cmd.Flags()
	f.StringVar(&config.Dir, "out", "report", "the `folder` for results.json, tables.md and the plots")
	f.IntVar(&config.Runs, "runs", 3, "how many runs make a median")
	f.DurationVar(&config.Duration, "duration", 5*time.Second, "how long each run is loaded")
	f.StringSliceVar(&config.Only, "only", nil, "run these `experiments`, and keep the others' results: "+strings.Join(report.Names(), ", "))
	f.BoolVar(&config.Quick, "quick", false, "use tiny data and one run of 100 ms, to test the command")
	f.BoolVar(&draw, "draw", false, "run nothing, and redraw the tables and plots from results.json")
	for _, name := range []string{"runs", "duration", "only", "quick"} {
		cmd.MarkFlagsMutuallyExclusive("draw", name)
	}
	return cmd
}
