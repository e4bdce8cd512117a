package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/takeover"
)

var errInexact = errors.New("the check failed: the store does not hold exactly what was acknowledged")

func takeoverCommand() *cobra.Command {
	var o harmOptions
	var config takeover.Config
	cmd := &cobra.Command{
		Use:     "takeover",
		Short:   "Time how soon applying resumes after the queue's owner is killed or frozen",
		Example: "  cadsbench takeover --rounds 5 --lease 2s",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if config.Rounds < 1 || config.Rounds > 1000 || config.LeaseTTL < 100*time.Millisecond || config.LeaseTTL > 20*time.Second {
				return errors.New("--rounds must be 1 to 1000, and --lease 100ms to 20s")
			}
			config.Store, config.Log = o.kind, o.log(cmd)
			r, err := takeover.Run(cmd.Context(), config)
			if err != nil {
				return err
			}
			describe := func(w takeover.Wait) string {
				return fmt.Sprintf("%.0f ms, %.2f of the lease (worst: %.0f ms)", w.MedianMS, w.OfLease, w.MaxMS)
			}
			frozen := "not measured, as SQLite waits for the process"
			if r.BoundMS > 0 {
				frozen = fmt.Sprintf("%s; the bound is %.0f ms", describe(r.Freeze), r.BoundMS)
			}
			err = o.print(cmd, r, "kill -9: %s; %.2f of plain expiry\nkill -9 with plain expiry: %s\nSIGSTOP in a transaction: %s\nverified: %t\n",
				describe(r.Kill), r.KillOfExpiry, describe(r.Expiry), frozen, r.Verified)
			if !r.Verified {
				return errInexact
			}
			return err
		},
	}
	o.register(cmd)
	cmd.Flags().IntVar(&config.Rounds, "rounds", 3, "how often each case is measured")
	cmd.Flags().DurationVar(&config.LeaseTTL, "lease", time.Second, "the clients' LeaseTTL")
	return cmd
}
