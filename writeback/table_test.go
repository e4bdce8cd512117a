package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestTableCalls(t *testing.T) {
	for _, evicting := range []bool{false, true} {
		t.Run(fmt.Sprint("evicting=", evicting), func(t *testing.T) {
			eachPolicy(t, everywhere, func(s *site, policy option) {
				s.createAccounts(2)
				b := s.bank(policy)
				step := func(err, want error) {
					s.Helper()
					if is(s, err, want); evicting {
						s.evict()
					}
				}
				expect := func(want map[int64]account) {
					s.Helper()
					got, err := b.GetMany(s.ctx, []int64{0, 1, 2, 3, 1})
					step(err, nil)
					equal(s, got, want)
				}

				_, err := b.Get(s.ctx, 3)
				step(err, writeback.ErrNotFound)
				step(b.add(3, 1), writeback.ErrNotFound)
				step(b.Insert(s.ctx, account{3, "c", 3}), nil)
				step(b.Insert(s.ctx, account{3, "x", 9}), writeback.ErrExists)
				step(b.Insert(s.ctx, account{1, "x", 9}), writeback.ErrExists)
				step(b.Insert(s.ctx, account{0, "zero", 0}), nil)
				step(b.Update(s.ctx, 1, inc("balance", 10), set("owner", "a")), nil)
				step(b.Update(s.ctx, 3, set("balance", 5), inc("BALANCE", -7)), nil)
				step(b.Update(s.ctx, 3), nil)
				step(b.Put(s.ctx, account{2, "A", 1}), nil)
				step(b.Put(s.ctx, account{2, "B", 2}), nil)
				step(b.Delete(s.ctx, 2), nil)
				step(b.Delete(s.ctx, 2), nil)
				step(b.Update(s.ctx, 2), writeback.ErrNotFound)
				want := map[int64]account{0: {0, "zero", 0}, 1: {1, "a", 110}, 3: {3, "c", -2}}
				expect(want)

				b.flush()
				s.db.Expect("SELECT * FROM accounts ORDER BY id", "0 zero 0; 1 a 110; 3 c -2")
				expect(want)
			})
		})
	}
}

func TestPoliciesDifferInWhenTheStoreAndCacheChange(t *testing.T) {
	for policy, want := range map[writeback.Policy]struct {
		stored string
		loads  int64
	}{writeback.WriteBack: {"100", 1}, writeback.WriteThrough: {"105", 1}, writeback.WriteAround: {"105", 2}} {
		s, tap := newSite(t), &storetap{}
		s.createAccounts(1)
		b := s.bank(under(policy), tap.option)
		b.expect(1, 100)
		must(s, b.add(1, 5))
		b.expect(1, 105)
		s.db.Expect(balances, "%s", want.stored)
		equal(s, tap.loads.Load(), want.loads)
	}
}

func TestSynchronousWritesFollowBufferedOnesAndHearTheStore(t *testing.T) {
	eachStore(t, func(s *site) {
		type child struct {
			ID, Parent int64
			Code       string
		}
		s.createAccounts(0)
		s.db.Do("CREATE TABLE children (id BIGINT PRIMARY KEY, parent BIGINT, code VARCHAR(9) UNIQUE, FOREIGN KEY (parent) REFERENCES accounts (id))")
		must(s, s.bank().Insert(s.ctx, account{ID: 1}))
		children := declare[int64, child](s, s.open(under(writeback.WriteThrough)), "children")
		must(s, children.Insert(s.ctx, child{1, 1, "a"}))
		is(s, children.Insert(s.ctx, child{2, 1, "a"}), writeback.ErrExists)
		is(s, children.Put(s.ctx, child{2, 1, "a"}), writeback.ErrExists)
		is(s, children.Insert(s.ctx, child{2, 404, "b"}), writeback.ErrInvalid)
		_, err := children.Get(s.ctx, 2)
		is(s, err, writeback.ErrNotFound)
		s.db.Expect("SELECT * FROM children", "1 1 a")
	})
}

