package writeback_test

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	type row struct {
		ID    int64
		Name  string
		Big   int64
		Tiny  int8
		Price string
		Maybe *int32
		Doc   string
		At    time.Time
		Blob  []byte `db:"data"`
	}
	eachPolicy(t, eachStore, func(s *site, policy option) {
		s.db.Do("CREATE TABLE t (id BIGINT PRIMARY KEY, name VARCHAR(3) NOT NULL, big BIGINT NOT NULL, tiny INT, price DECIMAL(4,2), maybe INT, doc JSON, at " +
			s.db.Pick("DATETIME, data LONGBLOB)", "TIMESTAMP, data BYTEA)", "DATETIME, data BLOB)"))
		client := s.open(policy)
		table := declare[int64, row](s, client, "t")
		good := row{1, "été", math.MaxInt64 - 1, 127, "99.99", nil, "{}", time.Unix(0, 0).UTC(), nil}
		must(s, table.Insert(s.ctx, good))
		must(s, client.Flush(s.ctx))

		for _, c := range []struct {
			change         writeback.Change
			column, reason string
		}{
			{set("nope", 1), "nope", "unknown column"},
			{writeback.Change{}, "", "unknown column"},
			{set("id", 2), "id", "key"},
			{set("name", 5), "name", "wrong type"},
			{set("name", struct{}{}), "name", "wrong type"},
			{set("big", "5"), "big", "wrong type"},
			{set("big", 1.5), "big", "wrong type"},
			{set("big", true), "big", "wrong type"},
			{set("at", 5), "at", "wrong type"},
			{set("name", nil), "name", "NOT NULL"},
			{set("name", (*string)(nil)), "name", "NOT NULL"},
			{set("big", sql.Null[int64]{}), "big", "NOT NULL"},
			{set("tiny", nil), "tiny", "make it a pointer"},
			{set("name", "four"), "name", "too long"},
			{set("name", "\xff"), "name", "UTF-8"},
			{set("data", make([]byte, 4<<20+1)), "data", "too long"},
			{set("big", uint64(math.MaxUint64)), "big", "out of range"},
			{set("tiny", 128), "tiny", "out of range"},
			{set("price", "99.995"), "price", "out of range"},
			{set("price", "1e999999999"), "price", "out of range"},
			{set("price", math.NaN()), "price", "out of range"},
			{set("price", "cheap"), "price", "not a decimal"},
			{set("at", time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)), "at", "out of range"},
			{set("doc", "{"), "doc", "not valid JSON"},
			{set("doc", `"\ud800"`), "doc", "surrogate"},
			{set("doc", strings.Repeat("[", 32)+strings.Repeat("]", 32)), "doc", "nested"},
			{inc("big", 2), "big", "out of range"},
			{inc("big", uint64(math.MaxUint64)), "big", "out of range"},
			{inc("tiny", 1), "tiny", "out of range"},
			{inc("price", "0.01"), "price", "out of range"},
			{inc("price", -200), "price", "out of range"},
			{inc("maybe", 1), "maybe", "NULL"},
			{inc("big", nil), "big", "NULL"},
			{inc("big", 0.5), "big", "wrong type"},
			{inc("name", 1), "name", "cannot be incremented"},
		} {
			is(s, table.Update(s.ctx, 1, c.change), writeback.ErrInvalid, `"`+c.column+`"`, c.reason)
			is(s, client.Transact(s.ctx, func(x *writeback.Session) error {
				return errors.Join(table.In(x).Delete(s.ctx, 2), table.In(x).Update(s.ctx, 1, set("name", "new"), c.change))
			}), writeback.ErrInvalid, c.reason)
		}
		bad := good
		bad.Name = "four"
		is(s, table.Put(s.ctx, bad), writeback.ErrInvalid, `"name"`, "too long")

		got, err := table.Get(s.ctx, 1)
		must(s, err)
		equal(s, got, good)
		backlog, err := client.Backlog(s.ctx)
		must(s, err)
		equal(s, backlog, 0)
	})
}

func TestTextThatACharsetCannotHold(t *testing.T) {
	type row struct {
		ID   int
		Text string
	}
	eachStore(t, func(s *site) {
		type charset struct{ column, holds, lacks string }
		client := s.open()
		for i, c := range map[dial.Kind][]charset{
			dial.MySQL: {
				{"TEXT CHARACTER SET latin1", "é€\u0081", "ł"}, {"TEXT CHARACTER SET utf8mb3", "語", "😀"},
				{"TEXT CHARACTER SET ascii", "a\x00", "é"}, {"TEXT CHARACTER SET cp1251", "я?", "é"},
				{"TINYTEXT", strings.Repeat("é", 127), strings.Repeat("é", 128)}, {"ENUM('a''b', 'c,d')", "a'b", "C,D"},
			},
			dial.PostgreSQL: {{"TEXT", "😀", "a\x00"}, {"JSONB", `"\\u0000"`, `"\u0000"`}},
			dial.SQLite:     {{"TEXT", "a\x00b😀", "\xc3"}},
		}[s.db.Kind] {
			name := "t" + strconv.Itoa(i)
			s.db.Do("CREATE TABLE " + name + " (id INT PRIMARY KEY, text " + c.column + ")")
			table := declare[int, row](s, client, name)
			is(s, table.Put(s.ctx, row{1, c.lacks}), writeback.ErrInvalid, `"text"`)
			must(s, table.Put(s.ctx, row{1, c.holds}))
			must(s, client.Flush(s.ctx))
			s.db.Expect("SELECT text FROM "+name, "%s", c.holds)
		}
	})
}

