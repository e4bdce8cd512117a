package compat

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/writeback"
)

// MongoDB has a smaller scenario, for what it does not share with SQL: its bookkeeping collections, and
// documents' values. The store is saved as a line for each document: its collection, then Extended JSON.

const documentsFile = "store.txt"

var mongoServers = []testenv.MongoServer{testenv.Standalone, testenv.Emulated}

func mongoDir(server testenv.MongoServer) string { return "mongodb-" + string(server) }

type place struct {
	City string `bson:"city"`
}

type person struct {
	Name   string   `bson:"_id"`
	Visits int64    `bson:"visits"`
	Tags   []string `bson:"tags"`
	Home   place    `bson:"home"`
}

var finalPeople = map[string]person{
	"ann":      {"ann", 13, []string{"old", "new"}, place{"Oslo"}},
	"bob":      {"bob", 21, []string{}, place{longBio}},
	awkwardKey: {awkwardKey, 1, []string{"odd"}, place{"Lima"}},
}

// declarePeople returns a collection for each design that the server allows.
func declarePeople(t *testing.T, client *writeback.Client, db *testenv.MongoDB) map[string]*writeback.Table[string, person] {
	t.Helper()
	tables := map[string]*writeback.Table[string, person]{}
	for name, design := range map[string][]writeback.TableOption{"records": {writeback.PerRecord()}, "queued": nil} {
		if design != nil || db.Transactions() {
			table, err := writeback.NewTable[string, person](t.Context(), client, name, design...)
			must(t, err)
			tables[name] = table
		}
	}
	return tables
}

func recordMongo(t *testing.T, server testenv.MongoServer, dir string) {
	ctx, db, redis := t.Context(), testenv.NewMongo(t, server), testenv.OwnRedis(t)
	must(t, os.Mkdir(dir, 0o755))
	config := shopConfig(t, redis, db.DB)
	if db.Transactions() { // several shards need them
		config.Shards = 2
	}
	client, err := open(t, config)
	must(t, err)
	tables := declarePeople(t, client, db)
	for _, table := range tables {
		for i, name := range []string{"ann", "bob", "cy"} {
			must(t, table.Insert(ctx, person{name, int64(10 + 10*i), []string{"old"}, place{"Rome"}}))
		}
	}
	must(t, client.Flush(ctx))
	for _, table := range tables {
		must(t, table.Update(ctx, "ann", writeback.Inc("visits", 2), writeback.Push("tags", "new"), writeback.Set("home.city", "Oslo")))
		must(t, table.Put(ctx, person{"bob", 20, []string{}, place{longBio}}))
		must(t, table.Insert(ctx, finalPeople[awkwardKey]))
		must(t, table.Delete(ctx, "cy"))
		must(t, client.Transact(ctx, func(s *writeback.Session) error {
			return errors.Join(table.In(s).Update(ctx, "ann", writeback.Inc("visits", 1)), table.In(s).Update(ctx, "bob", writeback.Inc("visits", 1)))
		}))
	}
	must(t, os.WriteFile(filepath.Join(dir, redisFile), []byte(saveRedis(t, testenv.Admin(t, redis))), 0o644))
	must(t, os.WriteFile(filepath.Join(dir, documentsFile), []byte(saveDocuments(t, db)), 0o644))
	_, err = client.Inspector().Dump(ctx, filepath.Join(dir, dumpFile))
	must(t, err)
}

func saveDocuments(t *testing.T, db *testenv.MongoDB) string {
	t.Helper()
	names, err := db.Mongo.ListCollectionNames(t.Context(), bson.M{})
	must(t, err)
	var text strings.Builder
	for _, name := range slices.Sorted(slices.Values(names)) {
		cursor, err := db.Mongo.Collection(name).Find(t.Context(), bson.M{}, options.Find().SetSort(bson.M{"_id": 1}))
		must(t, err)
		var documents []bson.Raw
		must(t, cursor.All(t.Context(), &documents))
		for _, document := range documents {
			canonical, err := bson.MarshalExtJSON(document, true, false)
			must(t, err)
			fmt.Fprintf(&text, "%s %s\n", name, canonical)
		}
	}
	return text.String()
}

func loadDocuments(db *testenv.MongoDB, text string) {
	collections := map[string][]string{}
	for line := range strings.Lines(text) {
		name, document, _ := strings.Cut(line, " ")
		collections[name] = append(collections[name], document)
	}
	for name, documents := range collections {
		db.Insert(name, documents...)
	}
}

func TestMongoFixturesDrain(t *testing.T) {
	for format := 1; format <= wire.Format; format++ {
		for _, server := range mongoServers {
			for _, how := range []upgrade{expiredEntries, restartedRedis, restoredDump} {
				t.Run(fmt.Sprintf("format %d/%s/%s", format, server, how), func(t *testing.T) {
					drainMongo(t, server, filepath.Join(formatDir(format), mongoDir(server)), how)
				})
			}
		}
	}
}

func drainMongo(t *testing.T, server testenv.MongoServer, dir string, how upgrade) {
	ctx, db, redis := t.Context(), testenv.NewMongo(t, server), testenv.OwnRedis(t)
	f, config := fixture{redis: readFile(t, dir, redisFile), dump: readFile(t, dir, dumpFile)}, shopConfig(t, redis, db.DB)
	loadDocuments(db, readFile(t, dir, documentsFile))
	must(t, f.fill(t, how, testenv.Admin(t, redis), config))
	client, err := open(t, config)
	must(t, err)
	tables := declarePeople(t, client, db)
	for _, table := range tables {
		must(t, sameRows(ctx, table, finalPeople, "cy"))
	}
	must(t, client.Flush(ctx))
	for name := range tables {
		must(t, checkPeople(ctx, db, name))
	}
}

func checkPeople(ctx context.Context, db *testenv.MongoDB, collection string) error {
	// Without transactions, a deleted document leaves a stub, which has none of these fields.
	cursor, err := db.Mongo.Collection(collection).Find(ctx, bson.M{"visits": bson.M{"$exists": true}}, options.Find().SetSort(bson.M{"visits": 1}))
	if err != nil {
		return err
	}
	var stored []person
	err = cursor.All(ctx, &stored)
	return same("the documents of "+collection, stored, []person{finalPeople[awkwardKey], finalPeople["ann"], finalPeople["bob"]}, err)
}
