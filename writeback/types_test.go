package writeback_test

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"
	"pgregory.net/rapid"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

type cell[V any] struct {
	ID int
	V  V
}

// A column is a Go type, its generator, and the column types to try it on.
type column struct {
	mysql, postgres, sqlite string // each a list, with " | " between the types
	run                     func(s *site, client *writeback.Client, table string)
}

// sameEverywhere checks that a value reads the same from the cache, from its buffered
// write and from the store. If exact, that must also be the value that was written.
func sameEverywhere[V any](values *rapid.Generator[V], exact bool) func(*site, *writeback.Client, string) {
	return func(s *site, client *writeback.Client, name string) {
		table, accepted := declare[int, cell[V]](s, client, name), 0
		rapid.Check(s.T, func(t *rapid.T) {
			// Inserts, updates of several rows and a lone update are different SQL.
			must(t, errors.Join(table.Delete(s.ctx, 0), table.Delete(s.ctx, 1)))
			for _, ids := range [][]int{{0, 1, 2}, {1, 2, 3}, {0}} {
				written := map[int]cell[V]{}
				for _, id := range ids {
					row := cell[V]{id, values.Draw(t, "value")}
					err := table.Update(s.ctx, id, set("v", row.V))
					if errors.Is(err, writeback.ErrNotFound) {
						err = table.Insert(s.ctx, row)
					}
					if exact || !errors.Is(err, writeback.ErrInvalid) {
						must(t, err)
						written[id] = row
						accepted++
					}
				}
				cached, err := table.GetMany(s.ctx, ids)
				if must(t, err); exact {
					equal(t, cached, written)
				}
				for range 2 {
					must(t, table.Invalidate(s.ctx))
					got, err := table.GetMany(s.ctx, ids)
					must(t, err)
					equal(t, show(got), show(cached))
					must(t, client.Flush(s.ctx))
				}
			}
		})
		if accepted < 10 {
			s.Errorf("only %d values were accepted", accepted)
		}
	}
}

// show follows pointers, and tells NaNs from each other as little as the stores do.
func show[V any](cells map[int]cell[V]) map[int]string {
	shown := map[int]string{}
	for id, c := range cells {
		text, err := json.Marshal(c.V)
		if shown[id] = string(text); err != nil {
			shown[id] = fmt.Sprint(c.V)
		}
	}
	return shown
}

// csv is a Scanner and Valuer as people write them, for one driver.
type csv []string

func (c csv) Value() (driver.Value, error) { return strings.Join(c, ","), nil }

func (c *csv) Scan(src any) error {
	*c = strings.Split(string(src.([]byte)), ",")
	return nil
}

// bitBool is how MySQL's BIT(1) is usually read.
type bitBool bool

func (b bitBool) Value() (driver.Value, error) {
	return map[bitBool][]byte{false: {0}, true: {1}}[b], nil
}

func (b *bitBool) Scan(src any) error {
	bytes, ok := src.([]byte)
	if !ok {
		return fmt.Errorf("cannot scan %T", src)
	}
	*b = bytes[0] == 1
	return nil
}

type (
	mood     string
	document struct {
		Name string
		Tags map[string]int
	}
)

func nullable[V any](values *rapid.Generator[V]) *rapid.Generator[sql.Null[V]] {
	return rapid.OneOf(rapid.Just(sql.Null[V]{}), rapid.Map(values, func(v V) sql.Null[V] { return sql.Null[V]{V: v, Valid: true} }))
}

