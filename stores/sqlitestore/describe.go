package sqlitestore

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// A describer reads one table through the pragma functions.
type describer struct {
	sqlstore.Description
	session *sqlstore.Session
}

func (dialect) Describe(ctx context.Context, s *sqlstore.Session, name string) (*schema.Table, error) {
	d := &describer{session: s}
	var kind string
	err := s.Query(ctx, "SELECT name, type FROM pragma_table_list WHERE schema = 'main' AND name = ? COLLATE NOCASE", []any{name}, []any{&d.Name.Table, &kind}, nil)
	switch {
	case err != nil:
		return nil, err
	case kind == "":
		return nil, sqlstore.NoTable(name)
	case kind != "table":
		return nil, d.Refuse("it is of type " + kind + ", not an ordinary table")
	}
	for _, read := range []func(context.Context) error{d.triggers, d.columns, d.checks, d.indexes, d.collations, d.spellings, d.foreignKeys} {
		if err := read(ctx); err != nil {
			return nil, err
		}
	}
	return &d.Table, nil
}

// query runs a query in which ?1 is the table's name.
func (d *describer) query(ctx context.Context, query string, dest []any, each func() error) error {
	return d.session.Query(ctx, query, []any{d.Name.Table}, dest, each)
}

func (d *describer) triggers(ctx context.Context) error {
	var name string
	return d.query(ctx, "SELECT name FROM sqlite_schema WHERE type = 'trigger' AND tbl_name = ?1 COLLATE NOCASE",
		[]any{&name}, func() error { return d.RefuseTrigger(name) })
}

func (d *describer) columns(ctx context.Context) error {
	var name, declared, fallback string
	var notNull, generated bool
	err := d.query(ctx, `SELECT name, type, "notnull", coalesce(dflt_value, 'NULL'), hidden > 1 FROM pragma_table_xinfo(?1) ORDER BY cid`,
		[]any{&name, &declared, &notNull, &fallback, &generated}, func() error {
			c := schema.Column{Name: name, Type: declared, Nullable: !notNull, Computed: generated}
			c.Required = notNull && strings.EqualFold(fallback, "NULL") && !generated
			if setKind(&c); strings.Contains(fallback, "(") {
				c.Generator = fallback
			}
			d.AddColumn(c)
			return nil
		})
	if err != nil {
		return err
	}
	return d.query(ctx, "SELECT name FROM pragma_table_xinfo(?1) WHERE pk > 0 ORDER BY pk", []any{&name}, func() error {
		d.AddKey(name)
		return nil
	})
}

var typeSize = regexp.MustCompile(`\(\s*(\d+)\s*(?:,\s*(\d+)\s*)?\)`)

// setKind follows SQLite's rules of affinity, in their order. It takes a declared
// length at its word, although SQLite does not.
func setKind(c *schema.Column) {
	declared := strings.ToUpper(c.Type)
	has := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(declared, word) })
	}
	var size, scale int
	if m := typeSize.FindStringSubmatch(declared); m != nil {
		size, _ = strconv.Atoi(m[1]) // digits, or nothing
		scale, _ = strconv.Atoi(m[2])
	}
	switch {
	case has("INT"):
		if sqlstore.Integer(c, 64, false); has("UNSIGNED") {
			c.Min = 0
		}
	case has("CHAR", "CLOB", "TEXT"):
		c.Kind, c.MaxChars = schema.Text, size
	case has("BLOB", "BINARY", "BYTEA"):
		c.Kind, c.MaxBytes = schema.Bytes, size
	case has("REAL", "FLOA", "DOUB"):
		c.Kind, c.Infinite = schema.Float, true
	case has("BOOL"):
		c.Kind = schema.Bool
	case has("DATETIME", "TIMESTAMP"):
		c.Kind, c.Scale = schema.Time, 9
	case has("DATE"):
		c.Kind = schema.Date
	case has("TIME"):
		c.Kind, c.Scale, c.Max = schema.Clock, 6, 24*3600
	case has("UUID", "GUID"):
		c.Kind = schema.UUID
	case has("JSON"):
		c.Kind, c.JSONStyle = schema.JSON, schema.JSONAffinity
	case has("DEC", "NUM") && size <= 1000 && scale <= size:
		if c.Kind, c.Digits, c.Precision, c.Scale = schema.Decimal, 15, size, scale; size == 0 {
			c.Scale = schema.FreeScale
		}
	default:
		c.Unusable = "its declared type, " + strconv.Quote(c.Type) + ", does not say what it holds (TEXT, INTEGER, REAL or BLOB would)"
	}
}

func (d *describer) indexes(ctx context.Context) error {
	var column, collation string
	var primary, partial, indexed bool
	err := d.query(ctx, `SELECT coalesce(x.name, ''), upper(x.coll), l.origin = 'pk', l.partial
		FROM pragma_index_list(?1) l, pragma_index_xinfo(l.name) x WHERE l."unique" AND x.key`,
		[]any{&column, &collation, &primary, &partial}, func() error {
			c := d.Find(column)
			indexed = indexed || primary
			switch {
			case !primary || c == nil:
				d.AddUnique(column, partial)
			case collation == "BINARY", c.Kind != schema.Text:
			case collation == "NOCASE":
				c.FoldCase, c.NoNUL = true, true // it stops comparing at a NUL
			case collation == "RTRIM":
				c.FoldSpace = true
			default:
				c.NoKey = "CADS cannot tell which keys are equal under " + collation + "; use BINARY, NOCASE or RTRIM"
			}
			return nil
		})
	if len(d.Key) == 1 && !indexed { // the key is the rowid
		d.Columns[d.Key[0]].AutoIncrement = true
	}
	return err
}

