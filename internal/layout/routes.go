package layout

import (
	"context"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
)

const maxRoutings = 100

// route works out where the view's entries live.
func (v *View) route(ctx context.Context, store backend.Conn) error {
	if v.Places = (&shard.Map{Shards: v.Epoch.Shards()}); v.Places.Shards == 1 {
		return nil
	}
	history, err := store.History(ctx, 0)
	if err != nil {
		return err
	} else if history.Fence.Epoch != v.Epoch {
		return fault.ErrEpoch
	}
	v.Places.Parts, v.tables = map[schema.Family][]int{}, map[schema.Name]*schema.Table{}
	for id, routings := range v.Routings {
		for _, r := range routings {
			if r.Since <= history.Epochs[len(history.Epochs)-1].Routing {
				v.Places.Parts[id.Family()] = r.Parts
			}
		}
	}
	for id := range v.Designs {
		t, err := store.Table(ctx, id)
		if err != nil {
			return err
		} else if t != nil {
			v.tables[t.Name] = t
		}
	}
	return nil
}

// askRouting notes the columns that a table is declared to be sharded by, and reports whether they are new.
func askRouting(l *schema.Layout, t *schema.Table, parts []int, known bool) (bool, error) {
	routings := l.Routings[t.ID]
	switch n := len(routings); {
	case len(parts) == 0, n > 0 && slices.Equal(routings[n-1].Parts, parts):
		return false, nil
	case n == maxRoutings:
		return false, fault.Invalidf("table %q: its ShardBy has changed %d times; declare it the same way in every process", t.Name.Table, n)
	case l.Routings == nil:
		l.Routings = map[schema.TableID][]schema.Routing{}
	}
	next := schema.Routing{Parts: parts}
	if known {
		next.Since = l.Revision
	}
	l.Routings[t.ID] = append(routings, next)
	return true, nil
}

// routeColumns returns the columns that choose a table's shards.
func (v *View) routeColumns(t *schema.Table) (columns []schema.ColumnID) {
	parts := v.Places.Parts[t.ID.Family()]
	if len(parts) == 0 || len(t.Key) == 1 {
		return t.Key
	}
	for _, part := range parts {
		if part < len(t.Key) {
			columns = append(columns, t.Key[part])
		}
	}
	return columns
}

// List ties a list to its table. If it filters on the columns that choose the table's shards, each
// of its entries lives with its rows.
func (v *View) List(list schema.List, t *schema.Table) *List {
	l := NewList(list, t)
	route := v.routeColumns(t)
	if l.Scattered = v.Places.Shards != 1; l.Scattered && !slices.ContainsFunc(route, func(id schema.ColumnID) bool {
		return !slices.Contains(list.Where, id) || !routable(t.Columns[id], t.Columns[id])
	}) {
		l.Scattered, l.route = false, route
	}
	return l
}

// routable reports whether a value of one column has the route of the key that it equals in another.
func routable(c, key *schema.Column) bool {
	switch c.Kind {
	case schema.Int, schema.Text, schema.UUID, schema.ObjectID, schema.Date, schema.Bool:
		return c.Kind == key.Kind
	case schema.Bytes:
		return c.Kind == key.Kind && c.Fixed == key.Fixed && (!c.Fixed || c.MaxBytes == key.MaxBytes)
	default:
		return false
	}
}

// Routed reports whether every table is sharded by the columns that it was last declared with.
func (v *View) Routed() bool {
	for id, routings := range v.Routings {
		if v.Places.Shards != 1 && len(routings) > 0 && !slices.Equal(v.Places.Parts[id.Family()], routings[len(routings)-1].Parts) {
			return false
		}
	}
	return true
}

// Routes reports whether the view knows where a table's rows are.
func (v *View) Routes(table schema.TableID) bool {
	_, declared := v.Designs[table]
	return declared || v.Places.Shards == 1
}

// noteKeys records a digest of a table's foreign keys, and reports whether it is new. The revision
// then has every process work its ties out again.
func noteKeys(l *schema.Layout, t *schema.Table) bool {
	digest := Digest(fmt.Sprintf("%q", t.ForeignKeys))
	if len(t.ForeignKeys) == 0 || l.Keys[t.ID] == digest {
		return false
	} else if l.Keys == nil {
		l.Keys = map[schema.TableID]string{}
	}
	l.Keys[t.ID] = digest
	return true
}
