package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/overload"
	"github.com/cadsdb/cads/writeback"
)

func overloadCommand() *cobra.Command {
	var o harmOptions
	var config overload.Config
	var whenFull string
	modes := map[string]writeback.WhenFull{"write-through": writeback.FullWriteThrough, "wait": writeback.FullWait, "fail": writeback.FullFail}
	cmd := &cobra.Command{
		Use:     "overload",
		Short:   "Offer five times what the store takes, and measure pinned memory and throughput",
		Example: "  cadsbench overload --duration 10s --when-full wait",
		RunE: func(cmd *cobra.Command, _ []string) error {
			mode, known := modes[whenFull]
			if !known {
				return errors.New("--when-full must be write-through, wait or fail")
			} else if config.Duration <= 0 || config.StoreRate < 100 || config.StoreRate > 1e6 || config.Limit.MaxBytes <= 0 {
				return errors.New("--duration and --max-bytes must be positive, and --store-rate 100 to 1000000")
			}
			config.Store, config.Log, config.Limit.WhenFull = o.kind, o.log(cmd), mode
			r, err := overload.Run(cmd.Context(), config)
			if err != nil {
				return err
			}
			err = o.print(cmd, r, "offered: %.0f rows/s, %d times what the store takes\nwrite-through: %.0f rows/s\n"+
				"write-back: %.0f rows/s, %.2f of write-through; %d refused\n"+
				"pinned at the peak: %.2f of the limit by Status, %.2f by Redis\nverified: %t\n",
				r.Offered, overload.Factor, r.WriteThrough, r.WriteBack, r.OfWriteThrough, r.Refused, r.PinnedOfLimit, r.RedisOfLimit, r.Verified)
			if !r.Verified {
				return errInexact
			}
			return err
		},
	}
	o.register(cmd)
	f := cmd.Flags()
	f.DurationVar(&config.Duration, "duration", defaultDuration, "how long each policy is loaded")
	f.IntVar(&config.StoreRate, "store-rate", 1000, "the `rows` of 1 KB a second that the link to the store carries")
	f.Int64Var(&config.Limit.MaxBytes, "max-bytes", 2<<20, "the backlog's limit")
	f.StringVar(&whenFull, "when-full", "write-through", "what a write does at the limit: write-through, wait or fail")
	return cmd
}
