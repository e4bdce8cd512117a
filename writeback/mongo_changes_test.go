package writeback_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// Each change also goes to a twin document as the server's own operator.
func TestMongoChangesMatchTheServersOperators(t *testing.T) {
	type profile struct {
		ID    int    `bson:"_id"`
		Name  string `bson:",omitempty"`
		Score int64
		Ratio float64
		Tags  []any
		Home  map[string]any
	}
	type verb struct {
		operator string
		change   func(string, any) writeback.Change
		paths    []string
		values   []any
	}
	arrays, elements := []string{"tags", "home.list", "home.n"}, []any{"a", "$name", int32(1), int64(1), 1.0, 2.5}
	verbs := []verb{
		{"$set", set, []string{"name", "home.city", "home.geo.lat", "home.n", "home.n.deeper"}, []any{"a", "$score", ""}},
		{"$unset", func(path string, _ any) writeback.Change { return unset(path) }, []string{"name", "score", "tags", "home.geo.lat", "home.n", "home"}, []any{""}},
		{"$inc", inc, []string{"score", "home.n", "home.geo.lat"}, []any{int32(2), int64(-7), int64(math.MaxInt32)}}, // FerretDB lets a sum of two int32 wrap
		{"$inc", inc, []string{"ratio", "home.n"}, []any{0.25, -1.5}},
		{"$addToSet", addToSet, arrays, elements},
		{"$push", push, arrays, elements},
		{"$pull", pull, arrays, elements},
	}
	eachMongoDesign(t, func(s documentSite) {
		const start = `{"_id": 1, "score": 1, "unknown": 1, "home": {"unknown": [1]}}`
		s.mongo.Insert("t", start)
		s.mongo.Insert("twin", start)
		table, twin, r := collection[int, profile](s, "t"), s.db.Mongo.Collection("twin"), rand.New(rand.NewPCG(2, uint64(len(s.Name()))))
		refused := 0
		for step := range 120 {
			v := verbs[r.IntN(len(verbs))]
			path, value := v.paths[r.IntN(len(v.paths))], v.values[r.IntN(len(v.values))]
			_, serverErr := twin.UpdateByID(s.ctx, 1, bson.M{v.operator: bson.M{path: value}})
			if err := table.Update(s.ctx, 1, v.change(path, value)); (err == nil) != (serverErr == nil) {
				s.Fatalf("step %d, %s %s %v: got the error %v, and the server %v", step, v.operator, path, value, err, serverErr)
			} else if err != nil {
				is(s, err, writeback.ErrInvalid, path[:4])
				refused++
			}
			var want profile
			must(s, twin.FindOne(s.ctx, bson.M{}).Decode(&want))
			got, err := table.Get(s.ctx, 1)
			must(s, err)
			equal(s, got, want)
			if step%10 == 9 {
				expectEverywhere(s.site, s.client, table, 1, want)
			}
		}
		equal(s, refused > 0, true)
		text, err := bson.MarshalExtJSON(s.mongo.Documents("twin")[0], false, false)
		must(s, err)
		s.expectStored("t", string(text))
	})
}

func TestMongoIncrementsOfWhatIsNotAnInteger(t *testing.T) {
	eachMongoDesign(t, func(s documentSite) {
		s.mongo.Insert("t", `{"_id": 1}`, `{"_id": 2, "v": 5.0}`, `{"_id": 3, "v": "5"}`, `{"_id": 4, "v": null}`, `{"_id": 5, "v": true}`,
			`{"_id": 6, "v": 2147483647}`, `{"_id": 7, "v": 9223372036854775806}`)
		table := collection[int, keyedDocument[int, int]](s, "t")
		for range 2 { // on a miss, and then on a hit
			for key, fits := range map[int]bool{1: true, 2: true, 3: false, 4: false, 5: false, 6: true} {
				if err := table.Update(s.ctx, key, inc("v", 1)); fits {
					must(s, err)
				} else {
					is(s, err, writeback.ErrInvalid, `"v"`)
				}
			}
		}
		must(s, table.Update(s.ctx, 7, inc("v", 1)))
		is(s, table.Update(s.ctx, 7, inc("v", 1)), writeback.ErrInvalid, "out of range")
		s.expectStored("t", `{"_id": 1, "v": 2}`, `{"_id": 2, "v": 7.0}`, `{"_id": 3, "v": "5"}`, `{"_id": 4, "v": null}`, `{"_id": 5, "v": true}`,
			`{"_id": 6, "v": 2147483649}`, `{"_id": 7, "v": 9223372036854775807}`)
	})
}

// This is the paper's Example 3.1, in which Bob was pending already.
func TestMongoAddThenPullIsAPull(t *testing.T) {
	type user struct {
		ID               string `bson:"_id"`
		Pending, Friends []string
	}
	eachMongoDesign(t, func(s documentSite) {
		users := collection[string, user](s, "users")
		must(s, users.Insert(s.ctx, user{ID: "alice", Pending: []string{"bob"}}))
		must(s, s.client.Flush(s.ctx))
		must(s, users.Update(s.ctx, "alice", addToSet("pending", "bob")))
		must(s, users.Update(s.ctx, "alice", pull("pending", "bob"), addToSet("friends", "bob")))
		s.expectStored("users", `{"_id": "alice", "pending": [], "friends": ["bob"]}`)
	})
}

func TestMongoNamesAndValuesNeverActAsOperators(t *testing.T) {
	eachMongoDesign(t, func(s documentSite) {
		const stored = `{"_id": "a", "v": {"list": ["x", 5], "copy": "$_id"}}`
		s.mongo.Insert("t", `{"_id": "a", "v": {"list": ["x", 5]}}`)
		table := collection[string, keyedDocument[string, bson.M]](s, "t")
		for _, change := range []writeback.Change{
			set("$set", 1), set("v.$where", 1), set("v.list.$[]", 1), unset("v.list.$"), set("v.a\x00", 1), set("_cads", "1"), unset("_id"), {},
			set("v", bson.M{"$inc": 1}), push("v.list", bson.M{"$each": bson.A{1}}), inc("v.n", bson.M{"$rand": 1}),
		} {
			is(s, table.Update(s.ctx, "a", change), writeback.ErrInvalid)
		}
		must(s, table.Update(s.ctx, "a", pull("v.list", bson.M{"$gt": ""}), pull("v.list", bson.Regex{Pattern: "."}), set("v.copy", "$_id")))
		s.expectStored("t", stored)
	})
}

func TestMongoDecimals(t *testing.T) {
	db := testenv.NewMongo(t, testenv.RealMongo) // FerretDB has none
	s := siteOn(t, db.DB, testenv.Redis(t))
	d := documentSite{site: s, mongo: db, client: s.open()}
	table := collection[int, keyedDocument[int, bson.Decimal128]](d, "t")
	dime, err := bson.ParseDecimal128("0.10")
	must(t, err)
	must(t, table.Insert(s.ctx, keyedDocument[int, bson.Decimal128]{1, dime}))
	must(t, table.Update(s.ctx, 1, inc("v", dime), inc("v", 1)))
	d.expectStored("t", `{"_id": 1, "v": {"$numberDecimal": "1.20"}}`)
}
