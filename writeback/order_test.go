package writeback_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

// Values go in through the cache after the list is cached, so CADS places them, not the store.
func TestListsAreInTheStoresOrder(t *testing.T) {
	texts := []string{"", "a", "A", "a ", "a\t", "a b", "a  \tb", "ab", "B", "_", "é", "\x01", "😀"}
	eachStore(t, func(s *site) {
		client := s.open()
		for i, c := range []struct {
			column   string
			values   []string
			bytewise string
		}{
			{"DECIMAL(12,3)", []string{"0", "-0.5", "-0.55", "0.5", "0.05", "10", "9.999", "-10", "-9", "100"}, ""},
			{s.db.Pick("DATETIME(3)", "TIMESTAMPTZ", "DATETIME"), []string{"2020-01-01 00:00:05", "2020-01-01 00:00:05.1", "2020-01-01 00:00:05.05", "1999-12-31 23:59:59"}, ""},
			{s.db.Pick("TIME(1)", "TIME", ""), []string{"10:00:00", "09:59:59.5", "09:59:59", s.db.Pick("-100:00:00", "00:00:00", "")}, ""},
			{s.db.Pick("VARCHAR(9) COLLATE utf8mb4_bin", "TEXT", "TEXT"), texts, ""},
			{s.db.Pick("VARCHAR(9) COLLATE utf8mb4_nopad_bin", "CHAR(9)", "TEXT COLLATE NOCASE"), texts, ""},
			{s.db.Pick("VARBINARY(9)", "BYTEA", "TEXT COLLATE RTRIM"), append(texts[:9:9], "\x00", "a\x00"), ""},
			{s.db.Pick("VARCHAR(9)", "", "TEXT COLLATE NOCASE"), texts, s.db.Pick("BINARY v", "", "v COLLATE BINARY")},
		} {
			if c.column == "" {
				continue
			}
			name := fmt.Sprint("t", i)
			s.db.Do("CREATE TABLE " + name + " (id INT PRIMARY KEY, v " + c.column + ")")
			table := declare[int, cell[*string]](s, client, name)
			for direction, order := range map[string]writeback.Order{"ASC": writeback.Asc("v"), "DESC": writeback.Desc("v")} {
				by := "v"
				if c.bytewise != "" {
					by, order = c.bytewise, order.Bytewise()
				}
				list, err := writeback.NewList[struct{}](s.ctx, table, order)
				must(s, err)
				page := func() string { // one row at a time, to try every place as a start
					var got []string
					rows, err := list.Get(s.ctx, struct{}{}, 1)
					for ; len(rows) > 0; rows, err = list.After(s.ctx, struct{}{}, rows[0], 1) {
						got = append(got, fmt.Sprint(rows[0].ID))
					}
					must(s, err)
					return strings.Join(got, "; ")
				}
				page()
				for id, v := range c.values {
					must(s, table.Put(s.ctx, cell[*string]{id, &v}))
				}
				must(s, errors.Join(table.Put(s.ctx, cell[*string]{50, nil}), table.Put(s.ctx, cell[*string]{51, nil})))
				cached := page()
				must(s, errors.Join(client.Flush(s.ctx), table.Invalidate(s.ctx)))
				want := s.db.Dump(fmt.Sprintf("SELECT id FROM %s ORDER BY %s %s, id %[3]s", name, by, direction))
				equal(s, []string{c.column, cached, page()}, []string{c.column, want, want})
			}
		}
	})
}

func TestValuesThatTheStoreEquatesAreOneList(t *testing.T) {
	for _, kind := range []dial.Kind{dial.MySQL, dial.SQLite} {
		s := siteWith(t, kind)
		s.db.Do("CREATE TABLE accounts (id BIGINT PRIMARY KEY, owner VARCHAR(500) " + s.db.Pick("", "", "COLLATE NOCASE") + " NOT NULL, balance BIGINT NOT NULL)")
		b := s.bank()
		list, long := b.byOwner(), strings.Repeat("x", 400)
		for id, owner := range []string{"Jose", "jose", "JOSE ", "José", long + "a", long + "b", "-", ""} {
			_, errShort := list.Get(s.ctx, "JOSE", 9) // so that they are cached
			_, errLong := list.Get(s.ctx, long+"A", 9)
			must(s, errors.Join(errShort, errLong))
			must(s, b.Put(s.ctx, account{int64(id), owner, 0}))
		}
		for _, owner := range []string{"josE", long + "a", "-", ""} {
			cached := ids(list.Get(s.ctx, owner, 9))
			b.flush()
			s.db.Expect("SELECT id FROM accounts WHERE owner = '"+owner+"' ORDER BY id DESC", "%s", cached)
		}
	}
}

