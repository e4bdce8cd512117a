package document_test

import (
	"math"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

type edited struct {
	ID    int `bson:"_id"`
	N     int64
	Tiny  int8
	Price float64
	Money bson.Decimal128
	Tags  []string
	Lines []struct{ Count int64 }
	Home  struct{ City string }
	V     any
}

func parse(t *testing.T, text string) (d bson.Raw) {
	t.Helper()
	text = strings.NewReplacer("L(", `{"$numberLong": "`, "D(", `{"$numberDecimal": "`, "F(", `{"$numberDouble": "`, ")", `"}`).Replace(text)
	must(t, bson.UnmarshalExtJSON([]byte("{"+text+"}"), false, &d))
	return d
}

func TestEdits(t *testing.T) {
	const set, unset, inc, addToSet, push, pull = binding.Set, binding.Unset, binding.Inc, binding.AddToSet, binding.Push, binding.Pull
	money := func(text string) bson.Decimal128 {
		d, err := bson.ParseDecimal128(text)
		must(t, err)
		return d
	}
	b, err := bind[int, edited](document.Mapper{})
	must(t, err)
	for _, test := range []struct {
		before  string
		verb    binding.Verb
		path    string
		operand any
		after   string // or, after a !, why it is refused
	}{
		{``, set, "price", 2, `"price": 2.0`},
		{``, set, "price", int64(1<<53 + 1), `!exactly`},
		{``, set, "price", math.Copysign(0, -1), `"price": 0.0`},
		{``, set, "money", 2, `"money": D(2)`},
		{``, set, "n", true, `!wrong type`},
		{``, set, "n", 1.0, `!wrong type`},
		{``, set, "tiny", 128, `!out of range`},
		{``, set, "tags", "a", `!wrong type`},
		{``, set, "N", 1, `!unknown column`},
		{``, set, "_id.a", 1, `!key`},
		{`"n": 1`, set, "n", nil, `"n": null`},
		{`"home": {"zip": 1, "city": "a", "x": [2]}`, set, "home.city", "$b", `"home": {"zip": 1, "city": "$b", "x": [2]}`},
		{`"home": null`, set, "home.city", "b", `"home": {"city": "b"}`},
		{``, set, "home.ctiy", "b", `!no field "ctiy"`},
		{``, set, "v.a.0", 1, `"v": {"a": {"0": 1}}`},
		{`"v": [1]`, set, "v.2", 3, `"v": [1, null, 3]`},
		{`"v": [1]`, set, "v.a", 3, `!cannot be made`},
		{`"v": [1]`, set, "v.1500000", 3, `!too long`},
		{`"v": 1`, set, "v.a", 3, `!cannot be made`},
		{``, set, "tags.0", "a", `!could not hold`},
		{`"v": [1]`, set, "v.$[]", 3, `!operators`},
		{``, set, "v..a", 3, `!empty part`},
		{``, set, "v" + strings.Repeat(".a", maxDepth), 3, `!nested`},

		{`"n": 1`, unset, "n", nil, ``},
		{`"v": {"a": 1, "b": 2}`, unset, "v.a", nil, `"v": {"b": 2}`},
		{`"v": [1, 2]`, unset, "v.0", nil, `"v": [null, 2]`},
		{`"v": 1`, unset, "v.a.b", nil, `"v": 1`},
		{``, unset, "v.a", nil, ``},

		{``, inc, "n", 2, `"n": 2`},
		{`"n": 3.0`, inc, "n", 2, `"n": 5.0`},
		{`"n": null`, inc, "n", 2, `!NULL`},
		{`"n": "3"`, inc, "n", 2, `!string`},
		{`"n": 1`, inc, "n", 0.5, `!wrong type`},
		{`"n": L(9223372036854775807)`, inc, "n", 1, `!out of range`},
		{`"tiny": 127`, inc, "tiny", 1, `!overflows`},
		{``, inc, "tiny", 128, `!overflows`},
		{`"price": 1`, inc, "price", 0.5, `"price": 1.5`},
		{`"price": 1e308`, inc, "price", 1e308, `!out of range`},
		{`"v": 1`, inc, "v", 1, `"v": 2`},
		{`"v": 2147483647`, inc, "v", 1, `"v": L(2147483648)`},
		{`"v": L(9223372036854775807)`, inc, "v", 1, `!64 bits`},
		{`"v": 1`, inc, "v", "1", `!has to be a number`},
		{`"lines": [{"count": 1}]`, inc, "lines.0.count", -3, `"lines": [{"count": L(-2)}]`},
		{`"money": D(0.10)`, inc, "money", money("0.2"), `"money": D(0.30)`},
		{`"money": D(1.50)`, inc, "money", -2, `"money": D(-0.50)`},
		{`"money": D(1.50)`, inc, "money", 0.1, `!exactly`},
		{`"money": D(1E+34)`, inc, "money", 1, `!more digits`},

		{``, push, "tags", "a", `"tags": ["a"]`},
		{`"tags": null`, addToSet, "tags", "a", `"tags": ["a"]`},
		{`"tags": ["a"]`, push, "tags", "a", `"tags": ["a", "a"]`},
		{`"tags": ["a"]`, push, "tags", 1, `!wrong type`},
		{`"tags": ["a"]`, push, "tags", []string{"b"}, `!wrong type`},
		{`"v": [1]`, push, "v", []int{2}, `"v": [1, [2]]`},
		{`"v": [1]`, push, "v", bson.M{"$each": []int{2}}, `!operators`},
		{`"v": {}`, push, "v", 1, `!need an array`},
		{``, pull, "n", 1, `!need an array`},
		{`"v": [1.0]`, addToSet, "v", int64(1), `"v": [1.0]`},
		{`"v": [L(9007199254740993)]`, addToSet, "v", float64(1 << 53), `"v": [L(9007199254740993), F(9007199254740992.0)]`},
		{`"v": [{"a": 1, "b": [2]}]`, addToSet, "v", bson.D{{Key: "b", Value: []float64{2}}, {Key: "a", Value: 1}}, `"v": [{"a": 1, "b": [2]}]`},
		{`"v": [1, L(1), 1.0, D(1.00), "1", true, [1], 2]`, pull, "v", 1, `"v": ["1", true, [1], 2]`},
		{`"v": [F(NaN), D(NaN), F(Infinity), 0]`, pull, "v", math.NaN(), `"v": [F(Infinity), 0]`},
		{`"v": [{"a": 1}, {"a": 1, "b": 2}]`, pull, "v", bson.M{"a": 1}, `"v": [{"a": 1, "b": 2}]`},
		{`"v": ["a", 5]`, pull, "v", bson.M{"$gt": ""}, `"v": ["a", 5]`},
		{`"v": ["a"]`, pull, "v", bson.Regex{Pattern: "."}, `"v": ["a"]`},
		{`"tags": ["a"]`, pull, "tags", "a", `"tags": []`},
		{``, pull, "v.a", "a", ``},
	} {
		before := wire.Row{Exists: true, Fields: load(b.Table, parse(t, test.before))}
		var after wire.Row
		w, err := b.Update("1:1", []binding.Assignment{{Column: test.path, Verb: test.verb, Value: test.operand}})
		if err == nil {
			w, after, err = b.Resolve(w, before)
		}
		t.Run(test.path[:min(len(test.path), 20)], func(t *testing.T) {
			t.Logf("%+v", test)
			if reason, refused := strings.CutPrefix(test.after, "!"); refused {
				is(t, err, fault.ErrInvalid, reason)
				return
			}
			must(t, err)
			testenv.Equal(t, after.Fields.List(), load(b.Table, parse(t, test.after)).List())
			// What goes into the queue needs nothing of this package.
			replayed, err := before.Apply(b.Table, w.Change)
			must(t, err)
			testenv.Equal(t, replayed, after)
		})
	}
}
