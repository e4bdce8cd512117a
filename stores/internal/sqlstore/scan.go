package sqlstore

import (
	"context"
	"strconv"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

func (c *conn) Scan(ctx context.Context, scan backend.Scan) (rows []wire.Fields, err error) {
	t, order := scan.Table, scan.Order
	columns, values, dest := make([]*schema.Column, len(order)), make([]any, len(order)), make([]any, len(order))
	b := builder{conn: c, table: t, inline: c.syntax.Inline}
	b.write("SELECT ")
	b.list(len(order), ", ", func(i int) {
		columns[i], dest[i] = t.Columns[order[i].Column], &values[i]
		b.write(c.dialect.Select(columns[i], "t."+b.quote(columns[i].Name)))
	})
	b.write(" FROM ", b.tableName(), " t WHERE 1 = 1")
	for _, f := range scan.Where {
		columns = append(columns, t.Columns[f.Column])
		b.write(" AND ")
		b.compare(schema.Order{Column: f.Column}, "=", f.Value)
	}
	b.from(scan)
	b.write(" ORDER BY ")
	b.list(len(order), ", ", func(i int) {
		if b.write(b.sorted(order[i])); order[i].Desc {
			b.write(" DESC")
		}
	})
	b.write(" LIMIT ", strconv.Itoa(scan.Limit))
	if b.err != nil {
		return nil, b.err
	}

	fields := make([]wire.Field, len(order))
	err = c.read(ctx, columns, func(s *Session) error {
		rows = nil
		return s.query(ctx, b.text.String(), b.bound, dest, func() error {
			for i, value := range values {
				fields[i] = wire.Field{Column: columns[i].ID, Value: columns[i].FromStore(value)}
			}
			rows = append(rows, wire.EncodeFields(fields))
			return nil
		})
	})
	return rows, err
}

// sorted returns the expression that a term of an order sorts by.
func (b *builder) sorted(o schema.Order) string {
	expression, _ := b.compared(o.Column)
	if o.Bytewise {
		before, after := b.dialect.Bytewise()
		return before + expression + after
	}
	return expression
}

func (b *builder) compared(id schema.ColumnID) (expression string, canonical bool) {
	c := b.table.Columns[id]
	return b.dialect.Compared(c, "t."+b.quote(c.Name), b.table.IsKey(id))
}

// compare writes a comparison of a column with a value. With NULL, it is a test for NULL.
func (b *builder) compare(o schema.Order, operator string, v schema.Value) {
	c := b.table.Columns[o.Column]
	switch _, canonical := b.compared(o.Column); {
	case v.Null:
		b.write("t.", b.quote(c.Name), " IS NULL")
	case canonical:
		b.write(b.sorted(o), " ", operator, " ")
		b.placeholder(v.Text)
	case o.Bytewise:
		before, after := b.dialect.Bytewise()
		b.write(b.sorted(o), " ", operator, " ", before)
		b.placeholder(v.Text)
		b.write(after)
	default:
		b.write(b.sorted(o), " ", operator, " ")
		b.bind(c, wire.Field{Value: v})
	}
}

// from writes the condition that leaves out the rows before a scan's start.
func (b *builder) from(scan backend.Scan) {
	if len(scan.From) == 0 {
		return
	}
	if len(scan.From) > 1 { // says nothing new, but lets the store start in the middle of an index
		b.write(" AND ")
		b.beyond(scan.Order[0], scan.From[0], true)
	}
	b.write(" AND (")
	b.list(len(scan.From), " OR ", func(i int) {
		for j := range i {
			b.compare(scan.Order[j], "=", scan.From[j])
			b.write(" AND ")
		}
		b.beyond(scan.Order[i], scan.From[i], i == len(scan.From)-1 && !scan.After)
	})
	b.write(")")
}

// beyond writes the condition that a column comes after a value, or also equals it.
func (b *builder) beyond(o schema.Order, v schema.Value, orEqual bool) {
	c := b.table.Columns[o.Column]
	nullsFollow, name := c.NullsLast != o.Desc, "t."+b.quote(c.Name)
	switch {
	case v.Null && nullsFollow && orEqual:
		b.write(name, " IS NULL")
	case v.Null && nullsFollow:
		b.write("1 = 0")
	case v.Null && orEqual:
		b.write("1 = 1")
	case v.Null:
		b.write(name, " IS NOT NULL")
	default:
		operator := ">"
		if o.Desc {
			operator = "<"
		}
		if orEqual {
			operator += "="
		}
		b.write("(")
		if b.compare(o, operator, v); nullsFollow && c.Nullable {
			b.write(" OR ", name, " IS NULL")
		}
		b.write(")")
	}
}
