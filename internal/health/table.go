package health

import (
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// A Table is what a store has found out about one of the application's tables.
type Table struct {
	Name string
	// Registered is the description that CADS goes by, or nil if the table has not been declared.
	Registered *schema.Table
	// Present is its schema now, or nil with the reason in Refused.
	Present *schema.Table
	Refused error
	// Denied is the statements that the user may not run on it.
	Denied    []string
	PerRecord bool
}

// Table adds a table's hazards.
func (r *Report) Table(t Table) {
	subject, before := "table "+t.Name, len(*r)
	if t.Refused != nil {
		fact, cure, _ := strings.Cut(strings.TrimPrefix(t.Refused.Error(), fault.ErrInvalid.Error()+": "), "; ")
		if cure == "" {
			cure = "check its name and the user's privileges, and change the table or keep it out of CADS"
		}
		r.Fail(subject, fact, cure)
		return
	}
	if len(t.Denied) > 0 {
		r.Fail(subject, "the user may not "+strings.Join(t.Denied, ", "), "grant that; until then, buffered writes wait")
	}
	if changes := drift(t.Registered, t.Present); len(changes) > 0 {
		r.Fail(subject, "since it was declared, "+strings.Join(changes, ", "), "flush, and restart the applications so that they declare it again")
	}
	if t.Present.HasUnique {
		r.Warn(subject, "it has a secondary unique index, so inserts and changes of those columns wait for the store",
			"accept that, or declare it with BufferUnique() and deal with duplicates as rejections")
	}
	if t.PerRecord && (len(t.Present.Parents) > 0 || t.Present.Referenced) {
		r.Warn(subject, "it is PerRecord() and takes part in a foreign key, so valid writes can arrive out of order and be rejected",
			"declare it without PerRecord()")
	} else if len(t.Present.Parents) > 0 {
		r.Warn(subject, "it has a foreign key, which is checked only after the acknowledgement", "read the parent in the child's session")
	}
	if len(*r) == before {
		r.Pass(subject, "no hazard")
	}
}

// drift lists the changes of schema that make a description wrong. A column that inserts can leave
// out is not one.
func drift(registered, present *schema.Table) (changes []string) {
	if registered == nil {
		return nil
	}
	for _, old := range registered.Columns {
		switch now := present.Find(old.Name); {
		case old.Dropped:
		case now == nil:
			changes = append(changes, "column "+old.Name+" is gone")
		case now.Type != old.Type:
			changes = append(changes, "column "+old.Name+" went from "+old.Type+" to "+now.Type)
		case old.Nullable && !now.Nullable:
			changes = append(changes, "column "+old.Name+" became NOT NULL")
		case now.Least != old.Least || now.Most != old.Most || now.OpenBelow != old.OpenBelow || now.OpenAbove != old.OpenAbove:
			changes = append(changes, "the CHECK on column "+old.Name+" changed")
		case now.Unique && !old.Unique:
			changes = append(changes, "column "+old.Name+" became unique")
		case now.Foreign && !old.Foreign:
			changes = append(changes, "column "+old.Name+" gained a foreign key")
		}
	}
	for _, now := range present.Columns {
		if now.Required && registered.Find(now.Name) == nil {
			changes = append(changes, "column "+now.Name+" was added with no default")
		}
	}
	if !slices.EqualFunc(registered.Key, present.Key, func(a, b schema.ColumnID) bool { return registered.Columns[a].Name == present.Columns[b].Name }) {
		changes = append(changes, "the primary key changed")
	}
	return changes
}

// Tables returns the namespace's tables, and then the others that are named. registered gives
// each in turn, and nil after the last.
func Tables(layout *schema.Layout, others []string, registered func(schema.TableID) (*schema.Table, error)) (tables []Table, err error) {
	for id := schema.TableID(1); ; id++ {
		t, err := registered(id)
		if err != nil {
			return nil, err
		} else if t == nil {
			break
		}
		tables = append(tables, Table{Name: t.Name.String(), Registered: t, PerRecord: layout.Designs[id].PerRecord})
	}
	for _, name := range others {
		if !slices.ContainsFunc(tables, func(t Table) bool { return t.Name == name || t.Registered != nil && t.Registered.Name.Table == name }) {
			tables = append(tables, Table{Name: name})
		}
	}
	return tables, nil
}
