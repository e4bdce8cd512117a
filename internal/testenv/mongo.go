package testenv

import (
	"context"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/servers/mongoproxy"
)

// A MongoServer is something that speaks MongoDB's protocol.
type MongoServer string

// The servers.
const (
	// Standalone is FerretDB, which has no transactions.
	Standalone MongoServer = "standalone"
	// Emulated is FerretDB, with the transactions of package mongoproxy.
	Emulated MongoServer = "emulated"
	// RealMongo is the replica set at CADS_TEST_MONGO_URL.
	RealMongo MongoServer = "real"
)

const mongoVariable = "CADS_TEST_MONGO_URL"

var sharedStandalone, sharedReplicaSet = sharedFerretDB(servers.Standalone), sharedFerretDB(servers.ReplicaSet)

func sharedFerretDB(mode servers.MongoMode) shared {
	return shared{start: func(ctx context.Context, _ ...string) (*servers.Server, error) { return servers.FerretDB(ctx, mode) }}
}

// A MongoDB is an empty database of one test's own. Its DB has the URL, the Store and the
// driver's handle, Mongo; the methods that take SQL are of no use.
type MongoDB struct {
	*DB
	Server MongoServer
	proxy  *mongoproxy.Proxy
}

// MongoServers lists the servers that there are.
func MongoServers() []MongoServer {
	if os.Getenv(mongoVariable) == "" {
		return []MongoServer{Standalone, Emulated}
	}
	return []MongoServer{Standalone, Emulated, RealMongo}
}

// EachMongo runs a subtest on each server.
func EachMongo(t *testing.T, test func(t *testing.T, db *MongoDB)) {
	t.Helper()
	for _, server := range MongoServers() {
		t.Run(string(server), func(t *testing.T) { test(t, NewMongo(t, server)) })
	}
}

// NewMongo makes a database, and drops it after the test.
func NewMongo(t testing.TB, server MongoServer) *MongoDB {
	t.Helper()
	db, address := &MongoDB{Server: server}, os.Getenv(mongoVariable)
	if ferret := map[MongoServer]*shared{Standalone: &sharedStandalone, Emulated: &sharedReplicaSet}[server]; ferret != nil {
		running := ferret.get(t)
		address, db.proxy = running.URL, running.Proxy
	} else if address == "" {
		t.Skip(mongoVariable + " is not set")
	}
	db.DB = open(t, inDatabase(address, "cads_test_"+cache.NewToken()))
	t.Cleanup(func() {
		if db.proxy != nil {
			db.Tap(nil)
		}
		Must(t, db.Mongo.Drop(context.Background()))
	})
	return db
}

// inDatabase points a URL at another database, and leaves the user in the one it was in.
func inDatabase(address, name string) string {
	scheme, rest, _ := strings.Cut(address, "://")
	rest, query, _ := strings.Cut(rest, "?")
	hosts, old, _ := strings.Cut(rest, "/")
	if old == "" {
		old = "admin"
	}
	if strings.Contains(hosts, "@") && !strings.Contains(query, "authSource=") {
		query = strings.TrimPrefix(query+"&authSource="+old, "&")
	}
	return strings.TrimSuffix(scheme+"://"+hosts+"/"+name+"?"+query, "?")
}

// On returns the same database for a subtest, which its failures then go to.
func (db *MongoDB) On(t testing.TB) *MongoDB {
	return &MongoDB{&DB{db.Database, db.URL, t}, db.Server, db.proxy}
}

// Transactions reports whether the server has them.
func (db *MongoDB) Transactions() bool { return db.Server != Standalone }

// Tap shows each of the database's commands to a function, which may hold it up or make it
// fail. nil removes it. It skips the test on a real server, which has no proxy.
func (db *MongoDB) Tap(tap mongoproxy.Tap) {
	if db.proxy == nil {
		db.t.Skip("commands can be tapped only on FerretDB")
	}
	db.proxy.SetTap(db.Mongo.Name(), tap)
}

// Insert adds documents, given in Extended JSON, straight to a collection.
func (db *MongoDB) Insert(collection string, documents ...string) {
	db.t.Helper()
	parsed := make([]bson.Raw, len(documents))
	for i, text := range documents {
		Must(db.t, bson.UnmarshalExtJSON([]byte(text), false, &parsed[i]))
	}
	_, err := db.Mongo.Collection(collection).InsertMany(context.Background(), parsed)
	Must(db.t, err)
}

// Documents returns a collection's documents in the order of their keys, without CADS's
// version field. Stubs are among them.
func (db *MongoDB) Documents(collection string) (documents []bson.Raw) {
	db.t.Helper()
	ctx := context.Background()
	cursor, err := db.Mongo.Collection(collection).Find(ctx, bson.M{}, options.Find().SetSort(bson.M{"_id": 1}).SetProjection(bson.M{"_cads": 0}))
	Must(db.t, err)
	Must(db.t, cursor.All(ctx, &documents))
	return documents
}

// ExpectDocuments fails the test unless Documents are these, given in Extended JSON. The
// order of fields and the width of integers do not count.
func (db *MongoDB) ExpectDocuments(collection string, want ...string) {
	db.t.Helper()
	got, expected := []any{}, []any{}
	for _, document := range db.Documents(collection) {
		text, err := bson.MarshalExtJSON(document, false, false)
		Must(db.t, err)
		got = append(got, parseJSON(db.t, string(text)))
	}
	for _, text := range want {
		expected = append(expected, parseJSON(db.t, text))
	}
	Equal(db.t, got, expected)
}

func parseJSON(t T, text string) (v any) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	Must(t, decoder.Decode(&v))
	return v
}
