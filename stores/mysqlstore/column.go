package mysqlstore

import (
	"database/sql"
	"regexp"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// columnFacts is a row of information_schema.COLUMNS.
type columnFacts struct {
	name, dataType, columnType, extra string
	charset, collation                string
	nullable, mariaDB                 bool
	fallback                          sql.Null[string]
	chars, octets                     int64
	precision, scale                  int
}

var (
	integerBits = map[string]int{"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}

	generatedColumn = regexp.MustCompile(`(?i)(virtual|stored|persistent) generated`)
	enumLabel       = regexp.MustCompile(`'((?:[^'\\]|''|\\.)*)'`)
	unescapeLabel   = strings.NewReplacer(`''`, `'`, `\\`, `\`, `\n`, "\n", `\r`, "\r", `\0`, "\x00")
)

func (f columnFacts) column() schema.Column {
	c := schema.Column{Name: f.name, Type: f.columnType, Nullable: f.nullable, Charset: f.charset, ScanBytes: true}
	f.setKind(&c)
	c.AutoIncrement = c.Kind == schema.Int && strings.Contains(f.extra, "auto_increment")
	// MariaDB quotes a default that is a literal; MySQL marks one that is not.
	if strings.Contains(f.fallback.V, "(") && (f.mariaDB && f.fallback.V[0] != '\'' || strings.Contains(f.extra, "DEFAULT_GENERATED")) {
		c.Generator = f.fallback.V
	}
	c.Computed = generatedColumn.MatchString(f.extra)
	c.Required = !f.nullable && !f.fallback.Valid && !strings.Contains(f.extra, "auto_increment") && !c.Computed && c.Kind != schema.Enum
	switch {
	case strings.Contains(strings.ToLower(f.extra), "on update"):
		c.Unusable = "ON UPDATE changes it behind the cache"
	case c.Labels != nil && f.charset == "utf8mb4" && strings.Contains(f.columnType, "?"):
		c.Unusable = "a ? in its labels may stand for a character that the catalog cannot show"
	}
	return c
}

func (f columnFacts) setKind(c *schema.Column) {
	unsigned := strings.Contains(f.columnType, "unsigned")
	switch f.dataType {
	case "tinyint", "smallint", "mediumint", "int", "bigint":
		sqlstore.Integer(c, integerBits[f.dataType], unsigned)
	case "bit":
		sqlstore.Integer(c, f.precision, true)
		c.Bits = f.precision
	case "year":
		c.Kind, c.Year, c.Min, c.Max = schema.Int, true, 1901, 2155
	case "decimal":
		c.Kind, c.Precision, c.Scale, c.Unsigned = schema.Decimal, f.precision, f.scale, unsigned
	case "float", "double":
		c.Kind, c.Float32, c.Unsigned = schema.Float, f.dataType == "float", unsigned
		if f.scale >= 0 {
			c.Precision, c.Scale = f.precision, f.scale
		}
	case "char", "varchar":
		c.Kind, c.MaxChars, c.Fixed = schema.Text, int(f.chars), f.dataType == "char"
	case "tinytext", "text", "mediumtext", "longtext":
		c.Kind, c.MaxBytes = schema.Text, int(min(f.octets, schema.MaxValueBytes))
	case "binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob":
		c.Kind, c.MaxBytes, c.Fixed = schema.Bytes, int(min(f.octets, schema.MaxValueBytes)), f.dataType == "binary"
	case "enum", "set":
		c.Kind = schema.Kind(f.dataType)
		for _, label := range enumLabel.FindAllStringSubmatch(f.columnType, -1) {
			c.Labels = append(c.Labels, unescapeLabel.Replace(label[1]))
		}
	case "json":
		c.Kind, c.JSONStyle = schema.JSON, schema.JSONDoubles
	case "uuid":
		c.Kind, c.SwapsUUID = schema.UUID, true
	case "date":
		c.Kind, c.WallClock = schema.Date, true
	case "datetime":
		c.Kind, c.Scale, c.WallClock = schema.Time, f.scale, true
	case "timestamp":
		c.Kind, c.Scale, c.Earliest, c.Latest = schema.Time, f.scale, "1970-01-01 00:00:01", "2038-01-19 03:14:07.999999"
	case "time":
		const longest = 838*3600 + 59*60 + 59
		c.Kind, c.Scale, c.Min, c.Max = schema.Clock, f.scale, -longest, longest
	default:
		c.Unusable = sqlstore.Unsupported + ", " + f.columnType
	}
}
