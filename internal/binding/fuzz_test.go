package binding_test

import (
	"database/sql"
	"encoding/json"
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// A row has a field for each way of decoding a column.
type row struct {
	C0  int64
	C1  *uint8
	C2  sql.Null[float32]
	C3  string
	C4  bool
	C5  []byte
	C6  time.Time
	C7  sql.NullTime
	C8  [16]byte
	C9  uuid.UUID
	C10 map[string][]int
	C11 json.RawMessage
	C12 []*int32
	C13 []string
	C14 float64
	C15 scanned
	C16 scanned
	C17 scanned
}

// A scanned takes whatever a driver would give it.
type scanned struct{ sql.Null[any] }

func FuzzDecode(f *testing.F) {
	integer := schema.Column{Kind: schema.Int, Min: math.MinInt64, Max: math.MaxInt64}
	table := &schema.Table{ID: 1, Key: []schema.ColumnID{0}}
	for i, c := range []struct {
		schema.Column
		sample string
	}{
		{integer, "-1"}, {integer, "255"}, {schema.Column{Kind: schema.Float}, "1e38"}, {schema.Column{Kind: schema.Text}, "é"},
		{schema.Column{Kind: schema.Bool}, "1"}, {schema.Column{Kind: schema.Bytes}, "\xff"}, {schema.Column{Kind: schema.Time, Scale: 6}, "2024-02-29 01:02:03.5"},
		{schema.Column{Kind: schema.Date}, "2024-02-29"}, {schema.Column{Kind: schema.UUID}, uuid.Max.String()}, {schema.Column{Kind: schema.UUID}, uuid.Nil.String()},
		{schema.Column{Kind: schema.JSON}, `{"a":[1]}`}, {schema.Column{Kind: schema.JSON}, `[1e999999999]`},
		{schema.Column{Kind: schema.Array, Element: &integer}, "{1,NULL}"}, {schema.Column{Kind: schema.Array, Element: &schema.Column{Kind: schema.Text}}, `{a,"b\"c"}`},
		{schema.Column{Kind: schema.Decimal, Precision: 9, Scale: 2}, "1.50"}, {schema.Column{Kind: schema.Int, Bits: 9, Max: 511}, "300"},
		{schema.Column{Kind: schema.Time, Infinite: true}, "infinity"}, {schema.Column{Kind: schema.Clock}, "01:02:03"},
	} {
		c.ID, c.Name, c.Nullable = schema.ColumnID(i), "c"+strconv.Itoa(i), i > 0
		table.Columns = append(table.Columns, &c.Column)
		f.Add(uint8(i), c.sample, false)
		f.Add(uint8(i), "", i%2 == 0)
	}
	b, err := binding.New[int64, row](table, time.UTC)
	testenv.Must(f, err)
	f.Fuzz(func(t *testing.T, column uint8, text string, null bool) {
		testenv.Bounded(t, len(text), func() {
			c, v := table.Columns[int(column)%len(table.Columns)], schema.Value{Text: text, Null: null}
			if _, err := b.Decode(wire.EncodeFields([]wire.Field{{Column: c.ID, Value: v}})); err != nil {
				testenv.Is(t, err, fault.ErrInvalid, c.Name)
			}
			// A write to a listed row works these out from its entry.
			if order := (schema.Order{Column: c.ID}); c.CheckOrder(order, false) == nil {
				_, _ = c.AppendSortKey(nil, order, v)
			}
			_, _ = c.Fold(text)
			_, _ = b.DecodeKey(schema.RowID(text))
		})
	})
}
