package schema

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/fault"
)

// A TableID stands for a table in Redis. The store assigns it, and never gives it to
// another name.
type TableID uint32

// A ColumnID does the same for a column of one table.
type ColumnID uint16

// MaxColumnID leaves the top bit of an encoded column id free.
const MaxColumnID ColumnID = 1<<15 - 1

// A Name identifies a table as the store spells it.
type Name struct {
	Schema string `json:"schema,omitempty"`
	Table  string `json:"table"`
}

func (n Name) String() string {
	if n.Schema == "" {
		return n.Table
	}
	return n.Schema + "." + n.Table
}

// A Table is all that is needed to check a write and to apply it. Its JSON form
// is registered in the store, and is part of the stored format.
type Table struct {
	ID      TableID    `json:"-"`
	Name    Name       `json:"name"`
	Columns []*Column  `json:"columns"` // indexed by ColumnID
	Key     []ColumnID `json:"key"`
	// Schemaless says that the store holds documents, and the columns are the top-level
	// fields that structs have declared.
	Schemaless bool `json:"schemaless,omitempty"`

	Parents    []Name `json:"parents,omitempty"`    // the tables that its foreign keys point to
	Referenced bool   `json:"referenced,omitempty"` // some foreign key points to it
	HasUnique  bool   `json:"has_unique,omitempty"` // it has a unique index besides the key
	Checked    bool   `json:"checked,omitempty"`    // it has CHECK constraints

	ForeignKeys []ForeignKey `json:"foreign_keys,omitempty"`

	// Revision counts the changes of schema after which cached rows mean something else.
	Revision    int `json:"revision,omitempty"`
	MaxRowBytes int `json:"max_row_bytes,omitempty"` // what one statement can carry; 0 is no limit
}

// A ForeignKey ties some columns to those of a parent.
type ForeignKey struct {
	Parent  Name     `json:"parent"`
	Columns []string `json:"columns"`
	// To has the parent's column for each, or "" for the one at that place in its primary key.
	To []string `json:"to"`
}

// Column returns the column with this id, or nil.
func (t *Table) Column(id ColumnID) *Column {
	if int(id) < len(t.Columns) {
		return t.Columns[id]
	}
	return nil
}

// Find returns the column with this name, or nil. In SQL, letter case counts only where
// it tells two columns apart.
func (t *Table) Find(name string) *Column {
	var folded *Column
	for _, c := range t.Columns {
		switch {
		case c.Dropped:
		case c.Name == name:
			return c
		case folded == nil && !t.Schemaless && strings.EqualFold(c.Name, name):
			folded = c
		}
	}
	return folded
}

// IsKey reports whether the column is part of the primary key.
func (t *Table) IsKey(id ColumnID) bool { return slices.Contains(t.Key, id) }

// GeneratedKey returns the key column whose values the store can generate, or nil. In a
// composite key only a counter or a random UUID will do, as another default may be
// meant to repeat: the current tenant, or the time.
func (t *Table) GeneratedKey() (found *Column) {
	for _, id := range t.Key {
		switch c := t.Columns[id]; {
		case c.Counts():
			return c
		case c.Generator != "" && (len(t.Key) == 1 || randomUUID.MatchString(c.Generator)):
			found = c
		}
	}
	return found
}

var randomUUID = regexp.MustCompile(`\b(gen_random_uuid|uuid_generate_v[147]|uuid(_?v[47])?)\(\)`)

// Counts reports whether the column's default is the next number of a counter.
func (c *Column) Counts() bool { return c.AutoIncrement || strings.Contains(c.Generator, "nextval(") }

// Invalid returns the ErrInvalid that blames a column.
func (t *Table) Invalid(column string, reason error) error {
	return fault.Invalidf("table %q, column %q: %w", t.Name.Table, column, reason)
}

// KeepIDs renumbers a fresh description so that each column keeps the id that it
// has in the registered one. Dropped columns keep their place, as entries and
// buffered writes may still name them.
func (t *Table) KeepIDs(registered *Table) error {
	retyped := false
	columns := make([]*Column, len(registered.Columns))
	ids := map[string]ColumnID{}
	for i, old := range registered.Columns {
		columns[i] = &Column{ID: old.ID, Name: old.Name, Dropped: true}
		ids[old.Name] = old.ID
	}
	key := slices.Clone(t.Key)
	for _, c := range t.Columns {
		id, known := ids[c.Name]
		if known {
			old := registered.Columns[id]
			retyped = retyped || old.Type != c.Type || old.FoldCase != c.FoldCase || old.FoldSpace != c.FoldSpace
			columns[id] = c
		} else {
			if len(columns) > int(MaxColumnID) {
				return fmt.Errorf("table %q has had more than %d column names", t.Name.Table, MaxColumnID)
			}
			id = ColumnID(len(columns))
			columns = append(columns, c)
		}
		if i := slices.Index(t.Key, c.ID); i >= 0 {
			key[i] = id
		}
		c.ID = id
	}
	t.ID, t.Columns, t.Key, t.Revision = registered.ID, columns, key, registered.Revision
	if retyped || !slices.Equal(key, registered.Key) {
		t.Revision++
	}
	return nil
}
