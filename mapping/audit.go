package mapping

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// An Audit is a cached row, beside what a miss would have cached in its place. The two are of one
// instant only if the entry still has its version afterwards.
type Audit struct {
	ID     schema.RowID
	Cached wire.Entry
	Stored wire.Row
}

// Audit works out those of the rows that are cached as if they were not, and leaves their entries
// as they are. It takes at most backend.MaxLoad distinct rows, and returns them in order.
func (l *Loader) Audit(ctx context.Context, view *layout.View, t *schema.Table, rows []schema.RowID) (audits []Audit, err error) {
	split := view.Places.Split(rows)
	for at := range split.Shards.All() {
		some, err := l.shards.Of(at).audit(ctx, view.Epoch, t, split.IDs[at])
		if audits = append(audits, some...); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(audits, func(a, b Audit) int { return cmp.Compare(a.ID, b.ID) })
	return audits, nil
}

func (l *shardLoader) audit(ctx context.Context, epoch wire.Epoch, t *schema.Table, rows []schema.RowID) (audits []Audit, err error) {
	misses := make([]*miss, len(rows))
	for i, id := range rows {
		misses[i] = &miss{id: id, result: &wire.Entry{}}
	}
	job := load{waiter: l.newWaiter(epoch), table: t, layout: -1, token: cache.NewToken()}
	uncached, busy, err := job.lease(ctx, misses)
	if err != nil {
		job.fill(ctx, misses)
		return nil, err
	}
	job.fill(ctx, uncached) // with nothing, which gives up their leases

	// Structs differ in their columns, and so do the entries that they have cached.
	groups, columns := map[string][]*miss{}, map[string][]schema.ColumnID{}
	for _, m := range misses {
		if !slices.Contains(uncached, m) && !slices.Contains(busy, m) {
			ids := columnsOf(t, m.result.Row)
			shape := fmt.Sprint(ids)
			m.cached, groups[shape], columns[shape] = m.result.Row, append(groups[shape], m), ids
		}
	}
	for shape, group := range groups {
		job.columns = columns[shape]
		if err := job.compute(ctx, group); err != nil {
			return nil, err
		}
		for _, m := range group {
			audits = append(audits, Audit{m.id, wire.Entry{Version: m.result.Version, Row: m.cached}, m.result.Row})
		}
	}
	return audits, nil
}

// columnsOf returns the key's columns, and those of a row's that the table still has.
func columnsOf(t *schema.Table, row wire.Row) []schema.ColumnID {
	ids := slices.Clone(t.Key)
	for f := range row.Fields.All() {
		if c := t.Column(f.Column); c != nil && !c.Dropped {
			ids = append(ids, f.Column)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}
