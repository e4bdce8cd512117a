package pgstore

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// A describer reads one table from pg_catalog.
type describer struct {
	sqlstore.Description
	session  *sqlstore.Session
	oid      int64
	encoding string
}

func (dialect) Describe(ctx context.Context, s *sqlstore.Session, name string) (*schema.Table, error) {
	d := &describer{session: s}
	if err := d.table(ctx, name); err != nil {
		return nil, err
	}
	for _, read := range []func(context.Context) error{d.triggers, d.columns, d.checks, d.indexes, d.foreignKeys} {
		if err := read(ctx); err != nil {
			return nil, err
		}
	}
	return &d.Table, nil
}

// query runs a query in which $1 is the table.
func (d *describer) query(ctx context.Context, query string, dest []any, each func() error) error {
	return d.session.Query(ctx, strings.ReplaceAll(query, "$1", "$1::int8::oid"), []any{d.oid}, dest, each)
}

// table finds a table on the search path or, failing that, as schema.table.
func (d *describer) table(ctx context.Context, name string) error {
	literal := sqlstore.QuoteWith(`"`, name)
	qualified := literal
	if before, after, ok := strings.Cut(name, "."); ok && before != "" && after != "" {
		qualified = sqlstore.QuoteWith(`"`, before) + "." + sqlstore.QuoteWith(`"`, after)
	}
	var kind string
	var inherits, secured bool
	err := d.session.Query(ctx, `SELECT c.oid::int8, n.nspname::text, c.relname::text, c.relkind::text,
			EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid OR inhparent = c.oid AND c.relkind = 'r'),
			row_security_active(c.oid), current_setting('server_encoding')
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.oid = COALESCE(to_regclass(?), to_regclass(?))`,
		[]any{literal, qualified}, []any{&d.oid, &d.Name.Schema, &d.Name.Table, &kind, &inherits, &secured, &d.encoding}, nil)
	switch {
	case err != nil:
		return err
	case d.oid == 0:
		return sqlstore.NoTable(name)
	case kind != "r" && kind != "p":
		return d.Refuse("it is a view or some other relation, not an ordinary table")
	case inherits:
		return d.Refuse("its rows can be written through another table too; for a partition, use the partitioned table")
	case secured:
		return d.Refuse("row-level security applies to it, and a shared cache cannot enforce that")
	}
	return nil
}

func (d *describer) triggers(ctx context.Context) error {
	const writes = "28" // the bits of INSERT, DELETE and UPDATE in tgtype
	var name string
	return d.query(ctx, `SELECT tgname::text FROM pg_trigger
		WHERE (tgrelid = $1 OR tgrelid IN (SELECT relid FROM pg_partition_tree($1)))
			AND NOT tgisinternal AND tgenabled IN ('O', 'A') AND tgtype & `+writes+` <> 0
		UNION ALL SELECT rulename::text FROM pg_rewrite WHERE ev_class = $1`,
		[]any{&name}, func() error { return d.RefuseTrigger(name) })
}

func (d *describer) columns(ctx context.Context) error {
	var f columnFacts
	return d.query(ctx, `WITH RECURSIVE resolved AS (
			SELECT attnum, atttypid AS type, atttypmod AS modifier, attnotnull AS not_null, false AS type_default
			FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
			UNION ALL
			SELECT r.attnum, t.typbasetype, t.typtypmod, r.not_null OR t.typnotnull, r.type_default OR t.typdefault IS NOT NULL
			FROM resolved r JOIN pg_type t ON t.oid = r.type AND t.typtype = 'd')
		SELECT a.attname::text, format_type(a.atttypid, a.atttypmod),
			CASE WHEN t.typtype = 'e' THEN 'enum' WHEN t.typtype = 'b' THEN t.typname::text ELSE '' END, t.oid <> a.atttypid,
			format('%I.%I', n.nspname, t.typname),
			COALESCE((SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)::text, '[]'),
			r.modifier, r.not_null, a.atthasdef OR a.attidentity <> '' OR r.type_default,
			a.attgenerated <> '' OR a.attidentity = 'a' AND NOT EXISTS (
				SELECT FROM pg_index WHERE indrelid = $1 AND indisprimary AND a.attnum = ANY (indkey)),
			COALESCE((SELECT collisdeterministic FROM pg_collation WHERE oid = a.attcollation), true),
			current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII', 'LATIN1') AND COALESCE((
				SELECT CASE WHEN o.collprovider = 'd' THEN COALESCE(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c' AND d.datcollate IN ('C', 'POSIX')
					ELSE o.collname IN ('C', 'POSIX', 'ucs_basic', 'pg_c_utf8') END
				FROM pg_collation o, pg_database d WHERE o.oid = a.attcollation AND d.datname = current_database()), false),
			CASE WHEN a.attidentity <> '' THEN format('nextval(%L)', pg_get_serial_sequence(a.attrelid::regclass::text, a.attname))
				ELSE COALESCE((SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = $1 AND adnum = a.attnum), '') END
		FROM resolved r
		JOIN pg_type t ON t.oid = r.type AND t.typtype <> 'd'
		JOIN pg_namespace n ON n.oid = t.typnamespace
		JOIN pg_attribute a ON a.attrelid = $1 AND a.attnum = r.attnum
		ORDER BY r.attnum`,
		[]any{&f.name, &f.printed, &f.base, &f.domain, &f.cast, &f.labels, &f.modifier, &f.notNull, &f.hasDefault, &f.computed, &f.deterministic, &f.byBytes, &f.generator},
		func() error {
			c := f.column()
			d.setCharset(&c)
			err := json.Unmarshal([]byte(f.labels), &c.Labels)
			d.AddColumn(c)
			return err
		})
}

