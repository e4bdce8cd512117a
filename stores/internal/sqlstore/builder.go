package sqlstore

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// QuoteWith quotes an identifier with a quote character.
func QuoteWith(quote, name string) string {
	return quote + strings.ReplaceAll(name, quote, quote+quote) + quote
}

// A builder writes one statement on one table, and collects its arguments.
type builder struct {
	*conn
	table *schema.Table
	text  strings.Builder
	bound []any
	// argsOnly skips the text, when it would be the same as last time.
	argsOnly bool
	// inline writes integers into the text.
	inline bool
	err    error
}

func (b *builder) quote(name string) string { return QuoteWith(b.syntax.Quote, name) }

func (b *builder) tableName() string {
	if name := b.table.Name; name.Schema != "" {
		return b.quote(name.Schema) + "." + b.quote(name.Table)
	}
	return b.quote(b.table.Name.Table)
}

func (b *builder) write(parts ...string) {
	if b.argsOnly {
		return
	}
	for _, part := range parts {
		b.text.WriteString(part)
	}
}

// list writes n items with a separator between them.
func (b *builder) list(n int, separator string, item func(i int)) {
	for i := range n {
		if i > 0 {
			b.write(separator)
		}
		item(i)
	}
}

func (b *builder) placeholder(arg any) {
	if n, ok := arg.(int64); ok && b.inline {
		b.write(strconv.FormatInt(n, 10))
		return
	}
	if b.bound = append(b.bound, arg); b.argsOnly {
		return
	}
	if b.syntax.Numbered {
		b.write("$", strconv.Itoa(len(b.bound)))
	} else {
		b.write("?")
	}
}

func (b *builder) bind(c *schema.Column, v wire.Field) {
	var arg any
	if !v.Null {
		var err error
		if arg, err = b.dialect.Arg(c, v.Text); err != nil {
			b.err = fmt.Errorf("%w: column %q: the buffered value is not of type %s", backend.ErrRefused, c.Name, c.Type)
		}
	}
	if b.argsOnly {
		b.placeholder(arg)
		return
	}
	before, after := b.dialect.Param(c, v.Inc)
	b.write(before)
	b.placeholder(arg)
	b.write(after)
}

func (b *builder) bindKey(c *schema.Column, part string) {
	b.bind(c, wire.Field{Value: schema.Value{Text: part}})
}

func (b *builder) key(row schema.RowID) []string {
	key := row.Key()
	if len(key) != len(b.table.Key) {
		b.err = fmt.Errorf("%w: a buffered key does not fit the primary key of table %q", backend.ErrRefused, b.table.Name.Table)
		return make([]string, len(b.table.Key))
	}
	return key
}

// match writes the condition for one row.
func (b *builder) match(prefix string, row schema.RowID) {
	key := b.key(row)
	b.list(len(key), " AND ", func(i int) {
		c := b.table.Columns[b.table.Key[i]]
		if !b.argsOnly {
			b.write(prefix, b.quote(c.Name), " = ")
		}
		b.bindKey(c, key[i])
	})
}

// matchAny writes the condition for a set of rows.
func (b *builder) matchAny(prefix string, n int, row func(i int) schema.RowID) {
	if b.nests() {
		b.matchNested(prefix, b.leaves(n, row), 0)
		return
	}
	if len(b.table.Key) > 1 || n == 1 {
		b.write("(")
		b.list(n, " OR ", func(i int) { b.match(prefix, row(i)) })
	} else {
		c := b.table.Columns[b.table.Key[0]]
		b.write(prefix, b.quote(c.Name), " IN (")
		b.list(n, ", ", func(i int) { b.bindKey(c, b.key(row(i))[0]) })
	}
	b.write(")")
}
