package worker

import (
	"context"
	"math/bits"
	"strconv"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/writeback"
)

// ReadRejections reads the rejected table, and works out which write each rejection is.
func ReadRejections(ctx context.Context, inspector writeback.Inspector) (all []history.Rejection, err error) {
	for after := ""; ; {
		page, err := inspector.Rejected(ctx, after, 1000)
		if err != nil || len(page) == 0 {
			return all, err
		}
		for _, r := range page {
			if r, err = inspector.Show(ctx, r.ID); err != nil {
				return nil, err
			}
			found := history.Rejection{ID: r.ID, Cause: r.Cause, Reason: r.Reason}
			found.Page, found.Slot = writeOf(r.Changes)
			all, after = append(all, found), r.ID
		}
	}
}

// writeOf finds a write by its mark, which is the highest in what it puts in a leg or adds to it.
func writeOf(changes []writeback.RejectedChange) (history.Page, int) {
	for _, c := range changes {
		if c.Name != tallyTables[history.Queue] || len(c.Key) != 1 {
			continue
		}
		row, _ := strconv.ParseInt(c.Key[0], 10, 64) // 0 is no leg
		for _, v := range c.Values {
			if marks, _ := strconv.ParseUint(v.Text, 10, 64); v.Column == "marks" && row > 0 && marks > 0 {
				return history.PageOf(row), (bits.Len64(marks) - 1) / 3
			}
		}
	}
	return 0, 0
}
