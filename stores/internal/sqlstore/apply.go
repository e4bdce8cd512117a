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
