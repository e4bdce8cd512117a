package bgt

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// merge turns sessions into as few statements as leave the store the same.
//
// Every write gets a level, and levels run in order. A write is folded into the
// last one on its row where that is safe, and otherwise takes the lowest level that
// keeps it after all that it may depend on. The writes of one level that have the
// same table, operation and columns make one statement.
func merge(ctx context.Context, tables *catalog.Catalog, sessions []wire.Session) ([]backend.Statement, error) {
	m := newMerger(nil, len(sessions))
	err := eachWrite(ctx, tables, sessions, m.add)
	return m.statements(), err
}

// unmerged turns each change into a statement of its own.
func unmerged(ctx context.Context, tables *catalog.Catalog, sessions []wire.Session) ([]backend.Statement, error) {
	var statements []backend.Statement
	err := eachWrite(ctx, tables, sessions, func(w write) {
		w.Fields = slices.Clone(w.Fields)
		statements = append(statements, backend.Statement{Table: w.table, Named: w.named, Op: w.op, Rows: []backend.Row{w.Row}})
	})
	return statements, err
}

// A write is one or more changes to a row, or a run of a named statement.
type write struct {
	backend.Row
	table *schema.Table
	named *schema.Statement
	op    wire.Op
	level int

	earlier *write // on the same row
	dropped bool
}

// eachWrite checks each change against its table and hands it on. The fields are
// valid only until the next call.
func eachWrite(ctx context.Context, tables *catalog.Catalog, sessions []wire.Session, fn func(write)) (err error) {
	var w write
	for _, s := range sessions {
		if s.Damaged {
			return fmt.Errorf("%w: %w", backend.ErrRefused, wire.ErrDamaged)
		}
		for _, c := range s.Changes {
			if !c.Op.Stored() || c.Op == wire.Update && c.Fields == "" {
				continue
			}
			if c.Op == wire.Exec {
				named, err := tables.Statement(ctx, c.Row.Family())
				if err != nil {
					return err
				}
				arguments := c.Fields.List()
				if named.Arguments != nil && len(arguments) != *named.Arguments { // a driver's own error would pass for an outage
					return fmt.Errorf("%w: statement %q: %w", backend.ErrRefused, named.Name, wire.ErrDamaged)
				}
				fn(write{Row: backend.Row{Fields: arguments}, named: named, op: c.Op})
				continue
			}
			if id := c.Row.Table(); w.table == nil || w.table.ID != id {
				if w.table, err = tables.Table(ctx, id); err != nil {
					return err
				} else if w.table == nil {
					return fmt.Errorf("%w: no table is registered with the id %d", backend.ErrRefused, id)
				}
			}
			w.op, w.ID, w.Fields = c.Op, c.Row, w.Fields[:0]
			for f := range c.Fields.All() {
				column := w.table.Column(f.Column)
				// Fields are in order unless they are damaged, and then one of them steps back.
				disordered := len(w.Fields) > 0 && f.Column <= w.Fields[len(w.Fields)-1].Column
				if column == nil || column.Dropped || column.Unusable != "" || disordered || f.Inc && (c.Op != wire.Update || f.Null) {
					return fmt.Errorf("%w: table %q has no column %d that takes this write", backend.ErrRefused, w.table.Name.Table, f.Column)
				}
				w.Fields = append(w.Fields, f)
			}
			fn(w)
		}
	}
	return nil
}

// An effect is what a write can mean to rows other than its own.
type effect int

const (
	// none touches no key, so it is ordered only against its own row.
	none effect = iota
	// leaving removes a row that only points at others. It need only precede their removal.
	leaving
	// adding can take a unique value or point at a parent, but frees neither. It
	// follows what frees, and the adding of its parents.
	adding
	// freeing can give up a unique value or remove a row that others point at, through
	// cascades too. It keeps its place among all writes that have an effect.
	freeing
)

func (w *write) effect() effect {
	t := w.table
	switch {
	case !t.HasUnique && !t.Referenced && len(t.Parents) == 0:
		return none
	case w.op == wire.Delete && !t.HasUnique && !t.Referenced:
		return leaving
	case w.op == wire.Delete:
		return freeing
	case w.op == wire.Insert:
		return adding
	}
	e := none
	if w.op == wire.Put {
		e = adding
	}
	for _, f := range w.Fields {
		if c := t.Columns[f.Column]; c.Unique {
			return freeing
		} else if c.Foreign {
			e = adding
		}
	}
	return e
}

type merger struct {
	writes []*write
	last   map[schema.RowID]*write

	freed   *write              // the last freeing write
	added   map[schema.Name]int // the highest level of an adding write, by table
	highest int                 // the highest level of any write with an effect

	// For named statements. Names are in lower case.
	earlier   []backend.Statement // those before the last cut
	appended  *write              // the last run of one
	fenced    bool                // nothing may be merged across that
	into      map[string]bool     // the tables that they insert into
	concerned map[string]bool     // the tables of the other writes, and their parents
	followed  []*schema.Table     // those that are known to leave the tables in into alone
}

func newMerger(earlier []backend.Statement, rows int) *merger {
	return &merger{
		last: make(map[schema.RowID]*write, rows), added: map[schema.Name]int{},
		earlier: earlier, into: map[string]bool{}, concerned: map[string]bool{},
	}
}

