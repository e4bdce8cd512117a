package layout

import (
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A Tie is a constraint that orders some writes to a table against those in another shard's queue.
// Such a write takes a place in that queue too.
type Tie struct {
	// It binds the writes with these operations, and updates of these columns.
	ops     []wire.Op
	columns []schema.ColumnID

	// Either route has the table's columns that lead to a parent's shard, or the shards are fixed.
	table  *schema.Table
	places *shard.Map
	route  []schema.ColumnID
	fixed  shard.Set
}

// Ties returns a table's. A child follows its new parent. A parent that goes follows all its former
// children, wherever they are, so that no write has to read its row first. And all changes to a
// table's unique values share a queue.
func (v *View) Ties(t *schema.Table) (ties []Tie) {
	if v.Places.Shards == 1 || v.Designs[t.ID].PerRecord {
		return nil
	}
	var unique []schema.ColumnID // which include those that are pointed at, besides the key
	for _, c := range t.Columns {
		if c.Unique {
			unique = append(unique, c.ID)
		}
	}
	if t.HasUnique {
		ties = append(ties, Tie{ops: []wire.Op{wire.Insert, wire.Put, wire.Delete}, columns: unique, fixed: v.Places.Follow(shard.Route(t.ID)).Set()})
	}
	for _, fk := range t.ForeignKeys {
		if tie, scattered := v.tieTo(v.tables[fk.Parent], t, fk); scattered {
			ties = append(ties, tie)
		}
	}
	for _, child := range v.tables {
		for _, fk := range child.ForeignKeys {
			if fk.Parent != t.Name || v.Designs[child.ID].PerRecord {
				continue
			} else if _, scattered := v.tieTo(t, child, fk); !scattered {
				continue
			}
			tie := Tie{ops: []wire.Op{wire.Delete}, fixed: v.Places.Shards}
			if slices.ContainsFunc(fk.To, func(name string) bool { return t.Find(name) != nil && !t.IsKey(t.Find(name).ID) }) {
				tie.ops, tie.columns = append(tie.ops, wire.Put), unique
			}
			ties = append(ties, tie)
		}
	}
	return ties
}

// tieTo returns a child's tie to a parent, and whether the two can be in different shards.
func (v *View) tieTo(parent, child *schema.Table, fk schema.ForeignKey) (tie Tie, scattered bool) {
	if parent == nil { // it is not cached
		return tie, false
	}
	tie = Tie{ops: []wire.Op{wire.Insert, wire.Put}, table: child, places: v.Places, route: v.routeTo(parent, child, fk), fixed: v.Places.Shards}
	for _, name := range fk.Columns {
		if c := child.Find(name); c != nil {
			tie.columns = append(tie.columns, c.ID)
		}
	}
	return tie, !slices.Equal(tie.route, v.routeColumns(child))
}

// routeTo returns the columns of a foreign key that choose its parent's shard, if it has them all.
func (v *View) routeTo(parent, t *schema.Table, fk schema.ForeignKey) (route []schema.ColumnID) {
	for _, id := range v.routeColumns(parent) {
		i := slices.IndexFunc(fk.To, func(name string) bool { return parent.Find(name) == parent.Columns[id] })
		if i < 0 && len(fk.To) == len(parent.Key) && fk.To[0] == "" {
			i = slices.Index(parent.Key, id)
		}
		if i < 0 || i >= len(fk.Columns) {
			return nil
		}
		c := t.Find(fk.Columns[i])
		if c == nil || c.Unusable != "" || !routable(c, parent.Columns[id]) {
			return nil
		}
		route = append(route, c.ID)
	}
	return route
}

// Binds reports whether the tie matters to a write.
func (t *Tie) Binds(c wire.Change) bool {
	return slices.Contains(t.ops, c.Op) || c.Op == wire.Update && slices.ContainsFunc(t.columns, func(id schema.ColumnID) bool {
		_, set := c.Fields.Find(id)
		return set
	})
}

// Shards returns those that a write is tied to, from what is known of its row afterwards.
func (t *Tie) Shards(id schema.RowID, row wire.Row) shard.Set {
	if t.route == nil {
		return t.fixed
	}
	key, values := id.Key(), make([]string, len(t.route))
	for i, column := range t.route {
		f, known := row.Fields.Find(column)
		if part := slices.Index(t.table.Key, column); part >= 0 && part < len(key) {
			f.Text, known = key[part], true
		}
		// Under a collation, other text than ASCII may equal a key that is spelled differently.
		foreign := t.table.Columns[column].Kind == schema.Text && t.table.Columns[column].ASCIIKey &&
			strings.ContainsFunc(f.Text, func(r rune) bool { return r < ' ' || r > '~' })
		if values[i] = f.Text; !known || f.Inc || foreign {
			return t.fixed
		} else if f.Null {
			return 0
		}
	}
	return t.places.Follow(shard.RouteOf(values...)).Set()
}
