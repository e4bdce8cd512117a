package binding

import (
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// An Assignment is one Set or Inc, as the application gave it.
type Assignment struct {
	Column string
	Inc    bool
	Value  any
}

// A Write is a change that is checked as far as it can be without its row.
type Write struct {
	wire.Change
	// Limits has, for each increment in order, the bound that it moves toward.
	Limits []string
	// NeedsRow means that only Resolve can make it fit for the queue.
	NeedsRow bool
}

// Update builds the update of a row.
func (s *Shape) Update(id schema.RowID, assignments []Assignment) (Write, error) {
	var w Write
	var buffer [4]wire.Field
	list := buffer[:0]
	for _, a := range assignments {
		f, err := s.assignable(a.Column)
		next := wire.Field{Inc: a.Inc}
		if err == nil && a.Inc {
			next.Text, err = f.delta(a.Value)
		} else if err == nil {
			next.Value, err = f.value(a.Value)
		}
		if err != nil {
			return w, s.Table.Invalid(a.Column, err)
		}
		next.Column = f.column.ID
		// A column that is named twice takes its steps in order, which needs the row.
		w.NeedsRow = w.NeedsRow || wire.IndexOf(list, next.Column) >= 0 || a.Inc && !f.buffers(next.Text)
		list = append(list, next)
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

// Resolve runs a write against its row, which covers the struct's columns. It
// returns the write in a form that needs no row, and the row afterwards.
func (s *Shape) Resolve(w Write, row wire.Row) (Write, wire.Row, error) {
	if w.NeedsRow && w.Op == wire.Put {
		if row.Exists {
			w = s.AsUpdate(w.Change)
		} else if err := s.CanInsert(); err != nil {
			return w, row, err
		} else {
			w.Op, w.NeedsRow = wire.Insert, false
		}
	}
	after, err := row.Apply(s.Table, w.Change)
	if err != nil || w.Op != wire.Update {
		return w, after, err
	}
	var results []wire.Field
	for change := range w.Fields.All() {
		result, _ := after.Fields.Find(change.Column)
		if f := s.byID[change.Column]; change.Inc {
			if err := f.readable(result.Value); err != nil {
				return w, row, s.Table.Invalid(f.column.Name, err)
			}
		}
		if w.NeedsRow && wire.IndexOf(results, change.Column) < 0 {
			results = append(results, result)
		}
	}
	if w.NeedsRow {
		w = Write{Change: wire.Change{Op: wire.Update, Row: w.Row, Fields: wire.EncodeFields(results)}}
	}
	return w, after, nil
}
