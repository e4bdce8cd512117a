package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/writeback"
)

func (b bank) byOwner() *writeback.List[string, account] {
	b.site.Helper()
	list, err := writeback.NewList[string](b.site.ctx, b.Table, writeback.Where("owner"), writeback.Desc("balance"))
	must(b.site, err)
	return list
}

// ids returns the keys of some accounts as text, or the error.
func ids(rows []account, err error) string {
	if err != nil {
		return err.Error()
	}
	keys := make([]string, len(rows))
	for i, row := range rows {
		keys[i] = fmt.Sprint(row.ID)
	}
	return strings.Join(keys, "; ")
}

// fillAccounts adds accounts of one owner, from 1 to n, whose balances are their ids.
func (s *site) fillAccounts(owner string, n int) {
	values := make([]string, n)
	for i := range values {
		values[i] = fmt.Sprintf("(%d, '%s', %[1]d)", i+1, owner)
	}
	s.db.Do("INSERT INTO accounts VALUES " + strings.Join(values, ", "))
}

// work returns how many commands Redis has run, those of scripts too, and the bytes that it has exchanged.
func (s *site) work() (commands, bytes int) {
	stats := s.admin().InfoMap(s.ctx, "stats").Val()["Stats"]
	number := func(name string) int {
		n, err := strconv.Atoi(stats[name])
		must(s, err)
		return n
	}
	return number("total_commands_processed"), number("total_net_input_bytes") + number("total_net_output_bytes")
}

func TestAWriteToALongListCostsLittleAndKeepsItCached(t *testing.T) {
	eachPolicy(t, bothDesigns(onOwnRedis), func(s *site, policy option) {
		if config := s.config(policy); config.Policy == writeback.WriteAround {
			return // which drops what it writes
		}
		s.createAccounts(0)
		s.fillAccounts("ann", 10_000)
		store, wire := &storetap{}, &wiretap{}
		b := s.bank(policy, store.option, wire.option)
		list := b.byOwner()
		equal(s, shown(list.Count(s.ctx, "ann")), "10000 <nil>")
		must(s, b.add(1, 0))

		commands, bytes := s.work()
		scans := store.scans.Load()
		must(s, errors.Join(b.Insert(s.ctx, account{20_000, "ann", 9_999}), b.add(5, 1_000_000), b.Delete(s.ctx, 10_000), b.Update(s.ctx, 9_998, set("owner", "bob"))))
		if nowCommands, nowBytes := s.work(); nowCommands-commands > 600 || nowBytes-bytes > 60_000 {
			s.Errorf("four writes took %d commands and %d bytes", nowCommands-commands, nowBytes-bytes)
		}
		equal(s, ids(list.Get(s.ctx, "ann", 4)), "5; 20000; 9999; 9997")
		trips := wire.trips.Load()
		equal(s, ids(list.Get(s.ctx, "ann", 4)), "5; 20000; 9999; 9997")
		equal(s, shown(list.Count(s.ctx, "ann")), "9999 <nil>")
		equal(s, []int64{wire.trips.Load() - trips, store.scans.Load() - scans}, []int64{2, 0})
	})
}

// Scans cache stretches here and there, which writes fall into, between and across.
func TestScansOfAPartlyCachedTable(t *testing.T) {
	bothDesigns(everywhere)(t, func(s *site) {
		const rows = 700
		s.createAccounts(0)
		s.fillAccounts("", rows)
		b, r := s.bank(), rand.New(rand.NewPCG(soakSeed(), 5))
		exists := map[int64]bool{}
		for id := range int64(rows) {
			exists[id+1] = true
		}
		for n := range s.scaled(60) {
			for range 3 {
				id := r.Int64N(rows + 20)
				if exists[id] = r.IntN(3) == 0; exists[id] {
					must(s, b.Put(s.ctx, account{ID: id}))
				} else {
					must(s, b.Delete(s.ctx, id))
				}
			}
			from, limit := r.Int64N(rows+30), 1+r.IntN(40)
			var want []account
			for id := from; id < rows+20 && len(want) < limit; id++ {
				if exists[id] {
					want = append(want, account{ID: id})
				}
			}
			equal(s, ids(b.Scan(s.ctx, from, limit)), ids(want, nil))
			if n%25 == 24 {
				s.evict()
			}
		}
	})
}

func TestWritesWhileAListIsLoadingAreInIt(t *testing.T) {
	eachPolicy(t, bothDesigns(onSQLite), func(s *site, policy option) {
		s.createAccounts(0)
		s.fillAccounts("ann", 3)
		reader, writer := s.bank(), s.bank(policy)
		list := reader.byOwner()
		reached, resume := s.stallAt(failpoint.AfterLoad)
		var got string
		wait := start(func() error { got = ids(list.Get(s.ctx, "ann", 9)); return nil })
		<-reached
		must(s, errors.Join(writer.Delete(s.ctx, 2), writer.add(1, 10), writer.Insert(s.ctx, account{4, "ann", 0})))
		resume()
		must(s, wait())
		equal(s, got, "1; 3; 4")
	})
}

