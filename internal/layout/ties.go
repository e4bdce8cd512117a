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
	table   *schema.Table
	places  *shard.Map
	columns []schema.ColumnID // those whose updates matter
	// Either route has the columns that lead to the parent's shard, or the shards are fixed.
	route []schema.ColumnID
	fixed shard.Set
}

// Ties returns a table's: one for each foreign key whose parent may be in another shard, and one that
// puts all changes to its unique values in the same queue.
func (v *View) Ties(t *schema.Table) (ties []Tie) {
	if v.Places.Shards == 1 || v.Designs[t.ID].PerRecord {
		return nil
	}
	if t.HasUnique {
		unique := Tie{fixed: v.Places.Follow(shard.Route(t.ID)).Set()}
		for _, c := range t.Columns {
			if c.Unique {
				unique.columns = append(unique.columns, c.ID)
			}
		}
		ties = append(ties, unique)
	}
	for _, fk := range t.ForeignKeys {
		parent := v.tables[fk.Parent]
		if parent == nil {
			continue
		}
		tie := Tie{table: t, places: v.Places}
		for _, name := range fk.Columns {
			if c := t.Find(name); c != nil {
				tie.columns = append(tie.columns, c.ID)
			}
		}
		if tie.route = v.routeTo(parent, t, fk); tie.route == nil {
			tie.fixed = v.Places.Shards
		} else if slices.Equal(tie.route, v.routeColumns(t)) {
			continue
		}
		ties = append(ties, tie)
	}
	return ties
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
	return c.Op != wire.Update || slices.ContainsFunc(t.columns, func(id schema.ColumnID) bool {
		_, set := c.Fields.Find(id)
		return set
	})
}

// Needs returns the columns of the row that Shards reads.
func (t *Tie) Needs() []schema.ColumnID {
	return slices.DeleteFunc(slices.Clone(t.route), func(id schema.ColumnID) bool { return t.table.IsKey(id) })
}

// Shards returns those that a write is tied to, from its row before and after.
func (t *Tie) Shards(id schema.RowID, before, after wire.Row) shard.Set {
	switch {
	case t.route == nil:
		return t.fixed
	case len(t.Needs()) == 0:
		return t.parentOf(id, wire.Row{Exists: true})
	}
	return t.parentOf(id, before) | t.parentOf(id, after)
}

func (t *Tie) parentOf(id schema.RowID, row wire.Row) shard.Set {
	if !row.Exists {
		return 0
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
		if values[i] = f.Text; !known || foreign {
			return t.places.Shards
		} else if f.Null {
			return 0
		}
	}
	return t.places.Follow(shard.RouteOf(values...)).Set()
}