func jsonText(depth int) *rapid.Generator[string] {
	scalars := rapid.OneOf(
		rapid.SampledFrom([]string{"null", "true", `""`, `"\u00e9\ud83d\ude00\/\u001f\u007f"`, " 1.50 ", "-0", "-0.0", "1e3", "1.25E-2", "0e5", "[]", "{}"}),
		rapid.StringMatching(`-?[1-9][0-9]{0,25}(\.[0-9]{1,5})?`),
		rapid.Map(rapid.String(), func(s string) string {
			text, _ := json.Marshal(s)
			return string(text)
		}))
	if depth == 0 {
		return scalars
	}
	member := rapid.Custom(func(t *rapid.T) string {
		return `"` + rapid.StringMatching(`[abé]{0,3}`).Draw(t, "key") + `" :` + jsonText(depth-1).Draw(t, "value")
	})
	return rapid.OneOf(scalars,
		rapid.Map(rapid.SliceOfN(member, 0, 4), func(m []string) string { return "{" + strings.Join(m, ",\n") + "}" }),
		rapid.Map(rapid.SliceOfN(jsonText(depth-1), 0, 3), func(v []string) string { return "[" + strings.Join(v, ",") + "]" }))
}

func columns() map[string]column {
	times := rapid.Custom(func(t *rapid.T) time.Time {
		seconds := rapid.OneOf(rapid.Int64Range(0, 1<<31), rapid.Int64Range(-62135596800, 253402300799)).Draw(t, "seconds")
		nanos := rapid.OneOf(rapid.Int64Range(0, 999_999_999), rapid.Just[int64](999_999_999)).Draw(t, "nanos")
		return time.Unix(seconds, nanos).In(time.FixedZone("", 1800*rapid.IntRange(-20, 20).Draw(t, "zone")))
	})
	uuids := rapid.Map(rapid.SliceOfN(rapid.Byte(), 16, 16), func(b []byte) uuid.UUID { return uuid.UUID(b) })
	decimals := rapid.StringMatching(`-?[0-9]{1,12}(\.[0-9]{1,8})?(e-?[0-9])?`)
	floats := rapid.OneOf(rapid.Float64(), rapid.Float64Range(-1e6, 1e6), rapid.SampledFrom([]float64{math.NaN(), math.Inf(1), math.Copysign(0, -1), 5e-324, 0.125}))
	text := rapid.OneOf(rapid.StringN(0, 12, -1), rapid.StringMatching(`[ a\\'"0-9.é]{0,8}`), rapid.StringN(250, 260, -1))
	blobs := rapid.OneOf(rapid.SliceOfN(rapid.Byte(), 0, 9), rapid.SliceOfN(rapid.Byte(), 250, 260))
	return map[string]column{
		"int8":     {"TINYINT", "SMALLINT", "TINYINT", sameEverywhere(rapid.Int8(), true)},
		"uint16":   {"SMALLINT UNSIGNED ZEROFILL", "INT", "INT UNSIGNED", sameEverywhere(rapid.Uint16(), true)},
		"int64":    {"BIGINT", "BIGINT | NUMERIC(19)", "INTEGER", sameEverywhere(rapid.Int64(), true)},
		"uint64":   {"BIGINT UNSIGNED | BIT(64)", "NUMERIC(20)", "", sameEverywhere(nullable(rapid.Uint64()), true)},
		"narrowed": {"MEDIUMINT | TINYINT UNSIGNED | BIT(3)", "SMALLINT | INT", "UNSIGNED BIG INT", sameEverywhere(rapid.Ptr(rapid.OneOf(rapid.IntRange(0, 7), rapid.Int()), true), false)},
		"year":     {"YEAR", "", "", sameEverywhere(rapid.OneOf(rapid.IntRange(0, 2), rapid.IntRange(1899, 2157)), false)},
		"bool":     {"BOOLEAN | BIT(1)", "BOOLEAN", "BOOLEAN | INTEGER", sameEverywhere(rapid.Ptr(rapid.Bool(), true), true)},
		"float32":  {"FLOAT | DOUBLE", "REAL", "REAL", sameEverywhere(rapid.Float32Range(-math.MaxFloat32, math.MaxFloat32), true)},
		"float64": {
			"DOUBLE | FLOAT | DOUBLE(12,3) | FLOAT(7,2) UNSIGNED | DECIMAL(12,4)", "DOUBLE PRECISION | REAL | NUMERIC(12,4)", "DOUBLE | DECIMAL(12,4)",
			sameEverywhere(floats, false),
		},
		"decimal": {
			"DECIMAL(12,2) | DECIMAL(65,30) | DECIMAL(8,0) UNSIGNED", "NUMERIC(12,2) | NUMERIC | NUMERIC(100,50)", "DECIMAL(12,2) | NUMERIC | DECIMAL(30,10)",
			sameEverywhere(decimals, false),
		},
		"decimal.Decimal": {"DECIMAL(30,6)", "NUMERIC", "TEXT", sameEverywhere(rapid.Map(decimals, decimal.RequireFromString), false)},
		"string":          {"TEXT | BLOB", "BYTEA", "TEXT | BLOB", sameEverywhere(nullable(text), true)},
		"limited string":  {"VARCHAR(8) | CHAR(8) | VARCHAR(8) CHARSET latin1", "TEXT | VARCHAR(8) | CHAR(8)", "VARCHAR(8)", sameEverywhere(text, false)},
		"bytes":           {"BLOB NOT NULL | BINARY(6) | VARBINARY(6)", "BYTEA", "BLOB | BLOB NOT NULL", sameEverywhere(blobs, false)},
		"time": {
			"DATETIME | DATETIME(6) | TIMESTAMP(3) NULL | DATE", "TIMESTAMPTZ | TIMESTAMP(0) | TIMESTAMPTZ(2) | DATE", "DATETIME | DATE | TEXT",
			sameEverywhere(nullable(times), false),
		},
		"clock": {"TIME | TIME(3)", "TIME | TIME(1)", "TIME", sameEverywhere(rapid.StringMatching(`-?[0-2][0-9]:[05][09](:[05][09](\.[059]{1,7})?)?`), false)},
		"uuid":  {"CHAR(36)", "UUID", "UUID | TEXT", sameEverywhere(uuids, true)},
		"uuid as text": {
			"UUID", "UUID", "UUID", sameEverywhere(rapid.Map(uuids, func(u uuid.UUID) string { return strings.ToUpper(u.String()) }), false),
		},
		"uuid as bytes": {"BINARY(16)", "UUID", "BLOB", sameEverywhere(rapid.Map(uuids, func(u uuid.UUID) [16]byte { return u }), true)},
		"json":          {"JSON", "JSON | JSONB", "JSON", sameEverywhere(jsonText(2), false)},
		"struct as json": {
			"JSON", "JSONB", "JSON",
			sameEverywhere(rapid.Map(rapid.StringMatching(`[a<é"]{0,5}`), func(s string) document { return document{s, map[string]int{s: 1, "zz": 2}} }), true),
		},
		"set":           {"SET('c', 'a', 'b')", "", "", sameEverywhere(rapid.StringMatching(`([a-d](,[a-c]){0,3})?`), false)},
		"strings":       {"", "TEXT[] | VARCHAR(9)[] NOT NULL", "", sameEverywhere(rapid.SliceOfN(rapid.Ptr(rapid.StringMatching(`null|[a ,{}"\\\t]{0,3}`), true), 0, 3), true)},
		"int32s":        {"", "INT[] | NUMERIC(12)[]", "", sameEverywhere(rapid.SliceOfN(rapid.Int32(), 0, 3), true)},
		"array literal": {"", "TEXT[] | BOOL[]", "", sameEverywhere(rapid.StringMatching(` ?\{( ?(t|0|NULL|"f"|"a\\"") ?,){0,2}(1|"t")?\}`), false)},
		"infinite time": {"", "TIMESTAMPTZ | DATE", "", sameEverywhere(rapid.SampledFrom([]string{"infinity", "-infinity"}), true)},
		"bit scanner":   {"BIT(1)", "", "", sameEverywhere(rapid.Map(rapid.Bool(), func(b bool) bitBool { return bitBool(b) }), true)},
		"enum":          {"ENUM('2', '1', 'it''s')", "mood", "TEXT", sameEverywhere(rapid.SampledFrom([]mood{"1", "2", "it's"}), true)},
		"scanner":       {"VARCHAR(40)", "TEXT | short", "TEXT", sameEverywhere(rapid.Map(rapid.SliceOfN(rapid.StringMatching(`\w{0,3}`), 1, 3), func(s []string) csv { return s }), true)},
	}
}

