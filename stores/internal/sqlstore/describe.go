package sqlstore

import (
	"math"
	"slices"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// Unsupported begins the reason for which a struct may not map a column of some type.
const Unsupported = "CADS does not support its type"

// A Description is a table as a dialect reads it from the catalog, piece by piece.
type Description struct {
	schema.Table
	constraint string // of the last ForeignKey
}

// NoTable is the error for a table that does not exist.
func NoTable(name string) error { return fault.Invalidf("table %q does not exist", name) }

// Refuse is the error for a table that CADS cannot cache.
func (d *Description) Refuse(reason string) error {
	return fault.Invalidf("table %q: %s", d.Name.Table, reason)
}

// RefuseTrigger is the error for a table with a trigger or a rule.
func (d *Description) RefuseTrigger(name string) error {
	return fault.Invalidf("table %q: its trigger or rule %q would change rows behind the cache, and run once for many merged writes; "+
		"do its work in a session instead", d.Name.Table, name)
}

// AddColumn adds the next column.
func (d *Description) AddColumn(c schema.Column) {
	if c.ID = schema.ColumnID(len(d.Columns)); c.Computed {
		c.Unusable = "the store computes it, so the cache cannot know its value"
	}
	d.Columns = append(d.Columns, &c)
}

// AddKey adds the next column of the primary key.
func (d *Description) AddKey(name string) *schema.Column {
	c := d.Find(name)
	if c == nil { // it was dropped a moment ago
		return &schema.Column{}
	}
	c.Nullable, d.Key = false, append(d.Key, c.ID)
	return c
}

// AddUnique notes a column of a secondary unique index. An index on an expression
// or a generated column, or a partial one, may depend on any column.
func (d *Description) AddUnique(name string, partial bool) {
	d.HasUnique = true
	named := d.Find(name)
	for _, c := range d.Columns {
		c.Unique = c.Unique || c == named || partial || named == nil || named.Computed
	}
}

// AddReferenced notes a column that some foreign key points to.
func (d *Description) AddReferenced(name string) {
	d.Referenced = true
	if c := d.Find(name); c != nil && !d.IsKey(c.ID) {
		c.Unique = true
	}
}

// A ForeignKey is one column of a foreign key. A key's columns come together, and in order.
type ForeignKey struct {
	Column string
	Parent schema.Name
	// Constraint tells the table's foreign keys apart. To is the parent's column, or empty for the
	// next one of its primary key.
	Constraint, To string
	// ToKey says that it points into the parent's primary key, which CADS never updates.
	ToKey bool
	// The actions, as SQL spells them.
	OnDelete, OnUpdate string
}

// AddForeignKey notes a foreign key, or refuses one that would change this table's rows.
func (d *Description) AddForeignKey(fk ForeignKey) error {
	passive := func(action string) bool { return action == "RESTRICT" || action == "NO ACTION" }
	action := ""
	if !passive(fk.OnDelete) {
		action = "ON DELETE " + fk.OnDelete
	} else if !passive(fk.OnUpdate) && !fk.ToKey {
		action = "ON UPDATE " + fk.OnUpdate
	}
	if action != "" {
		return fault.Invalidf("table %q, column %q: its foreign key has %s, a cascade that would change rows behind the cache; "+
			"make it RESTRICT, and change the child rows in the parent's session", d.Name.Table, fk.Column, action)
	}
	if c := d.Find(fk.Column); c != nil {
		if c.Foreign = true; len(d.ForeignKeys) == 0 || d.constraint != fk.Constraint {
			d.ForeignKeys, d.constraint = append(d.ForeignKeys, schema.ForeignKey{Parent: fk.Parent}), fk.Constraint
		}
		last := &d.ForeignKeys[len(d.ForeignKeys)-1]
		last.Columns, last.To = append(last.Columns, c.Name), append(last.To, fk.To)
	}
	if !slices.Contains(d.Parents, fk.Parent) {
		d.Parents = append(d.Parents, fk.Parent)
	}
	return nil
}

// Integer makes a column an integer of some bits.
func Integer(c *schema.Column, bits int, unsigned bool) {
	c.Kind, c.Min, c.Max = schema.Int, math.MinInt64>>(64-bits), math.MaxInt64>>(64-bits)
	if unsigned {
		c.Min, c.Max = 0, math.MaxUint64>>(64-bits)
	}
}
