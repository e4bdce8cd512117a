package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/writeback"
)

func restoreCommand() *cobra.Command {
	var options writeback.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Put the writes of a dump into an empty Redis",
		Long: "Puts the writes that `cads dump` saved into a Redis that has no others, and moves the namespace there.\n" +
			"It refuses a damaged file, and a namespace that has taken newer writes. Repeating it changes nothing.",
		Example: "  cads restore --config cads.yaml shop.cadsdump",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := reachExisting(cmd)
			if err != nil {
				return err
			}
			defer d.close()
			info, err := writeback.Restore(cmd.Context(), d.toolConfig(false), args[0], options)
			if errors.Is(err, context.Canceled) {
				return errors.New("interrupted; run it again")
			} else if err != nil {
				return err
			}
			return show(cmd, restoreReport{reportDump(args[0], info), info.Restored})
		},
	}
	cmd.Flags().BoolVar(&options.Force, "force", false, "trust that no other Redis has taken a write since the dump")
	return withJSON(withServers(cmd))
}

type restoreReport struct {
	dumpReport
	Restored bool `json:"restored"`
}

func (r restoreReport) print(t *table) {
	if taken := r.Time.Format(time.RFC3339); r.Restored {
		t.line("Restored %s, dumped at %s. Keep the file until `cads flush` has succeeded.", r.contents(), taken)
	} else {
		t.line("Nothing to restore: Redis or the store has every write that was dumped at %s.", taken)
	}
}