func (s *site) tryColumns(pick func(name string) bool) {
	s.Parallel()
	if s.db.Kind == dial.PostgreSQL {
		s.db.Do("CREATE TYPE mood AS ENUM ('2', '1', 'it''s')", "CREATE DOMAIN short AS VARCHAR(12) NOT NULL")
	}
	client, tables := s.open(), 0
	for name, c := range columns() {
		for columnType := range strings.SplitSeq(s.db.Pick(c.mysql, c.postgres, c.sqlite), " | ") {
			if tables++; columnType == "" || !pick(name) {
				continue
			}
			table := fmt.Sprint("t", tables)
			s.db.Do("CREATE TABLE " + table + " (id INT PRIMARY KEY, v " + columnType + ")")
			s.Run(name+" in "+columnType, func(t *testing.T) {
				inner := *s
				inner.T = t
				c.run(&inner, client, table)
			})
		}
	}
}

func TestAValueReadsTheSameFromCacheAndStore(t *testing.T) {
	eachStore(t, func(s *site) { s.tryColumns(func(string) bool { return true }) })
}

func TestThePoolsSettingsDoNotChangeValues(t *testing.T) {
	eachStore(t, func(s *site) {
		s.db = s.db.Reopen(2, map[dial.Kind]url.Values{
			dial.MySQL: {
				"parseTime": {"true"}, "loc": {"Asia/Kolkata"}, "time_zone": {"'-03:00'"}, "charset": {"latin1"}, "interpolateParams": {"true"},
				"clientFoundRows": {"true"}, "sql_mode": {"'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,EMPTY_STRING_IS_NULL'"},
			},
			dial.PostgreSQL: {"timezone": {"Asia/Kolkata"}, "default_query_exec_mode": {"exec"}, "extra_float_digits": {"0"}, "datestyle": {"SQL"}, "bytea_output": {"escape"}},
			dial.SQLite:     {"_texttotime": {"1"}, "_inttotime": {"1"}, "_timezone": {"Europe/Berlin"}},
		}[s.db.Kind])
		s.tryColumns(func(name string) bool {
			return slices.Contains([]string{"time", "bytes", "limited string", "float64"}, name)
		})
	})
}

