package tpcc

import (
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/stores"
)

// maxAttempts bounds how often a transaction runs, when the store keeps picking it to end a deadlock.
const maxAttempts = 20

// direct is the baseline. Every statement is prepared, takes all the rows that it can, and locks
// only what it changes. The hottest rows are locked last.
type direct struct {
	db         *database
	statements []statement // by query
}

type statement struct {
	text string
	// prepared is nil on PostgreSQL, where pgx keeps each connection's statements by their text.
	prepared *sql.Stmt
}

// newDirect prepares all statements now. A transaction that did so would need a second connection.
func newDirect(ctx context.Context, s *harness.System, db *database) (*direct, error) {
	d := &direct{db: db}
	for _, text := range declared {
		st := statement{text: db.sql(text)}
		if db.Kind == dial.MySQL {
			var err error
			if st.prepared, err = s.Prepare(ctx, st.text); err != nil {
				return nil, err
			}
		}
		d.statements = append(d.statements, st)
	}
	return d, s.PrepareOnPool(ctx)
}

// A query is a statement's place in declared.
type query int

// declared has the text of each statement, and does not change once the package is initialised.
var declared []string

func declare(text string) query {
	declared = append(declared, text)
	return query(len(declared) - 1)
}

// declareByLines declares a statement for each number of lines, and returns them by that number.
func declareByLines(text func(n int) string) (queries [maxLines + 1]query) {
	for n := 1; n <= maxLines; n++ {
		queries[n] = declare(text(n))
	}
	return queries
}

func repeated(text, separator string, n int) string {
	return text + strings.Repeat(separator+text, n-1)
}

// A tx is a transaction that skips all statements after its first error.
type tx struct {
	*direct
	sql *sql.Tx // if nil, each statement commits by itself
	err error
}

// transact runs fn, and commits unless it has set the error.
func (d *direct) transact(ctx context.Context, options *sql.TxOptions, fn func(*tx)) (err error) {
	for range maxAttempts {
		t := &tx{direct: d}
		if t.sql, err = d.db.BeginTx(ctx, options); err != nil {
			return err
		}
		if fn(t); t.err == nil {
			return t.sql.Commit()
		}
		if err = errors.Join(t.err, t.sql.Rollback()); !harness.IsDeadlock(t.err) {
			break
		}
	}
	return err
}

// A runner is a transaction, or the pool.
type runner interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	stores.SQL
}

// bind returns a query's prepared statement, or else where to send its text.
func (t *tx) bind(ctx context.Context, q query) (*sql.Stmt, runner) {
	switch prepared := t.statements[q].prepared; {
	case t.sql == nil:
		return prepared, t.db
	case prepared == nil:
		return nil, t.sql
	default:
		return t.sql.StmtContext(ctx, prepared), nil
	}
}

func (t *tx) exec(ctx context.Context, q query, args ...any) {
	if t.err != nil {
		return
	}
	if prepared, on := t.bind(ctx, q); prepared != nil {
		_, t.err = prepared.ExecContext(ctx, args...)
	} else {
		_, t.err = on.ExecContext(ctx, t.statements[q].text, args...)
	}
}

// query calls each with every row in dest.
func (t *tx) query(ctx context.Context, q query, dest []any, each func(), args ...any) {
	if t.err != nil {
		return
	}
	if prepared, on := t.bind(ctx, q); prepared != nil {
		t.err = harness.Query(ctx, prepared, dest, each, args...)
	} else {
		t.err = harness.QueryText(ctx, on, t.statements[q].text, dest, each, args...)
	}
}

// get reads a row that has to be there.
func (t *tx) get(ctx context.Context, q query, dest []any, args ...any) {
	found := false
	if t.query(ctx, q, dest, func() { found = true }, args...); t.err == nil && !found {
		t.err = sql.ErrNoRows
	}
}
