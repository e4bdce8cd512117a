package schema

import (
	"strconv"
	"strings"
)

// A Layout is what a namespace has declared beyond its tables' columns. Every writer
// follows it, whether or not it made the declarations. Its JSON form is kept in the store,
// and is part of the stored format.
type Layout struct {
	// Revision counts the changes. It is zero until something is declared.
	Revision int64 `json:"-"`

	Designs  map[TableID]Design    `json:"designs,omitempty"`
	Routings map[TableID][]Routing `json:"routings,omitempty"`
	// Keys has a digest of each table's foreign keys.
	Keys       map[TableID]string `json:"keys,omitempty"`
	Lists      []List             `json:"lists,omitempty"`
	Queries    []Query            `json:"queries,omitempty"`
	Statements []Statement        `json:"statements,omitempty"`
	// Defined is how many lists, queries and statements there have been.
	Defined int `json:"defined,omitempty"`
}

// A Family is a set of entries that can be invalidated together: the rows of a table, or
// the entries of a list or a query. Their RowIDs begin with it and a colon.
type Family string

// Family returns the family of the table's rows.
func (id TableID) Family() Family { return Family(strconv.FormatUint(uint64(id), 10)) }

// Family returns the family that an entry belongs to.
func (id RowID) Family() Family {
	family, _, _ := strings.Cut(string(id), ":")
	return Family(family)
}

// Whole returns the RowID that stands for every entry of the family.
func (f Family) Whole() RowID { return RowID(f) }

// IsWhole reports whether the RowID stands for a family.
func (id RowID) IsWhole() bool { return !strings.Contains(string(id), ":") }

// OfTable reports whether the entry is a table's, and not a list's or a query's.
func (id RowID) OfTable() bool { return !strings.HasPrefix(string(id), "d") }

// NewFamily names a list, a query or a statement.
func (l *Layout) NewFamily() Family {
	l.Defined++
	return Family("d" + strconv.Itoa(l.Defined))
}

// A Design says how a table's writes are buffered.
type Design struct {
	PerRecord bool `json:"per_record,omitempty"`
	// Switched is the revision at which that last changed, if it ever has, or at which a table
	// with children joined a namespace of several shards.
	Switched int64 `json:"switched,omitempty"`
}

// A Routing says which columns choose a table's shards. Moving rows takes a new epoch, so the one
// that counts is the last from before the namespace was last resharded.
type Routing struct {
	// Since is the revision that asked for it, or zero if the table began with it.
	Since int64 `json:"since,omitempty"`
	// Parts has the columns' places in the key.
	Parts []int `json:"parts"`
}

// A List is the rows of a table that have some values, in an order.
type List struct {
	ID    Family     `json:"id"`
	Since int64      `json:"since"` // the revision that added it
	Table TableID    `json:"table"`
	Where []ColumnID `json:"where,omitempty"`
	Order []Order    `json:"order"`
	// Signature stands for how those columns compared when it was declared.
	Signature string `json:"signature"`
}

// A Query is a cached query. Only the processes that declare it have its code.
type Query struct {
	ID      Family   `json:"id"`
	Since   int64    `json:"since"`
	Name    string   `json:"name"`
	Sources []Source `json:"sources,omitempty"`
	// Signature stands for its types and its kind of miss.
	Signature string `json:"signature"`
}

// A Source is a table that a query reads.
type Source struct {
	Table TableID `json:"table"`
	// Columns are those whose updates can change the result; if there are none, all are.
	Columns []ColumnID `json:"columns,omitempty"`
}

// A Statement is DML that the application has registered.
type Statement struct {
	ID   Family `json:"id"`
	Name string `json:"name"`
	Text string `json:"text"`
	// Into is set if it only inserts the values that it is given. It is that table's name.
	Into string `json:"into,omitempty"`
	// Arguments is how many it takes, if that is known.
	Arguments *int `json:"arguments,omitempty"`
}
