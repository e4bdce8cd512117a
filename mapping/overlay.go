package mapping

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// compute works out each row's present value.
func (l *load) compute(ctx context.Context, misses []*miss) error {
	if err := l.walk(ctx, misses); err != nil {
		return err
	}
	// After a statement that affects the whole table, only the store knows any of its rows.
	if err := l.Applier.CatchUpIn(ctx, l.epoch, l.at, l.voided); err != nil {
		return err
	}
	var rest []*miss
	for _, m := range misses {
		// An epoch can inherit a session that the store has, and has since overwritten.
		if m.replaced && m.sessions[len(m.sessions)-1].Seq > max(l.voided.Seq, l.applied) {
			if row, ok := m.over(l.table, wire.Row{}, 0); ok && row.Covers(l.columns) {
				m.result.Row = row
				continue
			}
		}
		rest = append(rest, m)
	}
	rest, err := l.overlay(ctx, rest)
	if err != nil || len(rest) == 0 {
		return err
	}

	// Only the store can say what these rows are: a buffered insert left a column to
	// its default, a statement affects them, a chain was too long to read, or a repair is due.
	var last wire.Position
	for _, m := range rest {
		if last.Seq = max(last.Seq, m.head); m.buffer != "" {
			last.Mark, m.chain = l.mark, chain{}
		}
	}
	if err := l.Applier.CatchUpIn(ctx, l.epoch, l.at, last); err != nil {
		return err
	}
	if rest, err = l.overlay(ctx, rest); err == nil && len(rest) > 0 {
		return fault.ErrEpoch // the store has gone back on what it applied
	}
	return err
}

// overlay reads the rows from the store, and lays over each the buffered changes
// that the same snapshot's fence says it lacks. It returns the rows that it could
// not work out that way.
func (l *load) overlay(ctx context.Context, misses []*miss) (rest []*miss, err error) {
	if len(misses) == 0 {
		return nil, nil
	}
	snapshot, err := l.Store.Load(ctx, l.at, l.table, l.columns, rowsOf(misses))
	if err != nil {
		return nil, fault.Unavailable(ctx, "the store", err)
	}
	if snapshot.Fence.Epoch != l.epoch || snapshot.Fence.Seq < l.applied {
		return nil, fault.ErrEpoch
	}
	for _, m := range misses {
		fields, exists := snapshot.Rows[m.id]
		row, ok := m.over(l.table, wire.Row{Exists: exists, Fields: fields}, snapshot.Fence.Seq)
		// Until a repair has ended, the changes may depend on some that the store has rejected.
		ok = ok && (snapshot.Rejected <= l.rejected || m.head <= snapshot.Fence.Seq)
		if ok && row.Covers(l.columns) && (m.replaced || m.next <= snapshot.Fence.Seq) {
			m.result.Row = row
		} else {
			rest = append(rest, m)
		}
	}
	return rest, nil
}

// over returns a row after those of the chain's sessions that come after a fence.
func (c *chain) over(t *schema.Table, row wire.Row, fence wire.Seq) (_ wire.Row, ok bool) {
	for i, session := range slices.Backward(c.sessions) {
		if session.Seq <= fence {
			continue
		}
		if c.replaced && i == len(c.sessions)-1 {
			row = wire.Row{} // what came before no longer matters
		}
		for _, change := range session.Changes {
			var err error
			if row, err = row.Apply(t, change); err != nil {
				return row, false
			}
		}
	}
	return row, true
}
