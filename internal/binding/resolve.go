package binding

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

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
	if w.Op == wire.Update {
		var err error
		if w, err = s.resolveUpdate(w, row); err != nil {
			return w, row, err
		}
	}
	after, err := row.Apply(s.Table, w.Change)
	if err == nil && s.Table.Schemaless && w.Fields != "" && len(after.Fields) > len(row.Fields) {
		if err := s.checkSize(len(after.Fields), w.Fields.List()); err != nil {
			return w, row, err
		}
	}
	return w, after, err
}

// resolveUpdate takes an update's steps. If Redis and the store can take them too, the
// update stays as it is. Otherwise it becomes their results.
func (s *Shape) resolveUpdate(w Write, row wire.Row) (Write, error) {
	if !row.Exists {
		return w, fault.ErrNotFound
	}
	steps := w.steps
	if steps == nil {
		for f := range w.Fields.All() {
			steps = append(steps, step{Field: f})
		}
	}
	results := make([]wire.Field, 0, len(steps))
	for _, next := range steps {
		at := wire.IndexOf(results, next.Column)
		if at < 0 {
			before, _ := row.Fields.Find(next.Column)
			at, results = len(results), append(results, wire.Field{Column: next.Column, Value: before.Value})
		}
		f, before := s.byID[next.Column], results[at].Value
		w.NeedsRow = w.NeedsRow || next.Inc && f.isForeign(before)
		var err error
		if results[at].Value, err = f.take(next, before); err != nil {
			return w, s.Table.Invalid(f.column.Name, err)
		}
	}
	for _, result := range results {
		incremented := slices.ContainsFunc(steps, func(next step) bool { return next.Inc && next.Column == result.Column })
		if f := s.byID[result.Column]; incremented {
			if err := f.readable(result.Value); err != nil {
				return w, s.Table.Invalid(f.column.Name, err)
			}
		}
	}
	if w.NeedsRow {
		w = Write{Change: wire.Change{Op: wire.Update, Row: w.Row, Fields: wire.EncodeFields(results)}}
	}
	return w, nil
}

func (f *field) isForeign(v schema.Value) bool {
	return f.column.Loose && strings.HasPrefix(v.Text, schema.Foreign)
}

// take returns the field's value after a step.
func (f *field) take(next step, before schema.Value) (schema.Value, error) {
	switch {
	case next.edit != nil:
		return next.edit(before)
	case !next.Inc:
		return next.Value, nil
	case !f.isForeign(before):
		sum, err := f.column.Add(before, next.Text)
		return schema.Value{Text: sum}, err
	}
	// The field is missing, or is another kind of number.
	delta, err := strconv.ParseInt(next.Text, 10, 64)
	if err != nil {
		return before, errors.New("out of range: the increment does not fit 64 bits")
	}
	add, err := f.mapped.Edit(Inc, nil, delta)
	if err != nil {
		return before, err
	}
	return add(before)
}