// The reference is exact arithmetic. Redis has only doubles, and the store sees the
// increments added up.
func TestIncrementsAreExactUpToTheColumnsLimit(t *testing.T) {
	bothDesigns(everywhere)(t, func(s *site) {
		s.Parallel()
		client := s.open()
		for i, c := range []struct{ columnType, least, most string }{
			{"BIGINT", "-9223372036854775808", "9223372036854775807"},
			{"DECIMAL(15,2)", "-9999999999999.99", "9999999999999.99"},
			{s.db.Pick("BIGINT UNSIGNED", "", ""), "0", "18446744073709551615"},
			{s.db.Pick("SMALLINT", "SMALLINT", ""), "-32768", "32767"},
			{s.db.Pick("DECIMAL(40,9)", "DECIMAL(40,9)", ""), "-9999999999999999999999999999999.999999999", "9999999999999999999999999999999.999999999"},
		} {
			if c.columnType == "" {
				continue
			}
			name := fmt.Sprint("t", i)
			s.db.Do("CREATE TABLE " + name + " (id INT PRIMARY KEY, v " + c.columnType + ")")
			table := declare[int, cell[decimal.Decimal]](s, client, name)
			least, most := decimal.RequireFromString(c.least), decimal.RequireFromString(c.most)
			unit := decimal.New(1, most.Exponent())
			amounts := rapid.Custom(func(t *rapid.T) decimal.Decimal {
				digits, _ := new(big.Int).SetString(rapid.StringMatching(fmt.Sprintf(`-?[0159]{1,%d}`, most.NumDigits())).Draw(t, "digits"), 10)
				return decimal.NewFromBigInt(digits, most.Exponent())
			})
			rapid.Check(s.T, func(t *rapid.T) {
				want := rapid.SampledFrom([]decimal.Decimal{decimal.Zero, least, most}).Draw(t, "start")
				must(t, errors.Join(table.Put(s.ctx, cell[decimal.Decimal]{1, want}), client.Flush(s.ctx)))
				for range 25 {
					toLimit := []decimal.Decimal{most.Sub(want), most.Sub(want).Add(unit), least.Sub(want), least.Sub(want).Sub(unit), want.Neg()}
					delta := rapid.OneOf(amounts, rapid.SampledFrom(toLimit)).Draw(t, "delta")
					if err, sum := table.Update(s.ctx, 1, inc("v", delta)), want.Add(delta); sum.LessThan(least) || sum.GreaterThan(most) {
						is(t, err, writeback.ErrInvalid, "out of range")
					} else {
						must(t, err)
						want = sum
					}
				}
				for range 3 {
					got, err := table.Get(s.ctx, 1)
					must(t, err)
					equal(t, got.V.String(), want.String())
					must(t, errors.Join(table.Invalidate(s.ctx), client.Flush(s.ctx)))
				}
			})
		}
	})
}