func TestANewListHasTheWritesThatNeverHeardOfIt(t *testing.T) {
	bothDesigns(eachStore)(t, func(s *site) {
		s.createAccounts(0)
		buffered, direct, reader := s.bank(), s.bank(under(writeback.WriteThrough), lasting), s.bank()
		reached, resume := s.stallAt(failpoint.BeforeBegin)
		wait := start(func() error { return direct.Put(s.ctx, account{2, "ann", 2}) })
		<-reached
		must(s, buffered.Put(s.ctx, account{1, "ann", 1}))
		list := reader.byOwner()
		s.heldUp(func(ctx context.Context) error { _, err := list.Get(ctx, "ann", 9); return err })
		resume()
		must(s, wait())
		equal(s, ids(list.Get(s.ctx, "ann", 9)), "2; 1")
		must(s, buffered.Put(s.ctx, account{3, "ann", 3}))
		equal(s, ids(list.Get(s.ctx, "ann", 9)), "3; 2; 1")

		// A dropped list costs nothing, and comes back right.
		wire := &wiretap{}
		other := s.bank(wire.option)
		must(s, errors.Join(list.Drop(s.ctx), other.Delete(s.ctx, 3)))
		trips := wire.trips.Load()
		must(s, other.Delete(s.ctx, 2))
		equal(s, wire.trips.Load()-trips, 1)
		equal(s, ids(list.Get(s.ctx, "ann", 9)), "1")
	})
}

func TestASessionSeesNoPhantom(t *testing.T) {
	eachPolicy(t, bothDesigns(onSQLite), func(s *site, policy option) {
		const seats = 5
		s.createAccounts(0)
		banks := []bank{s.bank(policy), s.bank(policy)}
		lists := []*writeback.List[string, account]{banks[0].byOwner(), banks[1].byOwner()}
		defer s.keepEvicting()()
		var waits []func() error
		for id := range int64(16) {
			b, list := banks[id%2], lists[id%2]
			waits = append(waits, start(func() error {
				return b.Transact(s.ctx, func(x *writeback.Session) error {
					taken, err := list.In(x).Count(s.ctx, "ann")
					if id%4 > 1 {
						var rows []account
						rows, err = b.In(x).Scan(s.ctx, 0, 100)
						taken = int64(len(rows))
					}
					if err != nil || taken == seats {
						return err
					}
					return b.In(x).Insert(s.ctx, account{id, "ann", taken})
				})
			}))
		}
		for _, wait := range waits {
			must(s, wait())
		}
		banks[0].flush()
		s.db.Expect("SELECT balance FROM accounts ORDER BY balance", "0; 1; 2; 3; 4")
	})
}

func TestAListShowsASessionsOwnWrites(t *testing.T) {
	everywhere(t, func(s *site) {
		s.createAccounts(0)
		s.fillAccounts("ann", 5)
		b := s.bank()
		list := b.byOwner()
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			accounts := b.In(x)
			if err := errors.Join(accounts.Delete(s.ctx, 5), accounts.Update(s.ctx, 4, set("owner", "bob")), accounts.Insert(s.ctx, account{6, "ann", 2})); err != nil {
				return err
			}
			equal(s, ids(list.In(x).Get(s.ctx, "ann", 3)), "3; 6; 2")
			equal(s, ids(list.In(x).After(s.ctx, "ann", account{ID: 6, Balance: 2}, 3)), "2; 1")
			equal(s, ids(list.In(x).Get(s.ctx, "bob", 3)), "4")
			equal(s, shown(list.In(x).Count(s.ctx, "ann")), "4 <nil>")
			equal(s, ids(list.Get(s.ctx, "ann", 9)), "5; 4; 3; 2; 1")
			return nil
		}))
	})
}

func TestListsWorkAtMaxmemory(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(0)
	s.fillAccounts("ann", 3)
	b := s.bank()
	b.declareReports()
	list := b.byOwner()
	must(s, errors.Join(b.Delete(s.ctx, 2), s.admin().ConfigSet(s.ctx, "maxmemory", "1").Err()))
	equal(s, ids(list.Get(s.ctx, "ann", 9)), "3; 1")
	equal(s, shown(list.Count(s.ctx, "ann")), "2 <nil>")
	equal(s, shown(b.reports.total.Get(s.ctx, 0)), "4 <nil>")
}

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