func TestCompositeKeysAndOddNamesStayText(t *testing.T) {
	everywhere(t, func(s *site) {
		type key struct {
			B string `db:"b?$1"`
			A string `db:"select"`
		}
		type row struct {
			key
			Note string `db:"it's \"%s\" --"`
		}
		const name = "odd; table ? `x` \"y\""
		quote := func(name string) string {
			q := s.db.Pick("`", `"`, `"`)
			return q + strings.ReplaceAll(name, q, q+q) + q
		}
		text := s.db.Pick(" VARCHAR(40) COLLATE utf8mb4_nopad_bin", " TEXT", " TEXT")
		s.db.Do("CREATE TABLE " + quote(name) + " (" + quote("select") + text + ", " + quote("b?$1") + text + ", " + quote(`it's "%s" --`) + text +
			", PRIMARY KEY (" + quote("select") + ", " + quote("b?$1") + "))")
		client := s.open()
		table := declare[key, row](s, client, name)

		keys := []key{{"a:b", "c"}, {"b", "c:a"}, {"", ""}, {":", ""}, {"", ":"}, {`\`, ":"}, {`\:`, ""}, {"a ", "A"}, {"a", "A"}, {"{é}*", "'); DROP TABLE x; --"}}
		want := map[key]row{}
		for _, k := range keys {
			want[k] = row{k, k.A + "?" + k.B}
			must(s, table.Insert(s.ctx, row{key: k}))
		}
		must(s, client.Flush(s.ctx))
		for _, k := range keys {
			must(s, table.Update(s.ctx, k, set(`it's "%s" --`, want[k].Note)))
		}
		for range 2 { // first over the buffered writes, then from the store alone
			s.evict()
			got, err := table.GetMany(s.ctx, keys)
			must(s, err)
			equal(s, got, want)
			must(s, client.Flush(s.ctx))
		}
	})
}

func TestKeysThatTheStoreEquatesAreOneRow(t *testing.T) {
	type user struct {
		Name   string
		Logins int
	}
	eachStore(t, func(s *site) {
		if s.db.Kind == dial.PostgreSQL {
			s.db.Do("CREATE EXTENSION citext")
			defer s.db.Do("DROP EXTENSION citext CASCADE") // other tests share the database
		}
		s.db.Do("CREATE TABLE users (name "+s.db.Pick("VARCHAR(20)", "citext", "TEXT COLLATE NOCASE")+" PRIMARY KEY, logins INT)",
			"INSERT INTO users VALUES ('Ann', 1)")
		client := s.open()
		users := declare[string, user](s, client, "users")
		other := s.db.Pick("ann ", "ANN", "aNN")
		is(s, users.Insert(s.ctx, user{other, 0}), writeback.ErrExists)
		must(s, users.Put(s.ctx, user{other, 5}))
		must(s, users.Update(s.ctx, "ann", inc("logins", 1)))
		must(s, users.Put(s.ctx, user{"Bob", 1}))
		must(s, users.Put(s.ctx, user{"BOB", 2}))
		for range 3 {
			got, err := users.GetMany(s.ctx, []string{other, "bob"})
			must(s, err)
			equal(s, got, map[string]user{other: {"Ann", 6}, "bob": {"Bob", 2}})
			s.evict()
			must(s, client.Flush(s.ctx))
		}
		s.db.Expect("SELECT * FROM users ORDER BY name", "Ann 6; Bob 2")
		if s.db.Kind == dial.MySQL {
			is(s, users.Put(s.ctx, user{"Änn", 0}), writeback.ErrInvalid, `"name"`, "binary collation")
		}
	})
}

func TestColumnsThatAStructLeavesOutAreLeftAlone(t *testing.T) {
	type old struct{ ID, A int }
	type current struct {
		ID, A int
		B     string
	}
	everywhere(t, func(s *site) {
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, a INT)", "INSERT INTO t VALUES (1, 1)")
		client := s.open()
		olds := declare[int, old](s, client, "t")
		must(s, olds.Update(s.ctx, 1, inc("a", 1)))
		s.db.Do("ALTER TABLE t ADD COLUMN b VARCHAR(9) NOT NULL DEFAULT 'default'")
		currents := declare[int, current](s, s.open(), "t")
		expect := func(want current) {
			s.Helper()
			got, err := currents.Get(s.ctx, want.ID)
			must(s, err)
			equal(s, got, want)
		}

		expect(current{1, 2, "default"})
		must(s, currents.Update(s.ctx, 1, set("b", "mine")))
		must(s, olds.Update(s.ctx, 1, inc("a", 1)))
		expect(current{1, 3, "mine"})
		must(s, olds.Put(s.ctx, old{1, 9}))
		expect(current{1, 9, "mine"})
		must(s, client.Flush(s.ctx)) // by the client that has never heard of b
		s.db.Expect("SELECT * FROM t", "1 9 mine")

		must(s, olds.Delete(s.ctx, 1))
		must(s, olds.Put(s.ctx, old{1, 4}))
		expect(current{1, 4, "default"})
	})
}

