package writeback_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// A documentSite is an application on MongoDB, with one client and one design.
type documentSite struct {
	*site
	mongo   *testenv.MongoDB
	client  *writeback.Client
	options []writeback.TableOption
}

// eachMongoDesign runs a test with each design that each server takes.
func eachMongoDesign(t *testing.T, test func(documentSite), options ...option) {
	for _, server := range testenv.MongoServers() {
		for name, design := range map[string][]writeback.TableOption{"queue": nil, "per-record": {writeback.PerRecord()}} {
			if design == nil && server == testenv.Standalone {
				continue
			}
			t.Run(string(server)+"/"+name, func(t *testing.T) {
				db := testenv.NewMongo(t, server)
				s := siteOn(t, db.DB, testenv.Redis(t))
				test(documentSite{s, db, s.open(options...), design})
			})
		}
	}
}

func collection[K comparable, R any](s documentSite, name string) *writeback.Table[K, R] {
	s.Helper()
	table, err := writeback.NewTable[K, R](s.ctx, s.client, name, s.options...)
	must(s, err)
	return table
}

func (s documentSite) expectStored(name string, documents ...string) {
	s.Helper()
	must(s, s.client.Flush(s.ctx))
	s.mongo.ExpectDocuments(name, documents...)
}

type keyedDocument[K, V any] struct {
	ID K `bson:"_id"`
	V  V
}

func TestMongoWithoutTransactionsNamesPerRecord(t *testing.T) {
	s := siteOn(t, testenv.NewMongo(t, testenv.Standalone).DB, testenv.Redis(t))
	_, err := writeback.NewTable[int, keyedDocument[int, int]](s.ctx, s.open(), "t")
	is(t, err, writeback.ErrInvalid, "no transactions", "PerRecord()")
}

func TestMongoRowsReadAsTheDriverReadsThem(t *testing.T) {
	type Audit struct{ Created time.Time }
	type person struct {
		ID      bson.ObjectID `bson:"_id,omitempty"`
		Audit   `bson:",inline"`
		Name    string `bson:"full name"`
		Nick    string `bson:",omitempty"`
		Age     *int
		Zero    float64
		Photo   []byte
		Scores  map[string]float32
		Friends []keyedDocument[string, bool]
		Ordered bson.D
		Any     any
	}
	eachMongoDesign(t, func(s documentSite) {
		people := collection[bson.ObjectID, person](s, "people")
		check := func(want person) {
			s.Helper()
			expectEverywhere(s.site, s.client, people, want.ID, want)
			var direct person
			must(s, s.db.Mongo.Collection("people").FindOne(s.ctx, bson.M{"_id": want.ID}).Decode(&direct))
			equal(s, direct, want)
		}
		ann, err := people.Create(s.ctx, person{
			Audit: Audit{time.Date(2020, 1, 2, 3, 4, 5, 6_999_999, time.FixedZone("", 3600))}, Name: "$name\x00é", Nick: "annie", Age: new(1 << 40),
			Zero: math.Copysign(0, -1), Photo: []byte{0xff, 0}, Scores: map[string]float32{"a": 0.1, "b": 2}, Friends: []keyedDocument[string, bool]{{"bob", true}},
			Ordered: bson.D{{Key: "z", Value: 1}, {Key: "_id", Value: int64(1)}, {Key: "a", Value: 1.0}}, Any: bson.A{bson.Regex{Pattern: "^a"}, nil},
		})
		must(s, err)
		equal(s, ann.Created, time.Date(2020, 1, 2, 2, 4, 5, 6_000_000, time.UTC))
		equal(s, ann.ID.IsZero(), false)
		check(ann)

		// The values are equal to MongoDB, and still not the same.
		ann.Any, ann.Ordered = int32(1), bson.D{{Key: "a", Value: 1.0}, {Key: "z", Value: int32(1)}}
		must(s, people.Put(s.ctx, ann))
		check(ann)
		ann.Any, ann.Ordered = int64(1), bson.D{{Key: "z", Value: int64(1)}, {Key: "a", Value: int32(1)}}
		must(s, people.Put(s.ctx, ann))
		check(ann)

		must(s, people.Put(s.ctx, person{ID: ann.ID}))
		check(person{ID: ann.ID})
		equal(s, s.mongo.Documents("people")[0].Lookup("nick").IsZero(), true)

		must(s, people.Insert(s.ctx, person{}))
		is(s, people.Insert(s.ctx, person{}), writeback.ErrExists)
		check(person{})
		must(s, people.Delete(s.ctx, ann.ID))
		must(s, people.Delete(s.ctx, bson.NilObjectID))
		s.expectStored("people")
	})
}

