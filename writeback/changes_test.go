package writeback_test

import (
	"encoding/json"
	"strconv"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

var unset, addToSet, push, pull = writeback.Unset, writeback.AddToSet, writeback.Push, writeback.Pull

// expectEverywhere checks a row in the cache, from its buffered writes, and from the store.
func expectEverywhere[K comparable, R any](s *site, client *writeback.Client, table *writeback.Table[K, R], key K, want R) {
	s.Helper()
	for _, prepare := range []func(){func() {}, s.evict, func() { must(s, client.Flush(s.ctx)); s.evict() }} {
		prepare()
		got, err := table.Get(s.ctx, key)
		must(s, err)
		equal(s, got, want)
	}
}

type jsonRow struct {
	ID    int64
	Note  *string
	Count int64
	Names []string
	Mixed []any
	Other json.RawMessage
}

func jsonTable(s *site) (*writeback.Client, *writeback.Table[int64, jsonRow]) {
	s.db.Do("CREATE TABLE t (id BIGINT PRIMARY KEY, note VARCHAR(9), count BIGINT NOT NULL, names JSON, mixed "+s.db.Pick("JSON", "JSONB", "JSON")+", other JSON)",
		`INSERT INTO t VALUES (1, 'note', 0, NULL, '[1.0, "1", {"b": [2], "a": 1e1}, null, 100]', '{"a":1}')`)
	client := s.open()
	return client, declare[int64, jsonRow](s, client, "t")
}

func TestChangesOnJSONArrays(t *testing.T) {
	eachStore(t, func(s *site) {
		client, table := jsonTable(s)
		must(s, table.Update(s.ctx, 1, pull("names", "a")))
		must(s, table.Update(s.ctx, 1, unset("note"), inc("count", 2), push("names", "a"), push("names", `<"b">`), push("names", "a"), addToSet("names", `<"b">`)))
		must(s, table.Update(s.ctx, 1, pull("names", "a"), addToSet("names", "c")))
		must(s, table.Update(s.ctx, 1, addToSet("mixed", 1e2), pull("mixed", 1), pull("mixed", nil),
			pull("mixed", map[string]any{"a": 10, "b": []int{2}}), push("mixed", []int{3})))

		is(s, table.Update(s.ctx, 1, push("other", 1)), writeback.ErrInvalid, "other", "not an array")
		is(s, table.Update(s.ctx, 1, inc("count", 1), push("names", 1)), writeback.ErrInvalid, "names")
		is(s, table.Update(s.ctx, 1, push("mixed", func() {})), writeback.ErrInvalid, "mixed")
		is(s, table.Update(s.ctx, 1, push("note", "a")), writeback.ErrInvalid, "note", "need an array")
		is(s, table.Update(s.ctx, 1, unset("count")), writeback.ErrInvalid, "count", "NOT NULL")
		is(s, table.Update(s.ctx, 1, set("other.a", 2)), writeback.ErrInvalid, "unknown column")
		is(s, table.Update(s.ctx, 2, push("names", "a")), writeback.ErrNotFound)
		expectEverywhere(s, client, table, 1,
			jsonRow{1, nil, 2, []string{`<"b">`, "c"}, []any{"1", 100.0, []any{3.0}}, json.RawMessage(`{"a":1}`)})
	})
}

func TestChangesOnPostgreSQLArrays(t *testing.T) {
	s := siteOn(t, testenv.NewDB(t, dial.PostgreSQL), testenv.Redis(t))
	s.db.Do("CREATE TABLE t (id BIGINT PRIMARY KEY, tags VARCHAR(5)[], ns SMALLINT[] NOT NULL, prices NUMERIC[])", "INSERT INTO t VALUES (1, NULL, '{1,NULL,2,1}', '{1.50}')")
	type row struct {
		ID     int64
		Tags   []string
		Ns     []*int16
		Prices []string
	}
	client := s.open()
	table := declare[int64, row](s, client, "t")
	must(t, table.Update(s.ctx, 1, push("tags", `a,"}`), addToSet("tags", "NULL"), addToSet("tags", `a,"}`),
		pull("ns", 1), pull("ns", nil), push("ns", int8(2)), addToSet("prices", "1.5"), addToSet("prices", 2)))
	is(t, table.Update(s.ctx, 1, push("tags", "too long")), writeback.ErrInvalid, "too long")
	is(t, table.Update(s.ctx, 1, push("tags", nil)), writeback.ErrInvalid, "NULL")
	is(t, table.Update(s.ctx, 1, push("ns", 1<<15)), writeback.ErrInvalid, "out of range")
	is(t, table.Update(s.ctx, 1, push("ns", "1")), writeback.ErrInvalid, "wrong type")
	expectEverywhere(s, client, table, 1, row{1, []string{`a,"}`, "NULL"}, []*int16{new(int16(2)), new(int16(2))}, []string{"1.50", "2"}})
	s.db.Expect("SELECT tags[1], cardinality(tags), ns::text FROM t", `a,"} 2 {2,2}`)
}

func TestConcurrentPushesAllArrive(t *testing.T) {
	s := newSite(t)
	client, table := jsonTable(s)
	const pushers, each = 4, 10
	var group errgroup.Group
	for p := range pushers {
		group.Go(func() (err error) {
			for i := 0; i < each && err == nil; i++ {
				err = table.Update(s.ctx, 1, push("names", strconv.Itoa(p*each+i)), addToSet("names", "once"))
			}
			return err
		})
	}
	must(t, group.Wait())
	must(t, client.Flush(s.ctx))
	s.db.Expect("SELECT COUNT(*), COUNT(DISTINCT value) FROM t, json_each(names)", "%[1]d %[1]d", pushers*each+1)
}