func TestListsThatCannotWorkAreRefused(t *testing.T) {
	type row struct {
		ID   string
		Name string
		Size float64
	}
	s := siteWith(t, dial.MySQL)
	s.db.Do("CREATE TABLE t (id VARCHAR(9) COLLATE utf8mb4_unicode_ci PRIMARY KEY, name VARCHAR(9), size DOUBLE, other INT)")
	table := declare[string, row](s, s.open(), "t")
	for reason, options := range map[string][]writeback.ListOption{
		"Where":          {},
		"unknown column": {writeback.Where("name"), writeback.Asc("name; DROP TABLE t")},
		"needs a field":  {writeback.Where("name"), writeback.Asc("other")},
		"twice":          {writeback.Where("name"), writeback.Asc("size"), writeback.Desc("size")},
		"Bytewise":       {writeback.Where("id"), writeback.Asc("name")},
		"not text":       {writeback.Where("name"), writeback.Asc("size").Bytewise()},
		"one Where":      {writeback.Where("name"), writeback.Where("id")},
	} {
		_, err := writeback.NewList[string](s.ctx, table, options...)
		is(t, err, writeback.ErrInvalid, reason)
	}
	_, err := writeback.NewList[float64](s.ctx, table, writeback.Where("size"))
	is(t, err, writeback.ErrInvalid, "exact equality")
	_, err = table.Scan(s.ctx, "", 1)
	is(t, err, writeback.ErrInvalid, "Bytewise")

	list, err := writeback.NewList[struct{ Name string }](s.ctx, table)
	must(t, err)
	for _, limit := range []int{-1, 0, 10_001} {
		_, err = list.Get(s.ctx, struct{ Name string }{"a"}, limit)
		is(t, err, writeback.ErrInvalid, "limit")
	}
	_, err = list.Count(s.ctx, struct{ Name string }{"é"})
	is(t, err, writeback.ErrInvalid, "binary collation")
	_, err = list.In(nil).Count(s.ctx, struct{ Name string }{})
	is(t, err, writeback.ErrInvalid, "session")
}

func TestSQLiteListsFindValuesInAnySpelling(t *testing.T) {
	type row struct {
		ID    int
		At    time.Time
		Owner string
		Price string
	}
	const owner, rows = "abcdef00-0000-4000-8000-000000000000", 300
	s := newSite(t)
	s.db.Do("CREATE TABLE t (id INTEGER PRIMARY KEY, at DATETIME, owner UUID, price DECIMAL(9,2))",
		fmt.Sprintf(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
		INSERT INTO t SELECT i, iif(i %% 2, '2030-01-01 00:00:00', '2030-01-01T01:00:00.000+01:00'), upper('%s'), iif(i %% 2, 0.1 + 0.2, 0.3) FROM n`, rows, owner))
	table := declare[int, row](s, s.open(), "t")
	byTime, errTime := writeback.NewList[time.Time](s.ctx, table, writeback.Where("at"), writeback.Desc("price"))
	byOwner, errOwner := writeback.NewList[string](s.ctx, table, writeback.Where("owner"), writeback.Asc("at"))
	must(s, errors.Join(errTime, errOwner))
	first, err := byOwner.Get(s.ctx, owner, 1) // so that counting has to go on from a row
	must(s, err)
	equal(s, shown(byOwner.Count(s.ctx, owner)), shown(rows, nil))
	equal(s, shown(byTime.Count(s.ctx, first[0].At)), shown(rows, nil))
}

func TestTheEndsOfARangeNeedNotFitTheKey(t *testing.T) {
	type named struct{ ID string }
	eachStore(t, func(s *site) {
		s.db.Do("CREATE TABLE numbers (id SMALLINT PRIMARY KEY, v INT)", "INSERT INTO numbers VALUES (1, 0)",
			"CREATE TABLE codes (id VARCHAR(3) PRIMARY KEY)", "INSERT INTO codes VALUES ('abc'), ('abd')",
			"CREATE TABLE tokens (id "+s.db.Pick("BINARY(2)", "UUID", "UUID")+" PRIMARY KEY)")
		client := s.open()
		equal(s, shown(declare[int, cell[int]](s, client, "numbers").Range(s.ctx, math.MinInt64, math.MaxInt64, 9)), shown([]cell[int]{{1, 0}}, nil))
		equal(s, shown(declare[string, named](s, client, "codes").Range(s.ctx, "abc", "abc~", 9)), shown([]named{{"abc"}}, nil))
		equal(s, shown(declare[string, named](s, client, "tokens").Scan(s.ctx, "", 9)), "[] <nil>")
	})
}

func TestAValueTooLongToOrderByIsRefused(t *testing.T) {
	s := newSite(t)
	s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, v TEXT)")
	table := declare[int, cell[string]](s, s.open(), "t")
	_, err := writeback.NewList[struct{}](s.ctx, table, writeback.Asc("v"))
	must(s, err)
	is(s, table.Insert(s.ctx, cell[string]{1, strings.Repeat("x", 9000)}), writeback.ErrInvalid, "too long")
}

func TestPagingPassesDocumentsThatLackTheField(t *testing.T) {
	onMongo(t, func(s *site) {
		s.mongo.Insert("accounts", `{"_id": 1, "balance": 0}`, `{"_id": 2}`, `{"_id": 3, "balance": -1}`, `{"_id": 4, "balance": null}`)
		list, err := writeback.NewList[struct{}](s.ctx, s.bank().Table, writeback.Asc("balance"))
		must(s, err)
		var all []account
		page, err := list.Get(s.ctx, struct{}{}, 1)
		for ; len(page) > 0 && len(all) < 9; page, err = list.After(s.ctx, struct{}{}, page[0], 1) {
			all = append(all, page[0])
		}
		equal(s, ids(all, err), "2; 4; 3; 1")
	})
}