// collations finds how each text column compares. No pragma tells that, but a compound
// query gives its rows the collation of its first part.
func (d *describer) collations(ctx context.Context) error {
	for _, c := range d.Columns {
		if c.Kind != schema.Text {
			continue
		}
		var foldCase, foldSpace bool
		query := fmt.Sprintf("SELECT v = 'A', v = 'a ' FROM (SELECT %s AS v FROM %s WHERE 0 UNION ALL SELECT 'a' LIMIT 1)",
			sqlstore.QuoteWith("`", c.Name), sqlstore.QuoteWith("`", d.Name.Table))
		if err := d.session.Query(ctx, query, nil, []any{&foldCase, &foldSpace}, nil); err != nil {
			return err
		}
		if !d.IsKey(c.ID) {
			c.FoldCase, c.FoldSpace, c.NoNUL = foldCase, foldSpace, c.NoNUL || foldCase
		}
		if c.FoldCase != foldCase || c.FoldSpace != foldSpace { // the key's index has a collation of its own
			c.Collation = schema.ByRules
		} else if foldCase {
			c.Collation = schema.ByLower
		}
	}
	return nil
}

// spellings samples how keys are stored. SQLite compares them as they are, so a row that
// another program spelled another way would never be found.
func (d *describer) spellings(ctx context.Context) error {
	for _, c := range d.Columns {
		class, form := "text", spelledAs[c.Kind]
		if !d.IsKey(c.ID) && c.Kind != schema.UUID {
			continue
		}
		if c.WallClock = c.Kind == schema.Time; c.Kind == schema.Bytes { // in a key, a time has no offset
			class = "blob"
		} else if form == "" {
			continue
		}
		var storedAs, spelled string
		query := fmt.Sprintf("SELECT typeof(%[1]s), CAST(%[1]s AS BLOB) FROM %[2]s WHERE %[1]s IS NOT NULL LIMIT 100",
			sqlstore.QuoteWith("`", c.Name), sqlstore.QuoteWith("`", d.Name.Table))
		err := d.session.Query(ctx, query, nil, []any{&storedAs, &spelled}, func() error {
			if canonical, err := c.FromString(spelled); storedAs != class || c.Kind != schema.Text && (err != nil || canonical != spelled) {
				if c.Respelled = !d.IsKey(c.ID); !c.Respelled {
					c.NoKey = "some keys would not be found, as CADS looks for " + form + "; convert them, or change the declared type"
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

var spelledAs = map[schema.Kind]string{
	schema.Text:  "text",
	schema.Bytes: "blobs",
	schema.UUID:  "text in lower case, with hyphens",
	schema.Time:  "text in UTC like 2006-01-02 15:04:05, with no offset or trailing zeros",
	schema.Date:  "text like 2006-01-02",
	schema.Clock: "text like 15:04:05",
}

// sqlToken matches a comment, something in quotes, a word, or any other character.
var sqlToken = regexp.MustCompile("(?s)--[^\n]*|/\\*.*?\\*/|'[^']*'|\"[^\"]*\"|`[^`]*`|\\[[^]]*]|[\\w$\\x{80}-\\x{10FFFF}]+|.")

// checks finds the constraints in the table's own SQL, as no pragma lists them.
func (d *describer) checks(ctx context.Context) error {
	var definition string
	err := d.query(ctx, "SELECT sql FROM sqlite_schema WHERE type = 'table' AND name = ?1", []any{&definition}, nil)
	var condition strings.Builder
	inside, depth := false, 0
	for _, token := range sqlToken.FindAllString(definition, -1) {
		switch {
		case strings.HasPrefix(token, "--"), strings.HasPrefix(token, "/*"):
			token = " "
		case token == "(" && inside:
			depth++
		case token == ")" && inside:
			if depth--; depth == 0 {
				d.AddCheck(condition.String(), true)
				inside = false
			}
		case strings.EqualFold(token, "CHECK"):
			condition.Reset()
			inside, token = true, ""
		}
		condition.WriteString(token)
	}
	return err
}

func (d *describer) foreignKeys(ctx context.Context) error {
	var fk sqlstore.ForeignKey
	err := d.query(ctx, `SELECT f."from", coalesce((SELECT name FROM sqlite_schema WHERE type = 'table' AND name = f."table" COLLATE NOCASE), f."table"),
			f."to" IS NULL OR EXISTS (SELECT 1 FROM pragma_table_info(f."table") p WHERE p.pk > 0 AND p.name = f."to" COLLATE NOCASE),
			f.on_delete, f.on_update
		FROM pragma_foreign_key_list(?1) f`,
		[]any{&fk.Column, &fk.Parent.Table, &fk.ToKey, &fk.OnDelete, &fk.OnUpdate}, func() error { return d.AddForeignKey(fk) })
	if err != nil {
		return err
	}
	var column string
	return d.query(ctx, `SELECT coalesce(f."to", '') FROM sqlite_schema s, pragma_foreign_key_list(s.name) f
		WHERE s.type = 'table' AND f."table" = ?1 COLLATE NOCASE`, []any{&column}, func() error {
		d.AddReferenced(column)
		return nil
	})
}
