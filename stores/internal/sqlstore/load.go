package sqlstore

import (
	"context"
	"encoding/hex"
	"slices"
	"strconv"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// read runs a query of these columns, in a transaction only if the pool's own
// settings would change what it returns.
func (c *conn) read(ctx context.Context, columns []*schema.Column, fn func(*Session) error) error {
	text := &schema.Column{Kind: schema.Text} // every query has the namespace in it
	if needs := c.server.NeedsBegin; needs != nil && (needs(text) || slices.ContainsFunc(columns, needs)) {
		return c.transact(ctx, fn)
	}
	return c.lend(ctx, fn)
}

// Load joins the rows to the fence, since one statement sees one snapshot.
func (c *conn) Load(ctx context.Context, of shard.ID, t *schema.Table, ids []schema.ColumnID, rows []schema.RowID) (backend.Snapshot, error) {
	var snapshot backend.Snapshot
	columns, values := make([]*schema.Column, len(ids)), make([]any, len(ids))
	dest := []any{&snapshot.Fence.Epoch, &snapshot.Fence.Seq, &snapshot.Rejected}
	b := builder{conn: c, table: t, inline: c.syntax.Inline}
	b.write("SELECT f.epoch, f.seq, f.last_rejected")
	for i, id := range ids {
		columns[i], dest = t.Columns[id], append(dest, &values[i])
		b.write(", ", c.dialect.Select(columns[i], "t."+b.quote(columns[i].Name)))
	}
	b.write(" FROM cads_applied_sessions f LEFT JOIN ", b.tableName(), " t", c.syntax.ByKey, " ON ")
	b.matchAny("t.", len(rows), func(i int) schema.RowID { return rows[i] })
	b.write(" WHERE f.queue = ", strconv.Itoa(int(of)), " AND f.namespace = ")
	if b.inline {
		b.write("x'", hex.EncodeToString([]byte(c.options.Namespace)), "'")
	} else {
		b.placeholder(c.options.Namespace)
	}
	if b.err != nil {
		return snapshot, b.err
	}

	fields, key := make([]wire.Field, len(ids)), make([]string, len(t.Key))
	collect := func() error {
		for i, column := range columns {
			fields[i] = wire.Field{Column: column.ID, Value: column.FromStore(values[i])}
			if part := slices.Index(t.Key, column.ID); part >= 0 {
				if fields[i].Null {
					return nil // the fence's row, joined to nothing
				}
				key[part] = fields[i].Text
			}
		}
		id, err := t.RowID(key)
		if err == nil && !slices.Contains(rows, id) {
			err = fault.Invalidf("table %q: the store takes two different keys for equal; give the key a binary collation", t.Name.Table)
		}
		snapshot.Rows[id] = wire.EncodeFields(fields)
		return err
	}
	err := c.read(ctx, columns, func(s *Session) error {
		snapshot.Rows = make(map[schema.RowID]wire.Fields, len(rows))
		return s.query(ctx, b.text.String(), b.bound, dest, collect)
	})
	if err == nil && snapshot.Fence.Epoch == 0 {
		err = errNoFence
	}
	return snapshot, err
}
