package writeback_test

import (
	"context"
	"flag"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) {
	if job := os.Getenv(childVariable); job != "" {
		runChild(job)
	}
	_ = flag.Set("rapid.checks", "12") // each check here tries many values
	testenv.Main(m)
}

var (
	must, is = testenv.Must, testenv.Is
	set, inc = writeback.Set, writeback.Inc

	policies = []writeback.Policy{writeback.WriteBack, writeback.WriteThrough, writeback.WriteAround}
)

func equal[V any](t testenv.T, got, want V) {
	t.Helper()
	testenv.Equal(t, got, want)
}

// A site is one application: a database, a Redis and a namespace.
type site struct {
	*testing.T
	ctx     context.Context
	db      *testenv.DB
	server  *servers.Server
	redis   *redis.UniversalOptions
	scratch *dial.Scratch
	mongo   *testenv.MongoDB // nil on SQL
	// design is how its tables are declared.
	design []writeback.TableOption
	shards int
	local  writeback.LocalCache
}

func siteOn(t *testing.T, db *testenv.DB, server *servers.Server) *site {
	s := &site{T: t, ctx: t.Context(), db: db, server: server, redis: testenv.Options(t, server), shards: *shardsFlag}
	s.local.MaxBytes = *localFlag
	s.scratch = dial.NewScratch("test", s.redis)
	t.Cleanup(func() { must(t, s.scratch.Close()) })
	return s
}

// newSite is for tests in which the kind of store plays no part.
func newSite(t *testing.T) *site { return siteOn(t, testenv.NewDB(t, dial.SQLite), testenv.Redis(t)) }

// ownSite has a Redis that the test may harm.
func ownSite(t *testing.T, args ...string) *site {
	return siteOn(t, testenv.NewDB(t, dial.SQLite), testenv.OwnRedis(t, args...))
}

// eachStore runs a test with real Redis on each store.
func eachStore(t *testing.T, test func(*site)) {
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) { test(siteOn(t, db, testenv.Redis(t))) })
}

// everywhere adds the embedded Redis of the demo, whose Lua is another implementation.
func everywhere(t *testing.T, test func(*site)) {
	eachStore(t, test)
	t.Run("embedded", func(t *testing.T) { test(embeddedSite(t)) })
}

func embeddedSite(t *testing.T) *site {
	return siteOn(t, testenv.NewDB(t, dial.SQLite), &servers.Server{URL: "redis://" + miniredis.RunT(t).Addr()})
}

// places runs a test on some sites.
type places func(*testing.T, func(*site))

func onSQLite(t *testing.T, test func(*site)) { test(newSite(t)) }

func onEmbeddedRedis(t *testing.T, test func(*site)) { test(embeddedSite(t)) }

func onOwnRedis(t *testing.T, test func(*site)) { test(ownSite(t)) }

func perRecord(where places) places {
	return func(t *testing.T, test func(*site)) {
		where(t, func(s *site) {
			s.design = []writeback.TableOption{writeback.PerRecord()}
			test(s)
		})
	}
}

func bothDesigns(where places) places {
	return func(t *testing.T, test func(*site)) {
		t.Run("queue", func(t *testing.T) { where(t, test) })
		t.Run("per-record", func(t *testing.T) { perRecord(where)(t, test) })
	}
}

// onMongo runs a test in each design that each server of MongoDB's protocol takes.
func onMongo(t *testing.T, test func(*site)) {
	testenv.EachMongo(t, func(t *testing.T, db *testenv.MongoDB) {
		where := func(t *testing.T, test func(*site)) {
			fresh := testenv.NewMongo(t, db.Server)
			s := siteOn(t, fresh.DB, testenv.Redis(t))
			s.mongo = fresh
			test(s)
		}
		if db.Transactions() {
			bothDesigns(where)(t, test)
		} else {
			perRecord(where)(t, test)
		}
	})
}

func standaloneSite(t *testing.T) *site {
	db := testenv.NewMongo(t, testenv.Standalone)
	s := siteOn(t, db.DB, testenv.Redis(t))
	s.mongo, s.design = db, []writeback.TableOption{writeback.PerRecord()}
	return s
}

