package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestStatusFollowsAFlush(t *testing.T) {
	s := sqliteShop(t)
	s.enrol(1, 9)
	status := decode[statusReport](s.cads("status", "--json", "--interval", "10ms").expect(0))
	testenv.Equal(t, status.Sessions, 10)
	testenv.Equal(t, status.Rejected, new(int64(0)))
	testenv.Equal(t, status.PinnedBytes > 0 && status.Age > 0 && status.Epoch > 0 && len(status.Shards) > 0, true)
	s.cads("status", "--interval", "10ms").expect(0, "SESSIONS", "not shrinking")

	watcher := start(t, s.env(), "status", "--watch", "--json", "--interval", "20ms")
	watcher.await(`"rejected":0,"sessions":10,`)
	testenv.Equal(t, decode[flushReport](s.cads("flush", "--json").expect(0)).Flushed, 10)
	watcher.await(`"rejected":0,"sessions":0,`)
	watcher.stop(os.Interrupt).expect(0)
	s.db.Expect(allShoppers, "1 9")
}

func TestTheTimeToEmptyCountsNewWrites(t *testing.T) {
	at := func(seconds, epoch, sessions, applied int64) sample {
		shards := []writeback.ShardStatus{{Sessions: sessions, Applied: applied}}
		return sample{writeback.Status{Epoch: epoch, Sessions: sessions, Shards: shards}, time.Unix(seconds, 0)}
	}
	testenv.Equal(t, at(2, 1, 800, 600).since(at(0, 1, 1000, 0)).backlogReport, backlogReport{Sessions: 800, Drain: new(300.0), EmptyIn: new(8.0)})
	testenv.Equal(t, at(2, 1, 1200, 600).since(at(0, 1, 1000, 0)).backlogReport, backlogReport{Sessions: 1200, Drain: new(300.0)})
	testenv.Equal(t, at(2, 2, 800, 600).since(at(0, 1, 1000, 0)).backlogReport, backlogReport{Sessions: 800})
}

func TestVerifyAndInvalidate(t *testing.T) {
	s := sqliteShop(t)
	for id := range int64(4) {
		s.enrol(id, 1)
	}
	s.cads("verify").expect(0, "Compared 4 cached rows: 0 mismatches")
	s.cads("flush").expect(0)
	s.db.Do("UPDATE shoppers SET name = char(27) || '[2J'")
	s.cads("verify", "shoppers").expect(1, "4 mismatches", `"Ann"`, `"\x1b[2J"`)

	s.cads("invalidate", "shoppers", "1", "x").expect(1, `column "id"`)
	s.cads("invalidate", "shoppers", "1,2").expect(1, `columns ["id"]`)
	s.cads("invalidate", "shoppers", "").expect(1, "CSV")
	s.cads("invalidate", "shoppers; DROP TABLE shoppers").expect(1, `["shoppers"]`)
	s.cads("invalidate", "shoppers", "0", "1").expect(0, "Dropped 2 rows")
	report := decode[verifyReport](s.cads("verify", "--repair", "--json").expect(0))
	testenv.Equal(t, report.Mismatches, 2)
	testenv.Equal(t, report.Shown[0].Key, []string{"2"})
	s.cads("verify").expect(0, "Compared 0 cached rows")

	for i, whole := range []string{"shoppers", "--all"} {
		s.enrol(int64(10+i), 0)
		s.cads("invalidate", whole).expect(0)
		s.cads("verify").expect(0, "Compared 0 cached rows")
	}
	s.cads("flush").expect(0, "Flushed 2 writes")
}

func TestRejectedWritesAreListedRetriedAndDiscarded(t *testing.T) {
	type order struct {
		ID      int64  `db:"id"`
		Shopper int64  `db:"shopper"`
		Note    []byte `db:"note"`
	}
	s := sqliteShop(t)
	s.db.Do("CREATE TABLE orders (id BIGINT PRIMARY KEY, shopper BIGINT REFERENCES shoppers (id), note BLOB)")
	s.visit(func(client *writeback.Client, _ *writeback.Table[int64, shopper]) {
		orders, err := writeback.NewTable[int64, order](t.Context(), client, "orders")
		must(t, err)
		must(t, errors.Join(
			orders.Insert(t.Context(), order{1, 7, []byte("\x1b\xff")}),
			orders.Update(t.Context(), 1, writeback.Set("note", []byte("later"))),
			orders.Insert(t.Context(), order{2, 8, nil})))
	})
	s.cads("flush").expect(1, "cads rejected list")
	s.cads("doctor").expect(0, "3 writes that the store refused", "it has a foreign key")
	list := decode[rejectedList](s.cads("rejected", "list", "--json").expect(0)).Rejected
	testenv.Equal(t, len(list), 3)
	first, dependent, other := list[0].ID, list[1].ID, list[2].ID
	s.cads("rejected", "list", "--after", first, "--limit", "1").expect(0, "There are more: --after "+dependent)
	s.cads("rejected", "show", first).expect(0, "FOREIGN KEY", "insert orders 1", `= "\x1b\xff"`)
	s.cads("rejected", "show", first, "--json").expect(0, `{"base64":"G/8="}`)

	s.cads("rejected", "retry", "--all").expect(1, "failed", "skipped: it depends on "+first, "3 writes could not be retried")
	s.cads("rejected", "discard", other, "s1").expect(1, `no rejection "s1"`)
	s.cads("rejected", "discard", "--all", "--dry-run").expect(0, other+"  would be discarded")
	s.enrol(7, 0)
	s.cads("rejected", "retry", dependent, first).expect(0, first+"  retried\n"+dependent+"  retried")
	s.cads("rejected", "discard", other).expect(0)
	s.cads("flush").expect(0)
	s.db.Expect("SELECT * FROM orders", "1 7 later")
}