func TestSessionsHaveLimits(t *testing.T) {
	type row struct {
		ID   int
		Data []byte
	}
	s := newSite(t)
	s.db.Do("CREATE TABLE t (id INTEGER PRIMARY KEY, data BLOB)")
	client := s.open()
	table := declare[int, row](s, client, "t")
	fill := func(rows, ids, size int) error {
		return client.Transact(s.ctx, func(x *writeback.Session) (err error) {
			for i := 0; i < rows && err == nil; i++ {
				err = table.In(x).Insert(s.ctx, row{i % ids, make([]byte, size)})
				if err == nil && ids < rows {
					err = table.In(x).Delete(s.ctx, i%ids)
				}
			}
			return err
		})
	}
	is(s, fill(5, 5, 4<<20), writeback.ErrInvalid, "16777216 bytes")
	is(s, fill(5001, 1, 1), writeback.ErrInvalid, "10000 writes")
	_, err := table.GetMany(s.ctx, make([]int, 10_001))
	is(s, err, writeback.ErrInvalid, "10000 rows")

	// Up to the limits it works, past what Lua takes in one piece.
	must(s, fill(10_000, 10_000, 1))
	must(s, table.Put(s.ctx, row{0, make([]byte, 4<<20)}))
	ids := make([]int, 10_000)
	for i := range ids {
		ids[i] = i
	}
	s.evict()
	all, err := table.GetMany(s.ctx, ids)
	must(s, err)
	equal(s, []int{len(all), len(all[0].Data)}, []int{10_000, 4 << 20})
	must(s, client.Flush(s.ctx))
	s.db.Expect("SELECT COUNT(*), SUM(length(data)) FROM t", "10000 %d", 4<<20+9999)
}

func misfit[K comparable, R any](s *site, client *writeback.Client, table string, phrases ...string) {
	s.Helper()
	_, err := writeback.NewTable[K, R](s.ctx, client, table)
	is(s, err, writeback.ErrInvalid, phrases...)
}

func TestAStructThatDoesNotFitFailsInNewTable(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(0)
		s.db.Do("CREATE TABLE pairs (a INT, b INT, price DECIMAL(5,2), sum INT GENERATED ALWAYS AS (a + b) STORED, PRIMARY KEY (a, b))")
		type pair struct{ A, B int }
		c := s.open()
		misfit[int64, account](s, c, "nowhere", "does not exist")
		misfit[int64, *account](s, c, "accounts", "must be a struct")
		misfit[string, account](s, c, "accounts", `"id"`, "wrong type")
		misfit[int64, struct{ Owner string }](s, c, "accounts", `"id"`, "primary key")
		misfit[int64, struct{ ID, Owner, Extra int }](s, c, "accounts", `"owner"`, "wrong type", `"Extra"`, "unknown column")
		misfit[int64, struct {
			ID    int64
			Again int64 `db:"id"`
		}](s, c, "accounts", "two fields")
		misfit[int64, struct{ *account }](s, c, "accounts", "embed it by value")
		misfit[int, pair](s, c, "pairs", "must be a struct with their tags")
		misfit[struct{ A int }, pair](s, c, "pairs", `"b"`)
		misfit[pair, struct{ A, B, Price int }](s, c, "pairs", `"price"`, "fractions")
		misfit[pair, struct{ A, B, Sum int }](s, c, "pairs", `"sum"`, "leave it out")
		declare[pair, pair](s, c, "pairs")
		if s.db.Kind == dial.MySQL {
			s.db.Do("ALTER TABLE accounts ADD touched TIMESTAMP NULL ON UPDATE CURRENT_TIMESTAMP")
			misfit[int64, struct {
				ID      int64
				Touched *time.Time
			}](s, c, "accounts", "ON UPDATE")
		}
	})
}

func TestOpenReportsEveryBadOptionAtOnce(t *testing.T) {
	_, err := writeback.Open(t.Context(), writeback.Config{
		Redis: &redis.UniversalOptions{RouteRandomly: true}, Namespace: "a\nb", Policy: 7, LeaseTTL: -1, BGT: bgt.Config{Workers: -1},
	})
	is(t, err, writeback.ErrInvalid, "replicas", "Store", "Namespace", "Policy(7)", "LeaseTTL", "BGT.Workers")
	_, err = writeback.Open(t.Context(), writeback.Config{})
	is(t, err, writeback.ErrInvalid, "Redis is not set")
}

func TestASessionIsOnlyForItsCallbackAndItsClient(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, other := s.bank(), s.bank()
	var kept *writeback.Session
	must(s, b.View(s.ctx, func(x *writeback.Session) error {
		kept = x
		is(s, b.In(x).Delete(s.ctx, 1), writeback.ErrInvalid, "View")
		is(s, other.In(x).Delete(s.ctx, 1), writeback.ErrInvalid, "another client")
		return nil
	}))
	_, err := b.In(kept).Get(s.ctx, 1)
	is(s, err, writeback.ErrInvalid, "ended")
	is(s, b.In(nil).Delete(s.ctx, 1), writeback.ErrInvalid)
	is(s, b.Transact(s.ctx, nil), writeback.ErrInvalid)
}

func TestANilChangeAndASecondShardWithAreRefused(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	is(t, b.Outside(s.ctx, nil), writeback.ErrInvalid, "nil")
	with := writeback.ShardWith(b.Table, func(id int64) int64 { return id })
	_, err := writeback.NewQuery(s.ctx, b.Client, "twice", func(context.Context, stores.SQL, int64) (int64, error) { return 0, nil }, with, with)
	is(t, err, writeback.ErrInvalid, "ShardWith once")
}
