package mysqlstore

import (
	"context"
	"database/sql"
	"strings"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// A describer reads one table from information_schema.
type describer struct {
	sqlstore.Description
	session *sqlstore.Session
	mariaDB bool
	facts   []columnFacts // of each column
}

func (dialect) Describe(ctx context.Context, s *sqlstore.Session, name string) (*schema.Table, error) {
	d := &describer{session: s}
	if err := d.table(ctx, name); err != nil {
		return nil, err
	}
	for _, read := range []func(context.Context) error{d.triggers, d.columns, d.checks, d.charsets, d.indexes, d.collations, d.foreignKeys} {
		if err := read(ctx); err != nil {
			return nil, err
		}
	}
	return &d.Table, nil
}

// query runs a query whose one parameter is the table's name.
func (d *describer) query(ctx context.Context, query string, dest []any, each func() error) error {
	return d.session.Query(ctx, query, []any{d.Name.Table}, dest, each)
}

func (d *describer) table(ctx context.Context, name string) error {
	if strings.ContainsFunc(name, func(r rune) bool { return r > 0xFFFF }) { // the catalog could not even compare it
		return sqlstore.NoTable(name)
	}
	var kind, version string
	var engine, transactional sql.Null[string]
	var packet int
	err := d.session.Query(ctx, `SELECT t.TABLE_NAME, t.TABLE_TYPE, t.ENGINE, e.TRANSACTIONS, VERSION(), @@max_allowed_packet
		FROM information_schema.TABLES t LEFT JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE
		WHERE t.TABLE_SCHEMA = DATABASE() AND t.TABLE_NAME = ?`,
		[]any{name}, []any{&d.Name.Table, &kind, &engine, &transactional, &version, &packet}, nil)
	switch {
	case err != nil:
		return err
	case d.Name.Table == "":
		return sqlstore.NoTable(name)
	case kind != "BASE TABLE":
		return d.Refuse("it is a " + kind + ", not an ordinary table")
	case transactional.V != "YES":
		return fault.Invalidf("table %q: %w, as its engine is %s; convert it to InnoDB", d.Name.Table, sqlstore.ErrNoTransactions, engine.V)
	}
	d.MaxRowBytes = roomIn(packet)
	d.mariaDB = strings.Contains(version, "MariaDB")
	return nil
}

func (d *describer) triggers(ctx context.Context) error {
	var name string
	return d.query(ctx, "SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND EVENT_OBJECT_TABLE = ?",
		[]any{&name}, func() error { return d.RefuseTrigger(name) })
}

func (d *describer) columns(ctx context.Context) error {
	f := columnFacts{mariaDB: d.mariaDB}
	return d.query(ctx, `SELECT COLUMN_NAME, DATA_TYPE, COLUMN_TYPE, IS_NULLABLE = 'YES', COLUMN_DEFAULT, EXTRA,
			COALESCE(CHARACTER_MAXIMUM_LENGTH, 0), COALESCE(CHARACTER_OCTET_LENGTH, 0), COALESCE(NUMERIC_PRECISION, 0),
			COALESCE(NUMERIC_SCALE, DATETIME_PRECISION, -1), COALESCE(CHARACTER_SET_NAME, ''), COALESCE(COLLATION_NAME, '')
		FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ? ORDER BY ORDINAL_POSITION`,
		[]any{&f.name, &f.dataType, &f.columnType, &f.nullable, &f.fallback, &f.extra,
			&f.chars, &f.octets, &f.precision, &f.scale, &f.charset, &f.collation},
		func() error {
			d.facts = append(d.facts, f)
			d.AddColumn(f.column())
			return nil
		})
}

// checks also finds MariaDB's JSON columns, which are text with a constraint.
func (d *describer) checks(ctx context.Context) error {
	query := `SELECT c.CHECK_CLAUSE FROM information_schema.TABLE_CONSTRAINTS t
		JOIN information_schema.CHECK_CONSTRAINTS c USING (CONSTRAINT_SCHEMA, CONSTRAINT_NAME)
		WHERE t.TABLE_SCHEMA = DATABASE() AND t.TABLE_NAME = ? AND t.CONSTRAINT_TYPE = 'CHECK' AND t.ENFORCED = 'YES'`
	if d.mariaDB {
		query = "SELECT CHECK_CLAUSE FROM information_schema.CHECK_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE() AND TABLE_NAME = ?"
	}
	var clause string
	return d.query(ctx, query, []any{&clause}, func() error {
		for _, c := range d.Columns {
			if c.Kind == schema.Text && clause == "json_valid("+sqlstore.QuoteWith("`", c.Name)+")" {
				c.Kind = schema.JSON
				return nil
			}
		}
		d.AddCheck(clause, true)
		return nil
	})
}

func (d *describer) indexes(ctx context.Context) error {
	var index string
	var column sql.Null[string]
	var prefix bool
	return d.query(ctx, `SELECT INDEX_NAME, COLUMN_NAME, SUB_PART IS NOT NULL FROM information_schema.STATISTICS
		WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ? AND NON_UNIQUE = 0 ORDER BY INDEX_NAME, SEQ_IN_INDEX`,
		[]any{&index, &column, &prefix}, func() error {
			if index != "PRIMARY" {
				d.AddUnique(column.V, false)
			} else if c := d.AddKey(column.V); prefix {
				c.NoKey = "the primary key covers only a prefix of it; index the whole column"
			}
			return nil
		})
}

func (d *describer) foreignKeys(ctx context.Context) error {
	var fk sqlstore.ForeignKey
	var referenced string
	err := d.session.Query(ctx, `SELECT k.COLUMN_NAME, IF(k.REFERENCED_TABLE_SCHEMA = DATABASE(), '', k.REFERENCED_TABLE_SCHEMA),
			k.REFERENCED_TABLE_NAME, COALESCE(r.UNIQUE_CONSTRAINT_NAME, '') = 'PRIMARY', r.DELETE_RULE, r.UPDATE_RULE,
			k.CONSTRAINT_NAME, k.REFERENCED_COLUMN_NAME
		FROM information_schema.KEY_COLUMN_USAGE k
		JOIN information_schema.REFERENTIAL_CONSTRAINTS r ON r.CONSTRAINT_NAME = k.CONSTRAINT_NAME
		WHERE k.TABLE_SCHEMA = DATABASE() AND k.TABLE_NAME = ? AND k.REFERENCED_TABLE_NAME IS NOT NULL
			AND r.CONSTRAINT_SCHEMA = DATABASE() AND r.TABLE_NAME = ? ORDER BY k.CONSTRAINT_NAME, k.ORDINAL_POSITION`,
		[]any{d.Name.Table, d.Name.Table}, []any{&fk.Column, &fk.Parent.Schema, &fk.Parent.Table, &fk.ToKey, &fk.OnDelete, &fk.OnUpdate, &fk.Constraint, &fk.To},
		func() error { return d.AddForeignKey(fk) })
	if err != nil {
		return err
	}
	return d.query(ctx, `SELECT REFERENCED_COLUMN_NAME FROM information_schema.KEY_COLUMN_USAGE
		WHERE TABLE_SCHEMA = DATABASE() AND REFERENCED_TABLE_NAME = ?`, []any{&referenced}, func() error {
		d.AddReferenced(referenced)
		return nil
	})
}
