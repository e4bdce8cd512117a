package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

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

func TestAListNeverShowsAnInsertThatWillFail(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b := s.bank()
	list := b.byOwner()
	is(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		if err := b.In(x).Insert(s.ctx, account{ID: 1}); err != nil {
			return err
		}
		n, err := list.In(x).Count(s.ctx, "")
		if err == nil {
			s.Errorf("it counts %d", n)
		}
		return err
	}), writeback.ErrExists)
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

func TestAListThatCoversItsRowsDoesNotReadThem(t *testing.T) {
	type (
		edge struct{ Source, Target int64 }
		link struct {
			Source, Target int64
			Kind           *int64
		}
		ofKind struct {
			Source int64
			Kind   *int64
		}
	)
	bothDesigns(eachStore)(t, func(s *site) {
		s.db.Do("CREATE TABLE links (source BIGINT NOT NULL, target BIGINT NOT NULL, kind INT, PRIMARY KEY (source, target))",
			"INSERT INTO links VALUES (1, -2, 7), (1, 3, NULL), (1, 4, 7), (2, 5, 7)")
		store, seven := &storetap{}, new(int64(7))
		client := s.open(store.option)
		links := declare[edge, link](s, client, "links")
		list, err := writeback.NewList[ofKind](s.ctx, links, writeback.Desc("target"))
		must(s, err)
		expect := func(want ...link) func([]link, error) {
			return func(got []link, err error) {
				s.Helper()
				must(s, err)
				equal(s, got, want)
			}
		}
		expect(link{1, 4, seven}, link{1, -2, seven})(list.Get(s.ctx, ofKind{1, seven}, 9))
		expect(link{1, 3, nil})(list.Get(s.ctx, ofKind{1, nil}, 9))
		equal(s, store.loads.Load(), 0)

		must(s, client.Transact(s.ctx, func(x *writeback.Session) error {
			if err := errors.Join(links.In(x).Update(s.ctx, edge{1, 3}, set("kind", 7)), links.In(x).Delete(s.ctx, edge{1, 4})); err != nil {
				return err
			}
			expect(link{1, 3, seven}, link{1, -2, seven})(list.In(x).Get(s.ctx, ofKind{1, seven}, 9))
			return nil
		}))
		expect(link{1, -2, seven})(list.After(s.ctx, ofKind{1, seven}, link{1, 3, seven}, 9))
	})
}
