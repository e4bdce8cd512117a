package mongostore_test

import (
	"os/exec"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/servers/mongoproxy"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore"
)

// listing is the reply of a command that finds one document.
func listing(document bson.M) *mongoproxy.Fault {
	return &mongoproxy.Fault{Reply: bson.D{
		{Key: "cursor", Value: bson.M{"id": int64(0), "ns": "db.t", "firstBatch": bson.A{document}}}, {Key: "ok", Value: 1},
	}}
}

func TestBadNamesAndCappedCollectionsAreRefused(t *testing.T) {
	for _, server := range testenv.MongoServers() {
		t.Run(string(server), func(t *testing.T) {
			f := newFixture(t, server)
			must(t, f.db.Mongo.CreateCollection(f.ctx, "log", options.CreateCollection().SetCapped(true).SetSizeInBytes(4096)))
			for name, reason := range map[string]string{
				"log": "capped", "": "name", "a$b": "name", "a\x00": "name", "\xff": "name", strings.Repeat("n", 250): "name",
				"cads_tickets": "own", "system.users": "own",
			} {
				_, err := f.declare(name)
				is(t, err, fault.ErrInvalid, reason)
			}
		})
	}
}

// FerretDB has none of these, so the catalog's replies are made up, in MongoDB's form.
func TestCollectionsThatChangeBehindTheCacheAreRefused(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	for reason, entry := range map[string]bson.M{
		"view":               {"type": "view", "options": bson.M{"viewOn": "other"}},
		"time-series":        {"type": "timeseries"},
		"default collation":  {"type": "collection", "options": bson.M{"collation": bson.M{"locale": "en", "strength": 2}}},
		"expireAfterSeconds": {"type": "collection", "options": bson.M{"expireAfterSeconds": 60}},
		"encrypted":          {"type": "collection", "options": bson.M{"encryptedFields": bson.M{}}},
	} {
		f.fail("listCollections", 1, *listing(entry))
		_, err := f.declare("t")
		is(t, err, fault.ErrInvalid, reason)
	}
	f.fail("listIndexes t", 1, *listing(bson.M{"name": "seen_1", "key": bson.M{"seen": 1}, "expireAfterSeconds": 0}))
	_, err := f.declare("t")
	is(t, err, fault.ErrInvalid, "TTL", "seen_1")

	f.fail("listIndexes t", 1, *listing(bson.M{"name": "x_1", "key": bson.M{"x": 1}, "unique": 1.0, "partialFilterExpression": bson.M{"n": 1}}))
	table, err := f.declare("t")
	must(t, err)
	testenv.Equal(t, []bool{table.HasUnique, table.Find("n").Unique, table.Checked}, []bool{true, true, false})
	f.fail("listCollections", 1, *listing(bson.M{"type": "collection", "options": bson.M{"validator": bson.M{"n": bson.M{"$gte": 0}}}}))
	table, err = f.declare("t")
	must(t, err)
	testenv.Equal(t, []bool{table.HasUnique, table.Find("n").Unique, table.Checked}, []bool{false, false, true})
}

func TestReplicaSetsNameAloneIsNotTransactions(t *testing.T) {
	f := &fixture{T: t, ctx: t.Context(), db: testenv.NewMongo(t, testenv.Emulated)}
	f.fail("commitTransaction", 1, mongoproxy.Fault{Code: 59, After: true})
	f.connect(f.db.Store, "test", time.Minute)
	testenv.Equal(t, f.conn.Transactions(), false)
}

func TestStandaloneServerCanBecomeAReplicaSet(t *testing.T) {
	f := &fixture{T: t, ctx: t.Context()}
	server, err := servers.FerretDB(f.ctx, servers.Standalone)
	testenv.Started(t, err)
	defer func() { must(t, server.Close()) }()
	set, err := mongoproxy.Start(f.ctx, server.Addr, true)
	must(t, err)
	defer func() { must(t, set.Close()) }()
	var databases []*dial.Database
	for _, address := range []string{server.URL, strings.Replace(server.URL, server.Proxy.Addr(), set.Addr(), 1)} {
		db, err := dial.Store(f.ctx, address, 2)
		must(t, err)
		defer func() { must(t, db.Close()) }()
		databases = append(databases, db)
	}

	f.join(databases[0].Store, "test")
	must(t, f.apply(generation(5), f.write(wire.Put, 1, 1)))
	f.connect(databases[1].Store, "test", time.Minute)
	is(t, f.apply(generation(5), f.write(wire.Put, 9, 1)), backend.ErrFenced)
	must(t, f.apply(generation(6), f.write(wire.Put, 2, 1)))
	h, err := f.conn.History(f.ctx, 0)
	must(t, err)
	testenv.Equal(t, h.Partitions, []backend.Progress{generation(6).Progress})
}

func TestDDLNamesWhatAClientCreates(t *testing.T) {
	f := newFixture(t, testenv.Standalone)
	names, err := f.db.Mongo.ListCollectionNames(f.ctx, bson.M{"name": bson.M{"$ne": "t"}})
	must(t, err)
	script := f.db.Store.DDL()
	for _, name := range names {
		script = strings.Replace(script, `db.createCollection("`+name+"\");\n", "", 1)
	}
	testenv.Equal(t, []any{script, len(names)}, []any{"", strings.Count(f.db.Store.DDL(), "\n")})

	_, err = mongostore.New(nil).Connect(f.ctx, backend.Options{})
	is(t, err, fault.ErrInvalid, "nil")
}

func TestScratchRemovesItsBookkeeping(t *testing.T) {
	f := &fixture{T: t, ctx: t.Context(), db: testenv.NewMongo(t, testenv.Emulated)}
	scratch := dial.NewScratch("test", testenv.Options(t, testenv.Redis(t)))
	f.join(f.db.Store, scratch.Name)
	var err error
	f.table, err = f.declare(scratch.Name)
	must(t, err)
	must(t, f.apply(generation(1), f.write(wire.Put, 1, 1)))
	must(t, f.increment(backend.Ticket{Epoch: 1, Number: 1}))
	must(t, scratch.Remove(f.ctx, f.db.Database))
	names, err := f.db.Mongo.ListCollectionNames(f.ctx, bson.M{})
	must(t, err)
	for _, name := range names {
		testenv.Equal(t, len(f.db.Documents(name)), 0)
	}
}

// Whoever can write to Redis chooses values, and must not get to choose more than that.
func TestDamagedValuesFromRedisStayData(t *testing.T) {
	f := newFixture(t, testenv.Emulated)
	f.db.Insert("t", counters(0, 1)...)
	for _, text := range []string{"0x10", schema.Foreign + "\x10\x01", schema.Foreign + "\x10\x01\x00\x00\x00\x0aadmin\x00", schema.Foreign + "\x00"} {
		st := f.write(wire.Update, 0, 1)
		st.Rows[0].Fields[0].Text = text
		is(t, f.apply(advance(0), st), backend.ErrRefused)
	}
	operator, err := bson.Marshal(bson.M{"$gt": 0})
	must(t, err)
	st := f.write(wire.Delete, 0, 1)
	st.Rows[0].ID, err = f.table.RowID([]string{schema.Foreign + "\x03" + string(operator)})
	must(t, err)
	must(t, f.apply(advance(0), st))
	f.expect(counters(0, 1))
}

func TestSQLStoresDoNotLinkTheDriver(t *testing.T) {
	deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "../../writeback", "../mysqlstore", "../pgstore", "../sqlitestore").Output()
	must(t, err)
	testenv.Equal(t, []bool{strings.Contains(string(deps), "internal/binding"), strings.Contains(string(deps), "mongo")}, []bool{true, false})
}