// checks reads the table's constraints, and those of its columns' domains.
func (d *describer) checks(ctx context.Context) error {
	var condition, column string
	var proven bool
	return d.query(ctx, `WITH RECURSIVE types AS (
			SELECT attname, atttypid AS type FROM pg_attribute WHERE attrelid = $1 AND NOT attisdropped
			UNION ALL SELECT attname, t.typbasetype FROM types JOIN pg_type t ON t.oid = type AND t.typtype = 'd')
		SELECT pg_get_expr(conbin, conrelid), '', convalidated FROM pg_constraint WHERE conrelid = $1 AND contype = 'c'
			AND COALESCE((to_jsonb(pg_constraint) ->> 'conenforced')::bool, true) -- which servers before 18 lack
		UNION ALL SELECT pg_get_expr(conbin, 0), quote_ident(attname), convalidated
		FROM types JOIN pg_constraint ON contypid = type AND contype = 'c'`,
		[]any{&condition, &column, &proven}, func() error {
			if column != "" {
				condition = strings.ReplaceAll(condition, "VALUE", column)
			}
			d.AddCheck(condition, proven)
			return nil
		})
}

func (d *describer) indexes(ctx context.Context) error {
	var column string
	var primary, immediate, partial bool
	return d.query(ctx, `SELECT COALESCE(a.attname::text, ''), i.indisprimary, i.indimmediate, i.indpred IS NOT NULL
		FROM pg_index i CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY k(attnum, position)
		LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum
		WHERE i.indrelid = $1 AND (i.indisunique OR i.indisexclusion) AND k.position <= i.indnkeyatts
		ORDER BY i.indexrelid, k.position`,
		[]any{&column, &primary, &immediate, &partial}, func() error {
			if !primary {
				d.AddUnique(column, partial)
			} else if c := d.AddKey(column); !immediate {
				c.NoKey = "the primary key is deferrable, which rules out ON CONFLICT; make it NOT DEFERRABLE"
			}
			return nil
		})
}

var actions = map[string]string{"a": "NO ACTION", "r": "RESTRICT", "c": "CASCADE", "n": "SET NULL", "d": "SET DEFAULT"}

func (d *describer) foreignKeys(ctx context.Context) error {
	var fk sqlstore.ForeignKey
	err := d.query(ctx, `SELECT a.attname::text, n.nspname::text, p.relname::text, i.indisprimary, c.confdeltype::text, c.confupdtype::text,
			c.oid::text, b.attname::text
		FROM pg_constraint c
		CROSS JOIN unnest(c.conkey, c.confkey) WITH ORDINALITY k (own, theirs, place)
		JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = k.own
		JOIN pg_attribute b ON b.attrelid = c.confrelid AND b.attnum = k.theirs
		JOIN pg_class p ON p.oid = c.confrelid
		JOIN pg_namespace n ON n.oid = p.relnamespace
		JOIN pg_index i ON i.indexrelid = c.conindid
		WHERE c.conrelid = $1 AND c.contype = 'f' ORDER BY c.conname, c.oid, k.place`,
		[]any{&fk.Column, &fk.Parent.Schema, &fk.Parent.Table, &fk.ToKey, &fk.OnDelete, &fk.OnUpdate, &fk.Constraint, &fk.To}, func() error {
			fk.OnDelete, fk.OnUpdate = actions[fk.OnDelete], actions[fk.OnUpdate]
			return d.AddForeignKey(fk)
		})
	if err != nil {
		return err
	}
	var column string
	return d.query(ctx, `SELECT a.attname::text FROM pg_constraint c
		JOIN pg_attribute a ON a.attrelid = c.confrelid AND a.attnum = ANY (c.confkey)
		WHERE c.confrelid = $1 AND c.contype = 'f'`, []any{&column}, func() error {
		d.AddReferenced(column)
		return nil
	})
}
