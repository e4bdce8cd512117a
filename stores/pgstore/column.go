package pgstore

import (
	"strings"
	"unicode"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// columnFacts is a column, with its type followed through any domains.
type columnFacts struct {
	name, printed, base, cast, labels string
	modifier                          int
	notNull, hasDefault, computed     bool
	deterministic, domain, byBytes    bool
	generator                         string
}

func (f columnFacts) column() schema.Column {
	c := schema.Column{Name: f.name, Type: f.printed, Cast: f.cast, Nullable: !f.notNull, Required: f.notNull && !f.hasDefault, NullsLast: true}
	if f.setKind(&c); c.Kind == schema.Text && (!f.byBytes || c.FoldCase) {
		c.Collation = schema.ByRules
	}
	if c.Computed = f.computed; strings.Contains(f.generator, "(") {
		c.Generator = f.generator
	}
	if f.domain && c.Kind == schema.Enum {
		c.NoKey = "a domain over an enum cannot be compared; give the key the enum's own type"
	}
	if !f.deterministic {
		c.NoKey = "CADS cannot tell which values are equal under its nondeterministic collation; give it a deterministic one"
	}
	return c
}

func (f columnFacts) setKind(c *schema.Column) {
	const header = 4 // what a modifier adds to a length
	seconds := 6
	if f.modifier >= 0 {
		seconds = f.modifier
	}
	switch f.base {
	case "int2", "int4", "int8":
		sqlstore.Integer(c, 8*int(f.base[3]-'0'), false)
		c.Cast = "int8" // an increment may not fit the column's own type
	case "numeric":
		c.Kind, c.Scale = schema.Decimal, schema.FreeScale
		if f.modifier >= header {
			c.Precision, c.Scale = (f.modifier-header)>>16, (f.modifier-header)&0xFFFF
		}
		if c.Scale > 1000 {
			c.Unusable = "CADS does not support a negative scale"
		}
	case "float4", "float8":
		c.Kind, c.Float32, c.NaN, c.Infinite, c.Cast = schema.Float, f.base == "float4", true, true, "float8"
	case "bool":
		c.Kind = schema.Bool
	case "text", "varchar", "bpchar":
		c.Kind, c.MaxChars, c.Fixed = schema.Text, max(f.modifier-header, 0), f.base == "bpchar"
	case "citext":
		c.Kind, c.FoldCase, c.ASCIIKey = schema.Text, true, true
	case "bytea":
		c.Kind = schema.Bytes
	case "timestamp", "timestamptz":
		c.Kind, c.Scale, c.WallClock, c.Infinite = schema.Time, seconds, f.base == "timestamp", true
	case "date":
		c.Kind, c.Infinite = schema.Date, true
	case "time":
		c.Kind, c.Scale, c.Max = schema.Clock, seconds, 24*3600
	case "uuid":
		c.Kind = schema.UUID
	case "json":
		c.Kind, c.ScanBytes = schema.JSON, true
	case "jsonb":
		c.Kind, c.ScanBytes, c.JSONStyle = schema.JSON, true, schema.JSONExact
	case "_int2", "_int4", "_int8", "_text", "_varchar", "_uuid", "_numeric", "_bool":
		c.Kind, c.Element, f.base = schema.Array, &schema.Column{Type: f.printed, Nullable: true}, f.base[1:]
		f.setKind(c.Element)
		c.Unusable = c.Element.Unusable
	case "enum":
		c.Kind = schema.Enum
	default:
		c.Unusable = sqlstore.Unsupported + ", " + f.printed
	}
}

func (d *describer) setCharset(c *schema.Column) {
	if c.Element != nil {
		c = c.Element
	}
	if c.Kind != schema.Text && c.Kind != schema.JSON {
		return
	}
	c.NoNUL, c.Charset = true, d.encoding
	switch d.encoding {
	case "UTF8":
	case "SQL_ASCII": // any bytes, each counted as a character
		c.MaxBytes, c.MaxChars = c.MaxChars, 0
	case "LATIN1":
		c.MaxRune = unicode.MaxLatin1
	default:
		c.MaxRune, c.Charset = unicode.MaxASCII, d.encoding+" (of which CADS knows only the ASCII part)"
	}
}
