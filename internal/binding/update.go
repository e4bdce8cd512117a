package binding

import (
	"errors"
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A Verb is a kind of change: a row of the paper's Table 2.
type Verb int

// The verbs.
const (
	Set Verb = iota
	Unset
	Inc
	AddToSet
	Push
	Pull
)

// An Assignment is one change, as the application gave it.
type Assignment struct {
	// Column may go on, in a document, with a dot and the path to a nested field.
	Column string
	Verb   Verb
	Value  any
}

// An Edit works out a column's new value from its old one.
type Edit func(before schema.Value) (schema.Value, error)

// A Write is a change that is checked as far as it can be without its row.
type Write struct {
	wire.Change
	// Limits has, for each increment in order, the bound that it moves toward.
	Limits []string
	// NeedsRow means that only Resolve can make it fit for the queue. Until then the fields
	// of an update tell its columns, but not their values.
	NeedsRow bool

	steps []step // of an update that needs its row
}

// A step is one assignment, checked: a value, an increment or, if edit is set, that.
type step struct {
	wire.Field
	edit Edit
}

// blindRoom is how much a document may grow by writes that do not look at it. Its
// MaxRowBytes is further than that below the store's limit.
const blindRoom = 3 << 20

// Update builds the update of a row.
func (s *Shape) Update(id schema.RowID, assignments []Assignment) (Write, error) {
	var w Write
	var fieldBuffer [4]wire.Field
	var stepBuffer [4]step
	list, steps := fieldBuffer[:0], stepBuffer[:0]
	for _, a := range assignments {
		next, err := s.step(a)
		if err != nil {
			return w, s.Table.Invalid(a.Column, err)
		}
		// A column that is named twice takes its steps in order, which needs the row.
		w.NeedsRow = w.NeedsRow || next.edit != nil || wire.IndexOf(list, next.Column) >= 0 ||
			next.Inc && !s.byID[next.Column].buffers(next.Text) || s.Table.Schemaless && len(next.Text) > blindRoom/len(s.Table.Columns)
		list, steps = append(list, next.Field), append(steps, next)
	}
	if w.NeedsRow {
		w.steps = append(w.steps, steps...)
	}
	wire.SortFields(list)
	for _, f := range list {
		if f.Inc && !w.NeedsRow {
			if limit := s.byID[f.Column].limit(f.Text); w.Limits == nil {
				w.Limits = limit
			} else {
				w.Limits = append(w.Limits, limit...)
			}
		}
	}
	var err error
	w.Change, err = s.change(wire.Update, id, list)
	return w, err
}

func (s *Shape) step(a Assignment) (next step, err error) {
	name, path := a.Column, []string(nil)
	if s.Table.Schemaless && strings.Contains(name, ".") {
		path = strings.Split(name, ".")
		name, path = path[0], path[1:]
	}
	f, err := s.assignable(name)
	if err != nil {
		return next, err
	}
	next.Column = f.column.ID
	switch {
	case a.Verb == Inc && path == nil && (f.mapped == nil || f.limits != nil):
		next.Inc = true
		next.Text, err = f.delta(a.Value)
	case f.mapped != nil:
		next.edit, err = f.mapped.Edit(a.Verb, path, a.Value)
		if err == nil && path == nil && (a.Verb == Set || a.Verb == Unset) { // the old value plays no part
			next.Value, err = next.edit(schema.Null)
			next.edit = nil
		}
	case a.Verb == Set:
		next.Value, err = f.value(a.Value)
	case a.Verb == Unset:
		next.Value, err = f.value(nil)
	default:
		next.edit, err = f.arrayEdit(a.Verb, a.Value)
	}
	return next, err
}

func (s *Shape) assignable(name string) (*field, error) {
	f := s.byName[name]
	if f == nil {
		column := s.Table.Find(name)
		if column == nil {
			return nil, errors.New("unknown column")
		}
		if f = s.byID[column.ID]; f == nil {
			return nil, errors.New("unknown column: the table has it, but the struct leaves it out")
		}
	}
	if s.Table.IsKey(f.column.ID) {
		return nil, errors.New("a key cannot be updated; delete the row and insert another")
	}
	return f, nil
}

func (f *field) buffers(delta string) bool { return f.limits != nil && f.column.Binds(delta) }

// limit returns the bound that a delta moves toward, as a list that is safe to append to.
func (f *field) limit(delta string) []string {
	if delta[0] == '-' {
		return f.limits[0:1:1]
	}
	return f.limits[1:2:2]
}

// Put wraps an encoded Put. It cannot be buffered blindly if the store might
// refuse it as an insert, or if an existing row may spell its key differently.
func (s *Shape) Put(c wire.Change) Write {
	return Write{Change: c, NeedsRow: s.missing != nil || s.upsertDiffers || s.Table.FoldsKey()}
}

// AsUpdate returns what a Put amounts to if its row exists.
func (s *Shape) AsUpdate(put wire.Change) Write {
	list := slices.DeleteFunc(put.Fields.List(), func(f wire.Field) bool { return s.Table.IsKey(f.Column) })
	return Write{Change: wire.Change{Op: wire.Update, Row: put.Row, Fields: wire.EncodeFields(list)}}
}
