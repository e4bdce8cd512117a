package mapping

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

var fuzzedTable = &schema.Table{ID: 1, Key: []schema.ColumnID{0}, Columns: []*schema.Column{
	{Kind: schema.Int, Min: math.MinInt64, Max: math.MaxInt64}, {ID: 1, Kind: schema.Decimal, Precision: 9, Scale: 2}, {ID: 2, Kind: schema.Time},
}}

// FuzzChain lays two stored records over a row, and over a query's result, which has no table.
func FuzzChain(f *testing.F) {
	step := func(op wire.Op, inc bool) string {
		fields := wire.EncodeFields([]wire.Field{{Column: 0, Value: schema.Value{Text: "1"}, Inc: inc}, {Column: 1, Value: schema.Value{Text: "2.50"}}})
		return string(wire.AppendSession(nil, slices.Values([]wire.Change{{Op: op, Row: "1:1", Fields: fields}}))[4:])
	}
	for _, op := range []wire.Op{wire.Put, wire.Insert, wire.Update, wire.Delete, wire.Void, wire.Adjust, wire.Exec} {
		f.Add(step(wire.Update, true), step(wire.Read, false)+step(op, false))
	}
	f.Fuzz(func(t *testing.T, newer, older string) {
		testenv.Bounded(t, len(newer)+len(older), func() {
			for _, table := range []*schema.Table{fuzzedTable, nil} {
				var c chain
				if c.add(2, newer, []schema.ColumnID{0, 1}) != nil || c.add(1, older, []schema.ColumnID{0, 1}) != nil {
					return
				}
				stored := Result("7")
				if row, ok := c.over(table, stored, 0); ok {
					_, whole := wire.DecodeEntry(wire.EncodeEntry(wire.Entry{Version: wire.NoVersion, Row: row}))
					testenv.Equal(t, whole, true)
				}
				applied, _ := c.over(table, stored, 2)
				testenv.Equal(t, applied, stored)
			}
		})
	})
}

func FuzzBound(f *testing.F) {
	list := layout.NewList(schema.List{Order: []schema.Order{{Column: 2, Desc: true}, {Column: 1}, {Column: 0}}}, fuzzedTable)
	cursor, err := NewCursor(list, []schema.Value{{Text: "2024-02-29 01:02:03"}, {Text: "-1.50"}, {Text: "7"}}, true)
	testenv.Must(f, err)
	bound := "c" + string(cursor.Place) + "\x00g" + cursor.encode()
	testenv.Equal(f, decodeBound(bound, list), cursor)
	for _, text := range []string{bound, bound + bound[strings.Index(bound, ">")+1:], "c", "c\x00g", "c\x00g<\x00\x00\xfe\x7f\xff\xff\xff"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, bound string) {
		testenv.Bounded(t, len(bound), func() {
			c := decodeBound(bound, list)
			testenv.Equal(t, decodeBound("c"+string(c.Place)+"\x00g"+c.encode(), list), c)
			if place, err := list.Place(c.Values); err == nil {
				testenv.Equal(t, strings.Contains(string(place), "\x00"), false)
			}
			place, id := layout.Member(bound).Split()
			testenv.Equal(t, strings.HasPrefix(bound, string(place)) && strings.HasSuffix(bound, string(id)), true)
		})
	})
}