func (m *merger) add(w write) {
	if w.named != nil {
		m.addNamed(w)
		return
	}
	m.follow(w.table)
	earlier, effect := m.last[w.ID], w.effect()
	switch {
	case effect == none && w.op == wire.Delete:
		// Nothing else can have noticed the row, so only its removal counts.
		for ; earlier != nil; earlier = earlier.earlier {
			earlier.dropped = true
		}
	case effect == adding:
		if m.freed != nil {
			w.level = m.freed.level + 1
		}
		for _, parent := range w.table.Parents {
			if level, ok := m.added[parent]; ok {
				w.level = max(w.level, level+1)
			}
		}
	case effect == freeing:
		if w.level = m.highest + 1; m.extendsFreed(&w) {
			w.level--
		}
		if m.appended != nil {
			w.level = max(w.level, m.appended.level+1)
		}
	}

	if earlier != nil && effect != freeing && earlier.level >= w.level && earlier.absorb(&w) {
		m.place(earlier, effect)
		return
	}
	kept := w
	kept.Fields, kept.earlier = slices.Clone(w.Fields), earlier
	if earlier != nil {
		kept.level = max(w.level, earlier.level+1)
	}
	m.writes, m.last[w.ID] = append(m.writes, &kept), &kept
	m.place(&kept, effect)
}

// extendsFreed reports whether a freeing write can be the next row of the statement
// before it. The stores take the rows of an upsert in order, and deletes from one
// table cannot matter to each other unless it refers to itself.
func (m *merger) extendsFreed(w *write) bool {
	f := m.freed
	return f != nil && f.level == m.highest && f.table == w.table && f.op == w.op && w.op != wire.Update &&
		!slices.Contains(w.table.Parents, w.table.Name) &&
		slices.EqualFunc(f.Fields, w.Fields, func(a, b wire.Field) bool { return a.Column == b.Column })
}

func (m *merger) place(w *write, e effect) {
	if e == none {
		return
	}
	m.highest = max(m.highest, w.level)
	if e == freeing {
		m.freed = w
	}
	if w.op != wire.Delete {
		m.added[w.table.Name] = max(m.added[w.table.Name], w.level)
	}
}

// absorb folds the next write on the same row into w, if one write can do for both.
func (w *write) absorb(next *write) bool {
	if w.op == wire.Delete || next.op == wire.Delete || next.op == wire.Insert || w.table != next.table {
		return false
	}
	if limit := w.table.MaxRowBytes; limit > 0 && w.Size()+next.Size() > limit {
		return false
	}
	// Check first, so that w is unchanged if it cannot be done.
	for i, f := range next.Fields {
		at := indexNear(w.Fields, i, f.Column)
		switch {
		case at < 0 && w.op != wire.Update: // the column's default is not known here
			return false
		case at >= 0 && f.Inc:
			if _, ok := w.sum(w.Fields[at], f.Text); !ok {
				return false
			}
		}
	}
	for i, f := range next.Fields {
		switch at := indexNear(w.Fields, i, f.Column); {
		case w.table.IsKey(f.Column): // w names the row already, perhaps by an earlier spelling
		case at < 0:
			w.Fields = append(w.Fields, f)
		case f.Inc:
			w.Fields[at].Text, _ = w.sum(w.Fields[at], f.Text)
		default:
			w.Fields[at] = f
		}
	}
	return true
}

// indexNear finds a column's field, which is usually at the same place in both writes.
func indexNear(fields []wire.Field, guess int, column schema.ColumnID) int {
	if guess < len(fields) && fields[guess].Column == column {
		return guess
	}
	return wire.IndexOf(fields, column)
}

func (w *write) sum(f wire.Field, delta string) (string, bool) {
	column := w.table.Columns[f.Column]
	if f.Inc {
		return column.AddDeltas(f.Text, delta)
	}
	sum, err := column.Add(f.Value, delta)
	return sum, err == nil
}

func (m *merger) statements() []backend.Statement {
	type shape struct {
		level   int
		table   *schema.Table
		named   *schema.Statement
		op      wire.Op
		columns string
	}
	slices.SortStableFunc(m.writes, func(a, b *write) int { return cmp.Compare(a.level, b.level) })
	statements := m.earlier
	var columns []byte
	index := map[shape]int{}
	for _, w := range m.writes {
		if w.dropped {
			continue
		}
		if w.op == wire.Update {
			wire.SortFields(w.Fields)
		}
		columns = columns[:0]
		for _, f := range w.Fields {
			columns = wire.AppendField(columns, wire.Field{Column: f.Column, Inc: f.Inc})
		}
		i, ok := index[shape{w.level, w.table, w.named, w.op, string(columns)}]
		if !ok {
			i = len(statements)
			index[shape{w.level, w.table, w.named, w.op, string(columns)}] = i
			statements = append(statements, backend.Statement{Table: w.table, Named: w.named, Op: w.op})
		}
		statements[i].Rows = append(statements[i].Rows, w.Row)
	}
	for _, s := range statements[len(m.earlier):] {
		// Key order is kinder to the store's index. Only a unique value can be handed from
		// one row of a statement to the next, and only a counter shows their order.
		if t := s.Table; t != nil && !t.HasUnique && !slices.ContainsFunc(t.Columns, func(c *schema.Column) bool { return c.Counts() && !t.IsKey(c.ID) }) {
			slices.SortFunc(s.Rows, func(a, b backend.Row) int { return cmp.Compare(a.ID, b.ID) })
		}
	}
	return statements
}