func TestAStructWithoutARequiredColumnCannotInsert(t *testing.T) {
	type balance struct{ ID, Balance int64 }
	s := newSite(t)
	s.createAccounts(1)
	client := s.open()
	table := declare[int64, balance](s, client, "accounts")
	must(s, table.Put(s.ctx, balance{1, 5}))
	is(s, table.Put(s.ctx, balance{2, 5}), writeback.ErrInvalid, `"owner"`, "NOT NULL")
	is(s, table.Insert(s.ctx, balance{2, 5}), writeback.ErrInvalid, `"owner"`)
	is(s, table.Update(s.ctx, 1, set("owner", "x")), writeback.ErrInvalid, "leaves it out")
	must(s, client.Flush(s.ctx))
	s.db.Expect(balances, "5")
}

func TestCreate(t *testing.T) {
	type post struct {
		ID    int32
		Title string
	}
	eachPolicy(t, everywhere, func(s *site, policy option) {
		s.db.Do("CREATE TABLE posts (id "+s.db.Pick("INT AUTO_INCREMENT", "SERIAL", "INTEGER")+" PRIMARY KEY, title VARCHAR(9))",
			"INSERT INTO posts (title) VALUES ('old')")
		client := s.open(policy)
		tables := []*writeback.Table[int32, post]{declare[int32, post](s, client, "posts"), declare[int32, post](s, s.open(policy), "posts")}
		_, err := tables[0].Get(s.ctx, 2) // its absence is now cached
		is(s, err, writeback.ErrNotFound)
		_, err = tables[0].Create(s.ctx, post{Title: "much too long"})
		is(s, err, writeback.ErrInvalid)
		first, err := tables[0].Create(s.ctx, post{99, "first"})
		must(s, err)
		equal(s, first, post{2, "first"})
		must(s, tables[0].Insert(s.ctx, post{4, "explicit"}))
		must(s, tables[0].Insert(s.ctx, post{0, "zero"}))

		created := make([]post, 20)
		var writers errgroup.Group
		for i := range created {
			writers.Go(func() (err error) {
				created[i], err = tables[i%2].Create(s.ctx, post{Title: fmt.Sprint(i)})
				return err
			})
		}
		must(s, writers.Wait())
		must(s, client.Flush(s.ctx))
		for _, p := range slices.Concat(created, []post{first, {4, "explicit"}, {0, "zero"}}) {
			got, err := tables[1].Get(s.ctx, p.ID)
			must(s, err)
			equal(s, got, p)
			s.db.Expect(fmt.Sprint("SELECT title FROM posts WHERE id = ", p.ID), "%s", p.Title)
		}
	})
}

