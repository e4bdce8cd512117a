package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/writeback"
)

const maxShownMismatches = 1000

func verifyCommand() *cobra.Command {
	var repair bool
	cmd := &cobra.Command{
		Use:   "verify [TABLE...]",
		Short: "Compare cached rows with the store plus the pending writes",
		Long: "Compares each cached row with the store's row and the writes that are pending for it, and fails if any differs,\n" +
			"as after a change from outside. It is safe under traffic. It does not compare lists or query results.",
		Example: "  cads verify --config cads.yaml\n  cads verify accounts --repair",
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, tables []string) error {
			ctx, inspector := cmd.Context(), client.Inspector()
			r := verifyReport{Repaired: repair, Shown: []mismatchReport{}}
			counts, err := inspector.Verify(ctx, func(m writeback.Mismatch) error {
				if len(r.Shown) < maxShownMismatches {
					r.Shown = append(r.Shown, mismatchReport(m))
				}
				if !repair {
					return nil
				}
				return inspector.Invalidate(ctx, m.Table, m.Key)
			}, tables...)
			if err != nil {
				return err
			}
			r.Rows, r.Mismatches, r.Busy = counts.Rows, counts.Mismatches, counts.Busy
			if err := show(cmd, r); err != nil || r.Mismatches == 0 || repair {
				return err
			}
			return errors.New("the cache differs from the store; --repair drops the rows that do")
		}),
	}
	cmd.Flags().BoolVar(&repair, "repair", false, "drop the rows that differ from the cache, and succeed")
	return withJSON(withNamespace(cmd))
}

type verifyReport struct {
	Rows       int64            `json:"rows"`
	Mismatches int64            `json:"mismatches"`
	Busy       int64            `json:"busy"`
	Repaired   bool             `json:"repaired"`
	Shown      []mismatchReport `json:"shown"`
}

type mismatchReport struct {
	Table  string   `json:"table"`
	Key    []string `json:"key"`
	Column string   `json:"column,omitempty"`
	Cached string   `json:"cached"`
	Stored string   `json:"stored"`
}

func (r verifyReport) print(t *table) {
	if len(r.Shown) > 0 {
		t.row("TABLE", "KEY", "COLUMN", "CACHED", "STORE AND PENDING")
	}
	for _, m := range r.Shown {
		t.row(m.Table, formatKey(m.Key), cmp.Or(m.Column, "-"), m.Cached, m.Stored)
	}
	if more := r.Mismatches - int64(len(r.Shown)); more > 0 {
		t.line("... and %d more.", more)
	}
	t.line("Compared %s: %s.", count(r.Rows, "cached row"), count(r.Mismatches, "mismatch"))
	if r.Busy > 0 {
		t.line("Skipped %s that kept changing.", count(r.Busy, "row"))
	}
	if r.Repaired && r.Mismatches > 0 {
		t.line("Dropped each mismatch from the cache.")
	}
}
