package sqlstore

import (
	"fmt"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// statement writes the SQL for one operation on some rows, which have the same columns.
func (b *builder) statement(op wire.Op, rows []backend.Row) {
	switch op {
	case wire.Insert, wire.Put:
		b.insert(rows, op == wire.Put)
	case wire.Update:
		b.update(rows)
	default:
		b.write("DELETE FROM ", b.tableName())
		b.where(rows)
	}
}

func (b *builder) where(rows []backend.Row) {
	b.write(" WHERE ")
	b.matchAny("", len(rows), func(i int) schema.RowID { return rows[i].ID })
}

func (b *builder) insert(rows []backend.Row, replace bool) {
	var key, others []string
	fields := rows[0].Fields
	b.write(b.syntax.Insert, " ", b.tableName(), " (")
	b.list(len(fields), ", ", func(i int) {
		name := b.quote(b.table.Columns[fields[i].Column].Name)
		if b.write(name); b.table.IsKey(fields[i].Column) {
			key = append(key, name)
		} else {
			others = append(others, name)
		}
	})
	if len(key) != len(b.table.Key) {
		b.err = fmt.Errorf("%w: a buffered row lacks part of its key", backend.ErrRefused)
		return
	}
	b.write(") ", b.syntax.Values, " ")
	b.list(len(rows), ", ", func(i int) {
		b.write("(")
		b.list(len(fields), ", ", func(j int) { b.bind(b.table.Columns[fields[j].Column], rows[i].Fields[j]) })
		b.write(")")
	})
	if replace {
		b.write(" ", b.dialect.OnConflict(b.table, key, others))
	}
}

func (b *builder) update(rows []backend.Row) {
	fields := rows[0].Fields
	var leaves []leaf
	if b.nests() {
		leaves = b.leaves(len(rows), func(i int) schema.RowID { return rows[i].ID })
	}
	b.write(b.syntax.Update, " ", b.tableName(), b.syntax.ByKey, " SET ")
	b.list(len(fields), ", ", func(j int) {
		c := b.table.Columns[fields[j].Column]
		var before, after string
		if fields[j].Inc {
			before, after = b.dialect.Sum(c, b.quote(c.Name))
		}
		b.write(b.quote(c.Name), " = ", before)
		switch {
		case len(rows) == 1:
			b.bind(c, fields[j])
		case leaves != nil:
			b.chooseNested(c, leaves, 0, func(place int) wire.Field { return rows[place].Fields[j] })
		default:
			b.write("CASE")
			for _, row := range rows {
				b.write(" WHEN ")
				b.match("", row.ID)
				b.write(" THEN ")
				b.bind(c, row.Fields[j])
			}
			b.write(" END")
		}
		b.write(after)
	})
	b.where(rows)
}

// StandardOnConflict is the OnConflict of PostgreSQL and SQLite.
func StandardOnConflict(key, columns []string) string {
	clause := "ON CONFLICT (" + Joined(key, ", ", "%s") + ") DO "
	if len(columns) == 0 {
		return clause + "NOTHING"
	}
	return clause + "UPDATE SET " + Joined(columns, ", ", "%[1]s = excluded.%[1]s")
}

// Joined formats each name, and joins the results.
func Joined(names []string, separator, format string) string {
	var text []byte
	for i, name := range names {
		if i > 0 {
			text = append(text, separator...)
		}
		text = fmt.Appendf(text, format, name)
	}
	return string(text)
}
