package document_test

import (
	"encoding/json"
	"math"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"pgregory.net/rapid"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const maxDepth = 100

var must, is = testenv.Must, testenv.Is

func bind[K comparable, R any](m document.Mapper) (*binding.Binding[K, R], error) {
	columns, err := binding.Declare[K, R]("t", m)
	if err != nil {
		return nil, err
	}
	table := &schema.Table{ID: 1, Key: []schema.ColumnID{0}, Schemaless: true}
	for i := range columns {
		columns[i].ID, table.Columns = schema.ColumnID(i), append(table.Columns, &columns[i])
	}
	return binding.NewMapped[K, R](table, m)
}

// load returns a document as the cache would hold it.
func load(table *schema.Table, d bson.Raw) wire.Fields {
	var fields []wire.Field
	for _, c := range table.Columns {
		fields = append(fields, wire.Field{Column: c.ID, Value: document.Canonical(c, d.Lookup(c.Name))})
	}
	return wire.EncodeFields(fields)
}

// cents encodes itself as text, by methods on its pointer.
type cents int64

func (c *cents) MarshalBSONValue() (byte, []byte, error) {
	t, data, err := bson.MarshalValue(time.Duration(*c).String())
	return byte(t), data, err
}

func (c *cents) UnmarshalBSONValue(t byte, data []byte) error {
	text, _ := bson.RawValue{Type: bson.Type(t), Value: data}.StringValueOK()
	d, err := time.ParseDuration(text)
	*c = cents(d)
	return err
}

type Inlined struct {
	Small  int8
	Hidden string `bson:"text"`
}

type everything struct {
	ID       int64 `bson:"_id"`
	Inlined  `bson:",inline"`
	Text     string
	Omitted  string `bson:"omit,omitempty"`
	Skipped  string `bson:"-"`
	Int      int
	Long     int64
	Min      int64 `bson:",minsize"`
	Cut      int32 `bson:",truncate"`
	Unsigned uint32
	Pointer  *int64
	Absent   *float64 `bson:",omitempty"`
	Float    float32
	Flag     bool
	Time     time.Time
	Date     bson.DateTime
	Span     time.Duration
	Object   bson.ObjectID
	UUID     [16]byte
	Bytes    []byte
	Decimal  bson.Decimal128
	Custom   cents
	List     []int32
	Map      map[string]int
	Ordered  bson.D
	Any      any
	Number   json.Number
	Link     *url.URL
	Nested   struct{ A, B string }
}

func anyValue() *rapid.Generator[any] {
	return rapid.OneOf(
		rapid.SampledFrom([]any{
			nil, true, int32(7), int64(7), 7.0, 7.5, int64(math.MinInt64), "7", "0x10", "", "1s", bson.A{int32(1)}, bson.D{{Key: "a", Value: "x"}},
			bson.ObjectID{1}, bson.NewDecimal128(1, 2), bson.DateTime(math.MaxInt64), bson.DateTime(-62135596800000), bson.DateTime(-1),
			bson.Binary{Data: make([]byte, 16)}, bson.Binary{Subtype: 4, Data: make([]byte, 16)}, bson.Timestamp{T: 1}, bson.Regex{Pattern: "."},
		}),
		rapid.Int64().AsAny(), rapid.String().AsAny())
}

func TestRowsAreWrittenAndReadAsTheDriverWould(t *testing.T) {
	b, err := bind[int64, everything](document.Mapper{})
	must(t, err)
	rapid.Check(t, func(t *rapid.T) {
		word, n := rapid.SampledFrom([]string{"", "é\x00", "$a", "12"}), rapid.Int64().Draw(t, "n")
		row := everything{
			ID: n, Inlined: Inlined{int8(n), "hidden"}, Text: word.Draw(t, "text"), Omitted: word.Draw(t, "omitted"), Skipped: "skipped",
			Int: int(n), Long: n, Min: n, Unsigned: uint32(n), Pointer: rapid.Ptr(rapid.Int64(), true).Draw(t, "pointer"),
			Absent: rapid.Ptr(rapid.Just(0.1), true).Draw(t, "absent"), Float: float32(n) / 3, Flag: n%2 == 0,
			Time: time.Unix(n%1e12, n%1e9).In(time.FixedZone("", 3600)), Date: bson.DateTime(n), Span: time.Duration(n),
			Object: bson.ObjectID{byte(n)}, UUID: [16]byte{0xff, byte(n)}, Bytes: rapid.SampledFrom([][]byte{nil, {}, {0xff}}).Draw(t, "bytes"),
			Decimal: bson.NewDecimal128(0, uint64(n)), Custom: cents(n), List: rapid.SliceOf(rapid.Int32()).Draw(t, "list"),
			Map: map[string]int{"a.b": int(n)}, Ordered: bson.D{{Key: "z", Value: 1}, {Key: "_id", Value: n}}, Any: anyValue().Draw(t, "any"), Number: "1.5",
		}
		direct, err := bson.Marshal(&row)
		must(t, err)
		change, err := b.Encode(wire.Put, &row)
		must(t, err)
		testenv.Equal(t, change.Fields, load(b.Table, direct))
		for f := range change.Fields.All() {
			column := b.Table.Columns[f.Column]
			value, err := document.BSON(column, f.Value)
			must(t, err)
			if want := bson.Raw(direct).Lookup(column.Name); !value.Equal(want) {
				t.Fatalf("%s is written as %s, and by the driver as %s", column.Name, value, want)
			}
		}
		var want everything
		must(t, bson.Unmarshal(direct, &want))
		got, err := b.Decode(change.Fields)
		must(t, err)
		testenv.Equal(t, got, want)
	})
}

func TestValuesOfAnyTypeInAnyFieldReadAsTheDriverWould(t *testing.T) {
	b, err := bind[int64, everything](document.Mapper{})
	must(t, err)
	rapid.Check(t, func(t *rapid.T) {
		value := anyValue().Draw(t, "value")
		for _, column := range b.Table.Columns[1:] {
			stored, err := bson.Marshal(bson.M{"_id": 1.0, column.Name: value})
			must(t, err)
			var want everything
			wantErr := bson.Unmarshal(stored, &want)
			got, err := b.Decode(load(b.Table, stored))
			if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
				t.Fatalf("%s: got %+v and %v, want %+v and %v", column.Name, got, err, want, wantErr)
			}
			// Nothing is lost but an integer's width, and Lua takes nothing else for an integer.
			raw := bson.Raw(stored).Lookup(column.Name)
			canonical := document.Canonical(column, raw)
			back, err := document.BSON(column, canonical)
			must(t, err)
			isInt, whole := column.Kind == schema.Int, raw.Type == bson.TypeInt32 || raw.Type == bson.TypeInt64
			if !back.Equal(raw) && (!isInt || !whole || back.AsInt64() != raw.AsInt64()) ||
				isInt && !canonical.Null && strings.HasPrefix(canonical.Text, schema.Foreign) == whole {
				t.Fatalf("%s: %s became %q, and then %s", column.Name, raw, canonical.Text, back)
			}
		}
	})
}