func TestFloatIncrementsAddInOrder(t *testing.T) {
	eachStore(t, func(s *site) {
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, v DOUBLE PRECISION)", "INSERT INTO t VALUES (1, 1e16)")
		client := s.open()
		table := declare[int, cell[float64]](s, client, "t")
		for _, delta := range []float64{1, 1, -1e16, 0.1} { // the ones vanish, as they would in SQL
			must(s, table.Update(s.ctx, 1, inc("v", delta)))
		}
		must(s, client.Flush(s.ctx))
		s.db.Expect("SELECT v FROM t", "0.1")
	})
}

// Redis splices an update into an entry without decoding it.
func TestUpdatesOfAnyColumnsOfAWideRow(t *testing.T) {
	type row struct {
		A    *string
		N    int64
		ID   int
		B, C *string
		M    int64
		D    *string
	}
	bothDesigns(everywhere)(t, func(s *site) {
		s.db.Do("CREATE TABLE t (a TEXT, n BIGINT, id INT PRIMARY KEY, b TEXT, c TEXT, m BIGINT, d TEXT)")
		client := s.open()
		table := declare[int, row](s, client, "t")
		texts := rapid.Ptr(rapid.Map(rapid.SampledFrom([]int{0, 1, 253, 254, 255, 700}), func(n int) string { return strings.Repeat("x", n) }), true)
		rapid.Check(s.T, func(t *rapid.T) {
			want := row{ID: 1, B: texts.Draw(t, "b")}
			must(t, table.Put(s.ctx, want))
			for range 15 {
				var changes []writeback.Change
				for _, name := range rapid.SliceOfN(rapid.SampledFrom(strings.Fields("a n b c m d")), 0, 5).Draw(t, "columns") {
					if number := map[string]*int64{"n": &want.N, "m": &want.M}[name]; number != nil {
						delta := rapid.Int64Range(-1000, 1000).Draw(t, name)
						*number, changes = *number+delta, append(changes, inc(name, delta))
					} else {
						text := texts.Draw(t, name)
						*map[string]**string{"a": &want.A, "b": &want.B, "c": &want.C, "d": &want.D}[name], changes = text, append(changes, set(name, text))
					}
				}
				must(t, table.Update(s.ctx, 1, changes...))
				got, err := table.Get(s.ctx, 1)
				must(t, err)
				equal(t, got, want)
			}
		})
	})
}