func checkMongoKeys[K comparable](s documentSite, name string, keys ...K) {
	s.Helper()
	type row = keyedDocument[K, int]
	table, want := collection[K, row](s, name), map[K]row{}
	for i, key := range keys {
		must(s, table.Insert(s.ctx, row{key, i}))
		want[key] = row{key, i}
	}
	must(s, s.client.Flush(s.ctx))
	must(s, table.Delete(s.ctx, keys[0]))
	must(s, table.Update(s.ctx, keys[1], inc("v", 10)))
	delete(want, keys[0])
	want[keys[1]] = row{keys[1], 11}
	must(s, s.client.Flush(s.ctx))
	s.evict()
	got, err := table.GetMany(s.ctx, keys)
	must(s, err)
	equal(s, got, want)
	equal(s, len(s.mongo.Documents(name)), len(want))
	_, err = table.Create(s.ctx, row{})
	is(s, err, writeback.ErrInvalid, "ObjectID")
}

func TestMongoKeys(t *testing.T) {
	type pair struct {
		Shop string
		N    int32
	}
	eachMongoDesign(t, func(s documentSite) {
		checkMongoKeys(s, "texts", "$v", `{"$gt": ""}`, "", "a", "A", "a ", `a:\b`, "/.*/")
		checkMongoKeys(s, "integers", 0, 1<<53, 1<<53+1, -1, math.MaxInt64)
		checkMongoKeys(s, "uuids", [16]byte{0xff}, [16]byte{}, [16]byte{15: 1})
		checkMongoKeys(s, "bytes", [2]byte{':', '\\'}, [2]byte{0xff}, [2]byte{})
		checkMongoKeys(s, "times", time.UnixMilli(1).UTC(), time.UnixMilli(-1).UTC(), time.Time{})
		checkMongoKeys(s, "pairs", pair{"a", 1}, pair{"a", 2}, pair{"$b:", 1})

		// MongoDB takes numbers of any type for one key.
		s.mongo.Insert("old", `{"_id": 1.0, "v": 1}`)
		s.mongo.Insert("older", `{"_id": {"shop": "a", "n": 1}, "v": 1}`)
		old, older := collection[int64, keyedDocument[int64, int]](s, "old"), collection[pair, keyedDocument[pair, int]](s, "older")
		is(s, old.Insert(s.ctx, keyedDocument[int64, int]{ID: 1}), writeback.ErrExists)
		must(s, old.Put(s.ctx, keyedDocument[int64, int]{1, 2}))
		must(s, older.Update(s.ctx, pair{"a", 1}, inc("v", 1)))
		s.expectStored("old", `{"_id": 1.0, "v": 2}`)
		s.expectStored("older", `{"_id": {"shop": "a", "n": 1}, "v": 2}`)

		type operator struct {
			Gt string `bson:"$gt"`
		}
		_, err := collection[operator, keyedDocument[operator, int]](s, "operators").Get(s.ctx, operator{})
		is(s, err, writeback.ErrInvalid, "$gt")
	})
}

func TestMongoStructsOfTwoVersionsKeepEachOthersFields(t *testing.T) {
	type before struct {
		ID   int `bson:"_id"`
		Code int
		Home struct{ City string }
	}
	type after struct {
		Extra string
		Code  any
		ID    int `bson:"_id"`
	}
	eachMongoDesign(t, func(s documentSite) {
		s.mongo.Insert("t", `{"_id": 1, "code": 1, "home": {"zip": 7, "city": "a"}, "foreign": true}`)
		worker, newSite := s.open(), s
		newSite.client = s.open()
		old := collection[int, before](s, "t")
		must(s, old.Update(s.ctx, 1, set("home.city", "b")))
		must(s, old.Insert(s.ctx, before{ID: 2, Code: 2}))
		must(s, worker.Flush(s.ctx))

		current := collection[int, after](newSite, "t")
		must(s, old.Insert(s.ctx, before{ID: 3}))
		must(s, current.Put(s.ctx, after{"x", 1.0, 1}))
		must(s, current.Update(s.ctx, 2, set("extra", "y"), inc("code", 1)))
		must(s, old.Update(s.ctx, 1, inc("code", 1)))
		must(s, old.Put(s.ctx, before{ID: 2, Code: 9}))
		got, err := current.GetMany(s.ctx, []int{1, 2, 3})
		must(s, err)
		equal(s, got, map[int]after{1: {"x", 2.0, 1}, 2: {"y", int32(9), 2}, 3: {"", int32(0), 3}})
		must(s, current.Update(s.ctx, 3, set("extra", "z")))

		must(s, worker.Flush(s.ctx)) // it has no struct, and knew the table before the new field
		s.mongo.ExpectDocuments("t", `{"_id": 1, "code": 2.0, "home": {"zip": 7, "city": "b"}, "foreign": true, "extra": "x"}`,
			`{"_id": 2, "code": 9, "home": {"city": ""}, "extra": "y"}`, `{"_id": 3, "code": 0, "home": {"city": ""}, "extra": "z"}`)
	})
}

