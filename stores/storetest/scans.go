package storetest

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// samples are canonical values that are easy to misorder.
var samples = map[schema.Kind][]string{
	schema.Int:      {"-10", "-9", "0", "9", "10", "9007199254740992", "9007199254740993"},
	schema.Float:    {"-1e+21", "-0.5", "0", "1e-07", "2", "10"},
	schema.Decimal:  {"-10.00", "-9.50", "-0.05", "0.00", "0.50", "9.99", "10.00"},
	schema.Bool:     {"0", "1"},
	schema.Text:     {"", "a", "A", "a ", "a\t", "a b", "B", "_", "$a", "é", "\uffee", "😀"},
	schema.Bytes:    {"", "\x00", "\x00\x00", "a", "a ", "a\x00", "\xff"},
	schema.Time:     {"1969-12-31 23:59:59.999", "2020-01-02 03:04:05", "2020-01-02 03:04:05.05", "2020-01-02 03:04:05.5", "2020-01-02 03:04:06"},
	schema.Date:     {"1999-12-31", "2000-01-01", "2000-10-01"},
	schema.Clock:    {"00:00:00", "09:59:59", "09:59:59.5", "10:00:00"},
	schema.Enum:     {"z", "a"},
	schema.ObjectID: {"0000000000000000000000ff", "7f0000000000000000000000", "800000000000000000000000"},
	schema.UUID:     {"00000000-0000-1000-8000-0000000000ff", "7f000000-0000-1000-8000-000000000000", "80000000-0000-1000-8000-000000000001"},
}

// A record is a row's values, by column.
type record []schema.Value

// startSamples starts with a column of each kind, and rows in which each has NULLs and repeats.
func (s *subject) startSamples() (records []record) {
	if s.mongo != nil {
		startCollection[struct {
			ID int64 `bson:"_id"`
			B  bool
			I  int64
			F  float64
			S  string
			T  time.Time
			O  bson.ObjectID
			U  [16]byte
		}](s)
	} else {
		if s.db.Kind == dial.PostgreSQL {
			s.db.Do("CREATE TYPE letter AS ENUM ('z', 'a')")
		}
		s.start("id BIGINT PRIMARY KEY, b BOOLEAN, i BIGINT, f DOUBLE PRECISION, d DECIMAL(6, 2), s VARCHAR(20), y DATE, u UUID, " + s.db.Pick(
			"t DATETIME(3), c TIME(3), x VARBINARY(9), e ENUM('z', 'a'), s1 VARCHAR(20) COLLATE utf8mb4_bin, s2 VARCHAR(20) COLLATE utf8mb4_nopad_bin",
			`t TIMESTAMPTZ, c TIME, x BYTEA, e letter, s1 TEXT COLLATE "C", s2 CHAR(9)`,
			"t DATETIME, x BLOB, s1 TEXT COLLATE NOCASE, s2 TEXT COLLATE RTRIM"))
	}
	for i := range len(samples[schema.Text]) + 3 {
		r := record{{Text: strconv.Itoa(i * 7 % 16)}}
		for _, c := range s.table.Columns[1:] {
			values := samples[c.Kind]
			if c.Kind == schema.Int && c.Max < 1000 { // MySQL's BOOLEAN
				values = samples[schema.Bool]
			}
			v := schema.Null
			if at := (i + int(c.ID)) % (len(values) + 2); at < len(values) {
				v = schema.Value{Text: values[at]}
			} else if at == len(values) && c.Loose {
				v = schema.Value{Text: schema.Foreign}
			}
			if c.Kind == schema.Text && c.Fixed && !v.Null {
				v.Text, _ = c.FromString(v.Text) // the samples fit
			}
			r = append(r, v)
		}
		records = append(records, r)
	}
	s.put(records)
	return records
}

func (s *subject) put(records []record) {
	st := backend.Statement{Table: s.table, Op: wire.Put}
	for _, r := range records {
		id, err := s.table.RowID([]string{r[0].Text})
		testenv.Must(s, err)
		row := backend.Row{ID: id}
		for i, v := range r {
			row.Fields = append(row.Fields, wire.Field{Column: schema.ColumnID(i), Value: v})
		}
		st.Rows = append(st.Rows, row)
	}
	testenv.Must(s, s.apply(portion(1, 0, 10), st))
}

func (s *subject) sortKey(order []schema.Order, r record) (key []byte) {
	for _, o := range order {
		var err error
		key, err = s.table.Columns[o.Column].AppendSortKey(key, o, r[o.Column])
		testenv.Must(s, err)
	}
	return key
}

