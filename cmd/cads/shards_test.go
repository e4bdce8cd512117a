package main

import (
	"syscall"
	"testing"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestTheVerbsSeeEveryShard(t *testing.T) {
	m := newMall(t, dial.SQLite)
	status := decode[statusReport](m.cads("status", "--json", "--interval", "10ms").expect(0))
	testenv.Equal(t, []int64{int64(len(status.Shards)), status.Sessions, status.Records}, []int64{4, 12, 4})
	for _, s := range status.Shards {
		testenv.Equal(t, []int64{s.Sessions, s.Records}, []int64{3, 1})
	}
	m.cads("doctor").expect(0, "16 writes")
	m.cads("verify").expect(0, "Compared 8 cached rows: 0 mismatches")
	m.db.Do("UPDATE shoppers SET name = 'Bob'")
	m.cads("invalidate", "shoppers", "2", "3").expect(0, "Dropped 2 rows")
	m.cads("verify").expect(1, "Compared 6 cached rows: 2 mismatches")
	m.cads("invalidate", "shoppers").expect(0)
	m.cads("verify").expect(0, "Compared 4 cached rows: 0 mismatches")

	m.cads("reshard", "65").expect(1, "1 to 64")
	m.cads("reshard", "2").expect(0, "has 2 shards, and had 4")
	m.expectRounds(1)
	m.trade()
	status, err := decode[statusReport](m.cads("status", "--json", "--interval", "10ms").expect(0)), m.client.Flush(t.Context())
	must(t, err)
	testenv.Equal(t, len(status.Shards), 2)
	m.expectRounds(2)
}

func TestTheConfiguredShardsShareTheLimit(t *testing.T) {
	worker := start(t, append(sqliteShop(t).env(), "CADS_SHARDS=4", "CADS_BACKLOG_MAX_BYTES=4000"), "worker", "--listen", "127.0.0.1:0")
	worker.await("address=")
	worker.awaitReply("/metrics", `cads_shard="3"} 1000`+"\n")
	worker.stop(syscall.SIGTERM).expect(0)
}

func TestWhatIsLeftOfALostSessionCanOnlyBeDiscarded(t *testing.T) {
	m := newMall(t, dial.SQLite)
	must(t, m.client.Close(t.Context()))
	admin := testenv.Admin(t, m.redis)
	must(t, admin.Del(t.Context(), admin.Keys(t.Context(), cache.KeysOf(m.namespace, 3).Prefix+"*").Val()...).Err())
	first := decode[rejectedList](m.cads("rejected", "list", "--json").expect(0)).Rejected[0]
	testenv.Equal(t, first.Cause, "lost")
	m.cads("rejected", "show", first.ID).expect(0, "only part of the session is left")
	m.cads("rejected", "retry", first.ID, "--dry-run").expect(1, "skipped: Redis lost a part")
	m.cads("rejected", "discard", first.ID).expect(0, "discarded")
}