type keyed[K, V any] struct {
	ID K `bson:"_id"`
	V  V
}

func refusal[K comparable, R any]() error {
	_, err := bind[K, R](document.Mapper{})
	return err
}

type selfEncoded keyed[int, int]

func (selfEncoded) MarshalBSON() ([]byte, error) { return bson.Marshal(bson.M{}) }

func TestTypesThatDoNotFitAreRefused(t *testing.T) {
	type Key = keyed[int, int]
	type floating struct{ A float64 }
	for reason, err := range map[string]error{
		"must be a struct":   refusal[int, bson.M](),
		`bson:"_id"`:         refusal[int, struct{ ID int }](),
		"make them the same": refusal[string, Key](),
		"a float64 cannot":   refusal[floating, keyed[floating, int]](),
		"interface":          refusal[any, keyed[any, int]](),
		"a [2]int cannot":    refusal[[2]int, keyed[[2]int, int]](),
		"write and read":     refusal[int, keyed[int, chan int]](),
		"field by field":     refusal[int, selfEncoded](),
		"name of its own": refusal[int, struct {
			Key  `bson:",inline"`
			Rest bson.M `bson:",inline"`
		}](),
		"by value": refusal[int, struct {
			*Key `bson:",inline"`
		}](),
		"operators": refusal[int, struct {
			A int `bson:"$set"`
		}](),
		"has a dot": refusal[int, struct {
			A int `bson:"a.b"`
		}](),
		"CADS's own": refusal[int, struct {
			A int `bson:"_cads"`
		}](),
		"two fields": refusal[int, struct {
			A int `bson:"b"`
			B int
		}](),
	} {
		is(t, err, fault.ErrInvalid, reason)
	}
}

func TestWhatTheServerWouldRefuseOrChangeIsCaught(t *testing.T) {
	nested := func(depth int) (v any) {
		for range depth {
			v = bson.M{"a": v}
		}
		return v
	}
	for _, test := range []struct {
		value         any
		mongo, ferret string // why it is refused, if it is
	}{
		{nested(maxDepth - 1), "", ""},
		{nested(maxDepth), "nested", "nested"},
		{"\xff", "UTF-8", "UTF-8"},
		{bson.A{bson.M{"a": "\xc3"}}, "UTF-8", "UTF-8"},
		{bson.M{"\xff": 1}, "UTF-8", "UTF-8"},
		{bson.M{"a\x00": 1}, "null", "null"},
		{bson.A{bson.M{"$gt": ""}}, "operators", "operators"},
		{bson.D{{Key: "a", Value: 1}, {Key: "a", Value: 2}}, "two fields", "two fields"},
		{bson.Timestamp{}, "empty timestamp", "empty timestamp"},
		{uint64(math.MaxUint64), "overflows", "overflows"},
		{make([]byte, schema.MaxValueBytes), "too long", "too long"},
		{bson.RawValue{Type: bson.TypeEmbeddedDocument, Value: []byte{8, 0, 0, 0, 2, 'a', 0, 0}}, "well-formed", "well-formed"},
		{bson.M{"a@b.c": 1}, "", "dot"},
		{[][]int{{1}}, "", "array"},
		{math.NaN(), "", "NaN"},
		{bson.A{math.Inf(1)}, "", "infinities"},
		{bson.NewDecimal128(0, 1), "", "decimal"},
	} {
		for m, reason := range map[document.Mapper]string{{}: test.mongo, {FerretDB: true}: test.ferret} {
			b, err := bind[int, keyed[int, any]](m)
			must(t, err)
			if _, err = b.Encode(wire.Put, &keyed[int, any]{V: test.value}); reason == "" {
				must(t, err)
			} else {
				is(t, err, fault.ErrInvalid, `"v"`, reason)
			}
		}
	}
}
