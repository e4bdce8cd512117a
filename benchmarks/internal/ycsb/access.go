package ycsb

import (
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/writeback"
)

// An access is how one policy reads and writes records.
type access interface {
	warm(ctx context.Context, keys []string) error
	read(ctx context.Context, key string) (record, error)
	insert(ctx context.Context, r record) error
	replace(ctx context.Context, r record) error
	set(ctx context.Context, key string, field int, value string) error
}

type cadsAccess struct {
	table *writeback.Table[string, record]
}

func (a cadsAccess) warm(ctx context.Context, keys []string) error {
	_, err := a.table.GetMany(ctx, keys)
	return err
}

func (a cadsAccess) read(ctx context.Context, key string) (record, error) {
	return a.table.Get(ctx, key)
}

func (a cadsAccess) insert(ctx context.Context, r record) error { return a.table.Insert(ctx, r) }

func (a cadsAccess) replace(ctx context.Context, r record) error { return a.table.Put(ctx, r) }

func (a cadsAccess) set(ctx context.Context, key string, field int, value string) error {
	return a.table.Update(ctx, key, writeback.Set(fieldNames[field], value))
}

// sqlAccess is the baselines: prepared statements, with or without a cache aside.
type sqlAccess struct {
	aside                  *harness.Aside
	get, add, updateRecord *sql.Stmt
	updateField            [maxFields]*sql.Stmt
}

func newSQLAccess(ctx context.Context, s *harness.System) (*sqlAccess, error) {
	var errs []error
	prepare := func(query string) *sql.Stmt {
		statement, err := s.Prepare(ctx, query)
		errs = append(errs, err)
		return statement
	}
	a := &sqlAccess{
		aside:        s.Aside,
		get:          prepare("SELECT * FROM " + s.Table + " WHERE ycsb_key = ?"),
		add:          prepare("INSERT INTO " + s.Table + " VALUES (?" + strings.Repeat(", ?", maxFields) + ")"),
		updateRecord: prepare("UPDATE " + s.Table + " SET " + strings.Join(fieldNames[:], " = ?, ") + " = ? WHERE ycsb_key = ?"),
	}
	for i, name := range fieldNames {
		a.updateField[i] = prepare("UPDATE " + s.Table + " SET " + name + " = ? WHERE ycsb_key = ?")
	}
	return a, errors.Join(errs...)
}

func (a *sqlAccess) warm(ctx context.Context, keys []string) error {
	for i := 0; a.aside != nil && i < len(keys); i++ {
		if _, err := a.read(ctx, keys[i]); err != nil {
			return err
		}
	}
	return nil
}

func (a *sqlAccess) read(ctx context.Context, key string) (record, error) {
	r := record{Key: key}
	if a.aside != nil {
		cached, err := a.aside.Get(ctx, key)
		if cached != "" {
			r.unmarshal(cached)
		}
		if cached != "" || err != nil {
			return r, err
		}
	}
	if err := a.get.QueryRowContext(ctx, key).Scan(r.targets()...); err != nil || a.aside == nil {
		return r, err
	}
	return r, a.aside.Set(ctx, key, r.marshal())
}

func (a *sqlAccess) insert(ctx context.Context, r record) error {
	_, err := a.add.ExecContext(ctx, r.appendValues([]any{r.Key})...)
	return err // absence is not cached, so there is nothing to drop
}

func (a *sqlAccess) replace(ctx context.Context, r record) error {
	return a.update(ctx, a.updateRecord, r.Key, r.appendValues(make([]any, 0, maxFields+1)))
}

func (a *sqlAccess) set(ctx context.Context, key string, field int, value string) error {
	return a.update(ctx, a.updateField[field], key, []any{value})
}

func (a *sqlAccess) update(ctx context.Context, statement *sql.Stmt, key string, values []any) error {
	if _, err := statement.ExecContext(ctx, append(values, key)...); err != nil {
		return err
	}
	return a.aside.Drop(ctx, key)
}