// andMongo runs a test in both designs on some SQL stores, and then on MongoDB.
func andMongo(where places) places {
	return func(t *testing.T, test func(*site)) {
		bothDesigns(where)(t, test)
		t.Run("mongodb", func(t *testing.T) { onMongo(t, test) })
	}
}

// scaled cuts a number of operations down for FerretDB, which takes milliseconds for each.
func (s *site) scaled(n int) int {
	if s.mongo != nil {
		n = max(n/4, 1)
	}
	return n * *soakFlag
}

func eachPolicy(t *testing.T, where places, test func(*site, option)) {
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) { where(t, func(s *site) { test(s, under(policy)) }) })
	}
}

type option func(*writeback.Config)

func under(policy writeback.Policy) option { return func(c *writeback.Config) { c.Policy = policy } }

func leases(ttl time.Duration) option { return func(c *writeback.Config) { c.LeaseTTL = ttl } }

// expiring has leases run out under their holders. It leaves the store's limit on a stalled
// transaction long, where short leases would make it one second.
func expiring(ttl time.Duration) option {
	return func(c *writeback.Config) { c.LeaseTTL, c.Store = ttl, patientStore{c.Store} }
}

func threads(config bgt.Config) option { return func(c *writeback.Config) { c.BGT = config } }

// eager applies small batches at once, so that misses and commits race with it.
var eager = threads(bgt.Config{Workers: 3, BatchSize: 5, Delay: time.Millisecond})

// config has background threads off, so that a test decides when writes are applied.
func (s *site) config(options ...option) writeback.Config {
	config := writeback.Config{
		Redis: s.redis, Store: s.db.Store, Namespace: s.scratch.Name, Shards: s.shards, LocalCache: s.local,
		BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.DiscardHandler),
	}
	for _, o := range options {
		o(&config)
	}
	return config
}

func (s *site) open(options ...option) *writeback.Client {
	s.Helper()
	client, err := writeback.Open(s.ctx, s.config(options...))
	must(s, err)
	s.Cleanup(func() { _ = client.Close(s.ctx) }) // ctx has ended by then, so it does not drain
	return client
}

func declare[K comparable, R any](s *site, client *writeback.Client, name string) *writeback.Table[K, R] {
	s.Helper()
	table, err := writeback.NewTable[K, R](s.ctx, client, name, s.design...)
	must(s, err)
	return table
}

func (s *site) evict() {
	s.Helper()
	_, err := s.scratch.Evict(s.ctx, nil)
	must(s, err)
}

// keepEvicting drops entries and fill leases at random until it is stopped.
func (s *site) keepEvicting() (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	var evictor sync.WaitGroup
	total, r := 0, rand.New(rand.NewPCG(1, 2))
	evictor.Go(func() {
		for ctx.Err() == nil {
			n, _ := s.scratch.Evict(s.ctx, func() bool { return r.IntN(3) == 0 }) // a failure shows in the total
			total += n
			time.Sleep(time.Duration(r.IntN(4000)) * time.Microsecond)
		}
	})
	return func() {
		cancel()
		evictor.Wait()
		if total == 0 { // on a busy machine the work can end before the evictor has met a key
			n, err := s.scratch.Evict(s.ctx, nil)
			if err != nil || n == 0 {
				s.Errorf("there was nothing to evict (%v)", err)
			}
		}
	}
}

// start runs fn in the background, and returns the function that waits for its error.
func start(fn func() error) (wait func() error) {
	result := make(chan error, 1)
	go func() { result <- fn() }()
	return sync.OnceValue(func() error { return <-result })
}

// await waits for a signal from another goroutine. The limit is there to end a hang.
func (s *site) await(signal <-chan struct{}) {
	s.Helper()
	select {
	case <-signal:
	case <-time.After(time.Minute):
		s.Fatal("gave up waiting for another goroutine")
	}
}

func (s *site) admin() *redis.Client { return testenv.Admin(s, s.server) }

var (
	soakFlag   = flag.Int("soak", 1, "run the random tests this many times as long")
	shardsFlag = flag.Int("shards", 0, "give namespaces this many shards; tests that look at Redis's keys expect one")
	localFlag  = flag.Int64("local", 0, "give clients a local cache of this many bytes; tests that count requests expect none")
	seedFlag   = flag.Uint64("seed", 0, "add this to the random tests' seeds")
)

func soakSeed() uint64 { return *seedFlag }