// checkScans compares the store's scans, from every start, with the order of the sort keys.
// others are starts besides the records themselves.
func (s *subject) checkScans(where []wire.Field, order []schema.Order, records []record, others ...record) {
	s.Helper()
	sorted := slices.SortedFunc(slices.Values(records), func(a, b record) int { return bytes.Compare(s.sortKey(order, a), s.sortKey(order, b)) })
	check := func(start record, n int, after bool, limit int) {
		s.Helper()
		scan := backend.Scan{Table: s.table, Where: where, Order: order, After: after, Limit: limit}
		for _, o := range order[:n] {
			scan.From = append(scan.From, start[o.Column])
		}
		var want []wire.Fields
		for _, r := range sorted {
			if c := bytes.Compare(s.sortKey(order[:n], r), s.sortKey(order[:n], start)); len(want) < limit && (c > 0 || c == 0 && !after) {
				var fields []wire.Field
				for _, o := range order {
					fields = append(fields, wire.Field{Column: o.Column, Value: r[o.Column]})
				}
				want = append(want, wire.EncodeFields(fields))
			}
		}
		got, err := s.conn.Scan(s.ctx, scan)
		testenv.Must(s, err)
		if !slices.Equal(got, want) {
			s.Fatalf("where %+v, by %+v from %+v, after %t:\ngot  %q\nwant %q", where, order, scan.From, after, got, want)
		}
	}
	check(nil, 0, false, 100)
	tried := map[string]bool{}
	for i, start := range slices.Concat(records, others) {
		for n := 1; n <= len(order); n++ {
			if key := string(s.sortKey(order[:n], start)); !tried[key] {
				tried[key] = true
				check(start, n, i%2 == 0, 100)
				check(start, n, i%2 == 1, 3)
			}
		}
	}
}

// eachOrder runs a subtest for each order of a column that CADS claims to reproduce.
func (s *subject) eachOrder(c *schema.Column, test func(*subject, schema.Order)) (orders int) {
	for _, o := range []schema.Order{{}, {Desc: true}, {Bytewise: true}, {Bytewise: true, Desc: true}} {
		if o.Column = c.ID; c.CheckOrder(o, s.table.IsKey(c.ID)) == nil {
			orders++
			s.subtest(fmt.Sprintf("%s,desc=%t,bytewise=%t", c.Name, o.Desc, o.Bytewise), func(s *subject) { test(s, o) })
		}
	}
	return orders
}

func scansFollowTheSortKeys(s *subject) {
	records := s.startSamples()
	for _, c := range s.table.Columns[1:] {
		if s.eachOrder(c, func(s *subject, o schema.Order) {
			s.checkScans(nil, []schema.Order{o, {Desc: o.Desc == (c.ID%2 == 0)}}, records)
		}) == 0 {
			s.Errorf("the column %s cannot be ordered at all", c.Name)
		}
	}
	between := record{{Text: "100"}, {Text: "1"}, {Text: "5"}}
	s.checkScans(nil, []schema.Order{{Column: 1, Desc: true}, {Column: 2}, {Desc: true}}, records, between)
}

func scansChooseByValues(s *subject) {
	records := s.startSamples()
	for _, c := range s.table.Columns[1:] {
		if c.CheckFilter() != nil {
			continue
		}
		groups := map[schema.Value][]record{}
		for _, r := range records {
			v, err := c.Comparable(r[c.ID])
			testenv.Must(s, err)
			if v.Text, err = c.Fold(v.Text); err != nil {
				groups = nil // some of its rows would be refused
				break
			}
			groups[v] = append(groups[v], r)
		}
		for _, group := range groups {
			s.checkScans([]wire.Field{{Column: c.ID, Value: group[0][c.ID]}}, []schema.Order{{Desc: true}}, group)
		}
	}
	both := slices.DeleteFunc(slices.Clone(records), func(r record) bool { return r[1] != records[0][1] || r[2] != records[0][2] })
	s.checkScans([]wire.Field{{Column: 1, Value: records[0][1]}, {Column: 2, Value: records[0][2]}}, []schema.Order{{}}, both)
}

func scansFollowAKeysCollation(s *subject) {
	s.start("id " + s.db.Pick("VARCHAR(9) COLLATE utf8mb4_general_ci", `TEXT COLLATE "C"`, "TEXT COLLATE NOCASE") + " PRIMARY KEY")
	var records []record
	for _, key := range []string{"", "a", "a b", "a!", "B", "_", "[", "c", "Z", "~", "0"} {
		records = append(records, record{{Text: key}})
	}
	s.put(records)
	testenv.Equal(s, s.eachOrder(s.table.Columns[0], func(s *subject, o schema.Order) {
		s.checkScans(nil, []schema.Order{o}, records, record{{Text: "A"}}, record{{Text: "b "}})
	}), 4)
}
