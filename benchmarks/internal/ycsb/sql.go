package ycsb

import (
	"context"
	"database/sql"
	"fmt"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

func (t *trial) loadTable(ctx context.Context) error {
	// Keys compare byte by byte in every store.
	keyType := map[dial.Kind]string{dial.MySQL: "VARBINARY(32)", dial.PostgreSQL: `VARCHAR(32) COLLATE "C"`, dial.SQLite: "VARCHAR(32)"}[t.system.DB.Kind]
	fieldType := fmt.Sprintf(" VARCHAR(%d) NOT NULL", t.FieldLength)
	ddl := "CREATE TABLE " + t.system.Table + " (ycsb_key " + keyType + " PRIMARY KEY, " + strings.Join(fieldNames[:], fieldType+", ") + fieldType + ")"
	if _, err := t.system.DB.ExecContext(ctx, ddl); err != nil {
		return err
	}
	return t.system.Fill(ctx, t.system.Table, t.Records, 1+maxFields, func(args []any, n int64) []any {
		r := t.record(t.key(n), stamp(n))
		return r.appendValues(append(args, r.Key))
	})
}

// sqlAccess is the baseline in SQL: prepared statements.
type sqlAccess struct {
	get, records, keys *sql.Stmt
	add, updateRecord  *sql.Stmt
	updateField        [maxFields]*sql.Stmt
}

func newSQLAccess(ctx context.Context, s *harness.System) (*sqlAccess, error) {
	a, stretch := &sqlAccess{}, " FROM "+s.Table+" WHERE ycsb_key >= ? ORDER BY ycsb_key LIMIT ?"
	queries := map[**sql.Stmt]string{
		&a.get:          "SELECT * FROM " + s.Table + " WHERE ycsb_key = ?",
		&a.records:      "SELECT *" + stretch,
		&a.keys:         "SELECT ycsb_key" + stretch,
		&a.add:          "INSERT INTO " + s.Table + " VALUES (?" + strings.Repeat(", ?", maxFields) + ")",
		&a.updateRecord: "UPDATE " + s.Table + " SET " + strings.Join(fieldNames[:], " = ?, ") + " = ? WHERE ycsb_key = ?",
	}
	for i, name := range fieldNames {
		queries[&a.updateField[i]] = "UPDATE " + s.Table + " SET " + name + " = ? WHERE ycsb_key = ?"
	}
	return a, s.PrepareAll(ctx, queries)
}

// warm has nothing to do, as loading has filled the buffer pool.
func (*sqlAccess) warm(context.Context, []string) error { return nil }

func (a *sqlAccess) read(ctx context.Context, key string) (r record, err error) {
	err = a.get.QueryRowContext(ctx, key).Scan(r.targets()...)
	return r, err
}

func (a *sqlAccess) scan(ctx context.Context, from string, limit int) ([]record, error) {
	var r record
	records := make([]record, 0, limit)
	err := harness.Query(ctx, a.records, r.targets(), func() { records = append(records, r) }, from, limit)
	return records, err
}

func (a *sqlAccess) scanKeys(ctx context.Context, from string, limit int) ([]string, error) {
	var key string
	keys := make([]string, 0, limit)
	err := harness.Query(ctx, a.keys, []any{&key}, func() { keys = append(keys, key) }, from, limit)
	return keys, err
}

func (a *sqlAccess) insert(ctx context.Context, r record) error {
	_, err := a.add.ExecContext(ctx, r.appendValues([]any{r.Key})...)
	return err
}

func (a *sqlAccess) replace(ctx context.Context, r record) error {
	_, err := a.updateRecord.ExecContext(ctx, append(r.appendValues(make([]any, 0, maxFields+1)), r.Key)...)
	return err
}

func (a *sqlAccess) set(ctx context.Context, key string, field int, value string) error {
	_, err := a.updateField[field].ExecContext(ctx, value, key)
	return err
}