func TestMongoDocumentsCannotOutgrowTheServer(t *testing.T) {
	type wide struct {
		ID            int `bson:"_id"`
		A, B, C, D, E string
	}
	db := testenv.NewMongo(t, testenv.Emulated)
	s := siteOn(t, db.DB, testenv.Redis(t))
	table, long := collection[int, wide](documentSite{site: s, client: s.open()}, "t"), strings.Repeat("x", 3<<20+1<<19)
	is(t, table.Put(s.ctx, wide{1, long, long, long, long, ""}), writeback.ErrInvalid, "limit for a document")
	must(t, table.Put(s.ctx, wide{1, long, long, long, "", ""}))
	is(t, table.Update(s.ctx, 1, set("d", long)), writeback.ErrInvalid, `"d"`, "limit for a document")
	must(t, table.Update(s.ctx, 1, set("d", long), unset("a")))
}

func TestMongoTransfersKeepTheTotal(t *testing.T) {
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) {
			eachMongoDesign(t, func(s documentSite) {
				s.mongo.Insert("t", `{"_id": 0, "v": 100}`, `{"_id": 1}`, `{"_id": 2, "v": {"$numberLong": "0"}}`)
				table := collection[int, keyedDocument[int, int64]](s, "t")
				var tellers errgroup.Group
				for teller := range 3 {
					tellers.Go(func() (err error) {
						for i := 0; i < 6 && err == nil; i++ {
							err = s.client.Transact(s.ctx, func(session *writeback.Session) error {
								if err := table.In(session).Update(s.ctx, 0, inc("v", -1-teller)); err != nil {
									return err
								}
								return table.In(session).Update(s.ctx, 1+i%2, inc("v", 1+teller))
							})
							if teller == 0 && err == nil {
								_, err = s.scratch.Evict(s.ctx, nil)
							}
						}
						return err
					})
				}
				must(s, tellers.Wait())
				s.expectStored("t", `{"_id": 0, "v": 64}`, `{"_id": 1, "v": 18}`, `{"_id": 2, "v": 18}`)
			}, under(policy), eager)
		})
	}
}

func TestMongoListsAndQueries(t *testing.T) {
	type entry struct {
		ID     int64  `bson:"_id"`
		Author string `bson:"by,omitempty"`
		Open   bool
		Score  *int
	}
	type filter struct {
		Open   bool
		Author string `bson:"by,omitempty"`
	}
	eachMongoDesign(t, func(s documentSite) {
		s.mongo.Insert("t", `{"_id": 1, "by": "$a", "score": 5, "open": true}`, `{"_id": 2, "by": "$a"}`, `{"_id": 3, "by": "b", "score": 1}`, `{"_id": 9, "by": ""}`)
		table := collection[int64, entry](s, "t")
		best, err := writeback.NewList[string](s.ctx, table, writeback.Where("by"), writeback.Desc("score"))
		must(s, err)
		open, err := writeback.NewList[filter](s.ctx, table)
		must(s, err)
		_, err = writeback.NewList[int](s.ctx, table, writeback.Where("by"))
		is(s, err, writeback.ErrInvalid, "wrong type")
		scored, err := writeback.NewQuery(s.ctx, s.client, "scored", func(ctx context.Context, db *mongo.Database, least int) (int, error) {
			var found []entry
			cursor, err := db.Collection("t").Find(ctx, bson.M{"score": bson.M{"$gte": least}})
			if err == nil {
				err = cursor.All(ctx, &found)
			}
			return len(found), err
		}, writeback.AffectsByKey(table, func(int64) []int { return []int{2} }, "score"))
		must(s, err)

		ids := func(rows []entry, err error) (ids []int64) {
			s.Helper()
			must(s, err)
			for _, row := range rows {
				ids = append(ids, row.ID)
			}
			return ids
		}
		count := func() int {
			n, err := scored.Get(s.ctx, 2)
			must(s, err)
			return n
		}
		equal(s, ids(best.Get(s.ctx, "$a", 9)), []int64{1, 2})
		equal(s, count(), 1)
		must(s, table.Insert(s.ctx, entry{4, "$a", true, nil}))
		must(s, table.Update(s.ctx, 2, inc("score", 7)))
		must(s, table.Update(s.ctx, 3, set("by", "$a"), unset("score")))
		for _, prepare := range []func(){func() {}, s.evict, func() { must(s, s.client.Flush(s.ctx)); s.evict() }} {
			prepare()
			equal(s, ids(best.Get(s.ctx, "$a", 9)), []int64{2, 1, 4, 3})
			equal(s, ids(best.After(s.ctx, "$a", entry{ID: 4}, 9)), []int64{3})
			equal(s, ids(best.Get(s.ctx, "", 9)), []int64{9})
			equal(s, ids(open.Get(s.ctx, filter{true, "$a"}, 9)), []int64{1, 4})
			equal(s, ids(table.Range(s.ctx, 2, 9, 9)), []int64{2, 3, 4})
		}
		equal(s, count(), 2)
	})
}
