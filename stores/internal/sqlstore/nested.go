package sqlstore

import (
	"cmp"
	"slices"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// MySQL tests each row that it finds against every term of an OR, and every WHEN of a CASE. So
// for a key of several integers, the rows that share its first parts are named under those once.
// The text then depends on the keys, which costs nothing where integers are inlined anyway.

// nests reports whether the table's rows are named that way.
func (b *builder) nests() bool {
	return b.syntax.Inline && len(b.table.Key) > 1 &&
		!slices.ContainsFunc(b.table.Key, func(id schema.ColumnID) bool { return b.table.Columns[id].Kind != schema.Int })
}

// A leaf is a row's key, and its place in the statement.
type leaf struct {
	id    schema.RowID
	key   []string
	place int
}

// leaves puts the rows that share the first parts of their keys side by side.
func (b *builder) leaves(n int, row func(i int) schema.RowID) []leaf {
	leaves := make([]leaf, n)
	for i := range leaves {
		leaves[i] = leaf{row(i), b.key(row(i)), i}
	}
	slices.SortFunc(leaves, func(x, y leaf) int { return cmp.Compare(x.id, y.id) })
	return leaves
}

// branches splits leaves by one part of their keys.
func branches(leaves []leaf, part int) (split [][]leaf) {
	for len(leaves) > 0 {
		n := 1
		for n < len(leaves) && leaves[n].key[part] == leaves[0].key[part] {
			n++
		}
		split, leaves = append(split, leaves[:n]), leaves[n:]
	}
	return split
}

// matchNested writes the condition for rows whose keys are equal before a part.
func (b *builder) matchNested(prefix string, leaves []leaf, part int) {
	c := b.table.Columns[b.table.Key[part]]
	name := prefix + b.quote(c.Name)
	if part == len(b.table.Key)-1 {
		b.write(name, " IN (")
		b.list(len(leaves), ", ", func(i int) { b.bindKey(c, leaves[i].key[part]) })
	} else {
		split := branches(leaves, part)
		b.write("(")
		b.list(len(split), " OR ", func(i int) {
			b.write(name, " = ")
			b.bindKey(c, split[i][0].key[part])
			b.write(" AND ")
			b.matchNested(prefix, split[i], part+1)
		})
	}
	b.write(")")
}

// chooseNested writes the expression that gives each of those rows its value for a column.
func (b *builder) chooseNested(c *schema.Column, leaves []leaf, part int, value func(place int) wire.Field) {
	first := value(leaves[0].place)
	if part == len(b.table.Key) || !slices.ContainsFunc(leaves[1:], func(l leaf) bool { return value(l.place) != first }) {
		b.bind(c, first)
		return
	}
	split := branches(leaves, part)
	if len(split) == 1 {
		b.chooseNested(c, leaves, part+1, value)
		return
	}
	key := b.table.Columns[b.table.Key[part]]
	b.write("CASE ", b.quote(key.Name))
	for _, branch := range split {
		b.write(" WHEN ")
		b.bindKey(key, branch[0].key[part])
		b.write(" THEN ")
		b.chooseNested(c, branch, part+1, value)
	}
	b.write(" END")
}