func TestCreateFromExpressions(t *testing.T) {
	type row struct{ ID string }
	type numbered struct{ ID int64 }
	eachStore(t, func(s *site) {
		s.createAccounts(0)
		_, err := s.bank().Create(s.ctx, account{})
		is(s, err, writeback.ErrInvalid, `"id"`, "does not generate")
		if s.db.Kind == dial.SQLite {
			return // it has no sequences
		}
		s.db.Do("CREATE SEQUENCE numbers START WITH 50",
			"CREATE TABLE n (id BIGINT PRIMARY KEY DEFAULT "+s.db.Pick("nextval(numbers)", "nextval('numbers')", "")+")",
			"CREATE TABLE u (id UUID PRIMARY KEY DEFAULT "+s.db.Pick("uuid()", "gen_random_uuid()", "")+")")
		client := s.open()
		numbers, uuids := declare[int64, numbered](s, client, "n"), declare[string, row](s, client, "u")
		for range 4 {
			_, err := numbers.Create(s.ctx, numbered{})
			must(s, err)
			_, err = uuids.Create(s.ctx, row{})
			must(s, err)
		}
		must(s, client.Flush(s.ctx))
		s.db.Expect("SELECT id FROM n ORDER BY id", "50; 51; 52; 53")
		s.db.Expect("SELECT COUNT(*) FROM u", "4")
	})
}

func TestOutsideChanges(t *testing.T) {
	everywhere(t, func(s *site) {
		s.createAccounts(2)
		b, other := s.bank(), s.bank()
		must(s, other.add(1, 1))
		other.expect(2, 100)

		failure := errors.New("half done")
		is(s, b.Outside(s.ctx, func(context.Context) error {
			s.db.Do("UPDATE accounts SET balance = balance * 2")
			return failure
		}), failure)
		other.expect(1, 202)
		must(s, other.add(2, 1))
		other.expect(2, 201)

		s.db.Do("UPDATE accounts SET balance = 7 WHERE id = 1")
		must(s, b.Invalidate(s.ctx, 1))
		other.expect(1, 7)
		must(s, b.Invalidate(s.ctx))
		other.expect(2, 201) // its buffered write is not lost
	})
}

func TestCloseWaitsForAnOutsideChange(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, other := s.bank(), s.bank()
	other.expect(1, 100)
	var closed func() error
	must(s, b.Outside(s.ctx, func(context.Context) error {
		s.setBalanceOutside(1, 7)
		closed = start(func() error { return b.Close(s.ctx) })
		testenv.Eventually(s, "it is closing", func() bool { return errors.Is(b.Sync(s.ctx), writeback.ErrClosed) })
		return nil
	}))
	must(s, closed())
	other.expect(1, 7)
}

func TestAnOutsideChangeThatWasMadeIsNotToBeRetried(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	var changed atomic.Bool
	b := s.bank((&wiretap{refuse: func([]byte) bool { return changed.Load() }}).option)
	err := b.Outside(s.ctx, func(ctx context.Context) error {
		return b.Outside(ctx, func(context.Context) error {
			changed.Store(true)
			return nil
		})
	})
	is(s, err, writeback.ErrOutcomeUnknown, "call Invalidate")
	equal(s, errors.Is(err, writeback.ErrUnavailable), false)
}

func TestParentsReachTheStoreBeforeTheirChildren(t *testing.T) {
	type child struct{ ID, Parent int64 }
	eachStore(t, func(s *site) {
		s.createAccounts(0)
		s.db.Do("CREATE TABLE children (id BIGINT PRIMARY KEY, parent BIGINT NOT NULL, FOREIGN KEY (parent) REFERENCES accounts (id))")
		b := s.bank(eager)
		children := declare[int64, child](s, b.Client, "children")
		for id := range int64(30) {
			must(s, b.Insert(s.ctx, account{ID: 2 * id}))
			must(s, children.Insert(s.ctx, child{id, 2 * id}))
			must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
				return errors.Join(b.In(x).Insert(s.ctx, account{ID: 2*id + 1}), children.In(x).Update(s.ctx, id, inc("parent", 1)), b.In(x).Delete(s.ctx, 2*id))
			}))
		}
		b.flush()
		s.db.Expect("SELECT COUNT(*), (SELECT COUNT(*) FROM accounts) FROM children WHERE parent = 2 * id + 1", "30 30")
	})
}