func TestDoctorGivesCuresWhereClientsRefuseToStart(t *testing.T) {
	s := newShop(t, testenv.NewDB(t, dial.SQLite), testenv.OwnRedis(t))
	s.cads("doctor", "shoppers").expect(0, "no hazard", "cure: set appendonly yes")
	s.db.Expect("SELECT name FROM sqlite_schema WHERE type = 'table'", "shoppers")
	s.cads("doctor", "--strict").expect(1, "0 failures")

	s.enrol(1, 1)
	must(t, testenv.Admin(t, s.redis).ConfigSet(t.Context(), "maxmemory-policy", "allkeys-lru").Err())
	testenv.Equal(t, decode[doctorReport](s.cads("doctor", "--json").expect(1, "set it to volatile-lru")).Failures, 1)
	s.cads("flush").expect(0)
	s.db.Expect(allShoppers, "1 1")
}

func TestThePrintedSchemaIsAllThatAClientNeeds(t *testing.T) {
	s := sqliteShop(t)
	s.db.Do(s.cads("schema").expect(0).stdout)
	s.cads("doctor").expect(0, "the cads_* tables are there")
	s.cads("schema", "mysql").expect(0, "ENGINE=InnoDB")
	s.cads("schema", "oracle").expect(1, "not mysql")
}

func TestConfigCheckPrintsAFileThatMeansTheSame(t *testing.T) {
	file := filepath.Join(t.TempDir(), "cads.yaml")
	printed := run(t, []string{"CADS_REDIS=redis://:hunter2@127.0.0.1:1", "CADS_BGT_DELAY=1 S"}, "config", "check", "../../examples/cads.yaml", "--namespace", "a: #b").
		expect(0, "bgt.delay: 1s", "# CADS_BGT_DELAY", "# --namespace", "# file")
	must(t, os.WriteFile(file, []byte(printed.stdout), 0o600))
	run(t, []string{"CADS_CONFIG=" + file}, "config", "check", "--json").expect(0, `{"key":"namespace","value":"a: #b","origin":"file"}`)

	must(t, os.WriteFile(file, []byte("polcy: x\nbgt:\n  workers: -1\n"), 0o600))
	run(t, nil, "config", "check", file).expect(1, "cads: "+file+":1: unknown key", "\ncads: "+file+":3: bgt.workers")
}

func TestEveryVerbHasHelpWithAnExample(t *testing.T) {
	env := []string{"CADS_STORE=mysql://ann:hunter2@127.0.0.1:1/db"}
	for verbs := [][]string{nil}; len(verbs) > 0; verbs = verbs[1:] {
		help := run(t, env, append(verbs[0], "--help")...).expect(0)
		if len(verbs[0]) > 0 {
			help.expect(0, "Examples:\n  cads "+strings.Join(verbs[0], " "))
		}
		_, list, _ := strings.Cut(help.stdout, "Available Commands:\n")
		list, _, _ = strings.Cut(list, "\n\n")
		for line := range strings.Lines(list) {
			if name := strings.Fields(line)[0]; name != "help" {
				verbs = append(verbs, append(verbs[0], name))
			}
		}
	}
	testenv.Equal(t, decode[versionReport](run(t, nil, "version", "--json").expect(0)).Format > 0, true)
	run(t, nil, "rejected", "lsit").expect(1, "unknown command")
}

func TestTheVerbsWorkOnAClusterWithTheDocumentedPrivileges(t *testing.T) {
	docs, err := os.ReadFile("../../docs/redis.md")
	must(t, err)
	_, rule, _ := strings.Cut(string(docs), "ACL SETUSER app ")
	rule, _, _ = strings.Cut(rule, "`")
	args, cluster := []any{"acl", "setuser", "app"}, testenv.Cluster(t)
	for word := range strings.FieldsSeq(rule) {
		args = append(args, word)
	}
	for _, node := range cluster.Nodes {
		must(t, node.Admin.Do(t.Context(), args...).Err())
	}
	s := newShop(t, testenv.NewDB(t, dial.SQLite), &servers.Server{URL: strings.Replace(cluster.URL, "://", "://app:PASSWORD@", 1)})
	s.namespace = "shop"
	s.enrol(1, 2)
	s.enrol(2, 0)
	s.cads("doctor").expect(0, "the user may run every command", "4 writes")
	s.cads("verify").expect(0, "Compared 2 cached rows")
	file := s.dump()
	for _, node := range cluster.Nodes {
		for _, key := range node.Admin.Keys(t.Context(), "cads:{shop:*").Val() {
			must(t, node.Admin.Del(t.Context(), key).Err())
		}
	}
	s.cads("restore", file).expect(0, "Restored 4 sessions")
	s.cads("flush").expect(0, "Flushed 4 writes")
	s.db.Expect(allShoppers, "1 2; 2 0")
}
