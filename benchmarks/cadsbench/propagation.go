package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/propagation"
)

func propagationCommand() *cobra.Command {
	var o harmOptions
	var config propagation.Config
	cmd := &cobra.Command{
		Use:     "propagation",
		Short:   "Compare adaptive propagation to local caches with always pushing and always invalidating",
		Example: "  cadsbench propagation --processes 4 --duration 20s",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if config.Duration <= 0 || config.Processes < 2 || config.Processes > 16 || config.Rows < 5 || config.Rows > 100_000 || config.Rate < 1 || config.Rate > 1e6 {
				return errors.New("--duration must be positive, --processes 2 to 16, --rows 5 to 100000 and --rate 1 to 1000000")
			}
			config.Store, config.Log = o.kind, o.log(cmd)
			return propagation.Run(cmd.Context(), config, func(r propagation.Result) error {
				err := o.print(cmd, r, "%-8s  %d reads, %d writes; hit rate %.1f%%; %d bytes notified; verified: %t\n",
					r.Mode, r.Reads, r.Writes, 100*r.HitRate, r.Bytes, r.Verified)
				if !r.Verified {
					return errors.New("a process's copies differ from the primary")
				}
				return err
			})
		},
	}
	o.register(cmd)
	f := cmd.Flags()
	f.IntVar(&config.Processes, "processes", 4, "processes, each with a local cache")
	f.IntVar(&config.Rows, "rows", 1000, "rows of 1 KB")
	f.IntVar(&config.Rate, "rate", 2000, "operations a second in each process")
	f.DurationVar(&config.Duration, "duration", 20*time.Second, "how long each mode runs; the rows that are read change halfway")
	f.Uint64Var(&config.Seed, "seed", 1, "seeds the processes' choices")
	return cmd
}
