package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/bits"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// The most that one SQL statement carries. An update picks each row's values with
// a CASE, whose cost grows with the square of the rows.
const (
	maxRows       = 256
	maxUpdateRows = 64
	maxBytes      = 192 << 10 // within the buffer that the MySQL driver reuses
)

func (c *conn) Apply(ctx context.Context, guard backend.Guard, statements []backend.Statement) error {
	failpoint.Hit(failpoint.BeforeBegin)
	err := c.transact(ctx, func(s *Session) error {
		if err := c.pass(ctx, s, guard); err != nil {
			return err
		}
		failpoint.Hit(failpoint.AfterFence)
		broken, err := s.countBroken(ctx, guard)
		if err != nil {
			return err
		}
		for _, st := range statements {
			if st.Op == wire.Exec {
				if err := s.run(ctx, st); err != nil {
					return fmt.Errorf("statement %q: %w", st.Named.Name, err)
				}
			} else if err := s.apply(ctx, st); err != nil {
				return fmt.Errorf("table %q: %w", st.Table.Name.Table, err)
			}
		}
		if backend.IsTrial(guard) {
			return s.endTrial(ctx, guard, broken)
		}
		failpoint.Hit(failpoint.BeforeCommit)
		return nil
	})
	if errors.Is(err, backend.ErrTried) {
		return nil
	} else if err == nil {
		failpoint.Hit(failpoint.AfterCommit)
	}
	return err
}

// countBroken counts, in a trial, the rows whose foreign keys do not hold.
func (s *Session) countBroken(ctx context.Context, guard backend.Guard) (n int64, err error) {
	if count := s.store.syntax.CountBroken; count != "" && backend.IsTrial(guard) {
		err = s.Query(ctx, count, nil, []any{&n}, nil)
	}
	return n, err
}

// endTrial makes the checks that COMMIT would, and has the transaction rolled back.
func (s *Session) endTrial(ctx context.Context, guard backend.Guard, brokenBefore int64) error {
	broken, err := s.countBroken(ctx, guard)
	if broken > brokenBefore {
		return fmt.Errorf("%w: a deferred foreign key does not hold", backend.ErrRefused)
	} else if check := s.store.syntax.CheckDeferred; check != "" {
		_, err = s.Exec(ctx, check)
	}
	return cmp.Or(err, backend.ErrTried)
}

// apply sends a statement in pieces. Pieces of the same size share their text, and
// one prepared statement.
func (s *Session) apply(ctx context.Context, st backend.Statement) error {
	var prepared *sql.Stmt
	unprepare := func() {
		if prepared != nil {
			_ = prepared.Close() // a failure here shows in the next statement
			prepared = nil
		}
	}
	defer unprepare()

	b := builder{conn: s.store, table: st.Table}
	b.inline = b.nests() && (st.Op == wire.Update || st.Op == wire.Delete)
	for rest, lastSize := st.Rows, 0; len(rest) > 0; {
		rows := rest[:s.store.pieceSize(st, rest)]
		rest = rest[len(rows):]
		if b.bound, b.argsOnly = b.bound[:0], len(rows) == lastSize && !b.inline; !b.argsOnly {
			b.text.Reset()
			unprepare()
		}
		lastSize = len(rows)
		if b.statement(st.Op, rows); b.err != nil {
			return b.err
		}

		var err error
		if prepared == nil && s.store.syntax.Prepare && !b.inline && len(rest) >= len(rows) {
			if prepared, err = s.prepare(ctx, b.text.String()); err != nil {
				return err
			}
		}
		affected, err := s.exec(ctx, b.text.String(), prepared, b.bound)
		if err == nil && st.Op == wire.Update && affected < int64(len(rows)) {
			err = s.checkAllExist(ctx, st.Table, rows)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) pieceSize(st backend.Statement, rows []backend.Row) int {
	fields, key := len(rows[0].Fields), len(st.Table.Key)
	limit, params, keyUses := maxRows, max(fields, key), 1
	if st.Op == wire.Update {
		limit, params, keyUses = maxUpdateRows, fields*(key+1)+key, fields+1
	}
	limit = min(limit, c.syntax.MaxParams/params, len(rows))
	n := 0
	for size := 0; n < limit; n++ {
		for _, f := range rows[n].Fields {
			size += len(f.Text)
		}
		if size += keyUses * len(rows[n].ID); size > maxBytes {
			// A round number lets pieces of slightly different rows share a statement.
			return max(1<<bits.Len(uint(n))>>1, 1)
		}
	}
	return max(n, 1)
}

// checkAllExist keeps an update from vanishing without a word. MySQL does not count
// the rows that an update leaves as they were, so a short count is not yet proof.
func (s *Session) checkAllExist(ctx context.Context, t *schema.Table, rows []backend.Row) error {
	b := builder{conn: s.store, table: t, inline: s.store.syntax.Inline}
	b.write("SELECT COUNT(*) FROM ", b.tableName())
	b.where(rows)
	var found int
	err := s.query(ctx, b.text.String(), b.bound, []any{&found}, nil)
	if err == nil && found < len(rows) {
		err = fmt.Errorf("%w: a row to update is not there; was it deleted without a flush and an invalidation?", backend.ErrRefused)
	}
	return err
}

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
