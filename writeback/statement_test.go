package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

func statement[A any](b bank, name, text string) *writeback.Statement[A] {
	b.site.Helper()
	st, err := writeback.NewStatement[A](b.site.ctx, b.Client, name, b.site.db.Bind(text))
	must(b.site, err)
	return st
}

type logLine struct {
	Account int64
	Note    *string
}

func TestStatementsTakeTheirPlaceAmongWrites(t *testing.T) {
	eachPolicy(t, everywhere, func(s *site, policy option) {
		s.createAccounts(3)
		s.db.Do("CREATE TABLE log (account BIGINT, note VARCHAR(99), FOREIGN KEY (account) REFERENCES accounts (id))")
		b := s.bank(policy)
		b.declareReports()
		double := statement[int64](b, "double", "UPDATE accounts SET balance = 2 * balance WHERE id <= ?")
		snapshot := statement[struct{}](b, "snapshot", "INSERT INTO log (note) SELECT SUM(balance) FROM accounts")
		record := statement[logLine](b, "record", "INSERT INTO log (account, note) VALUES (?, ?)")
		lines, err := writeback.NewQuery(s.ctx, b.Client, "lines", func(ctx context.Context, db stores.SQL, id int64) (n int, err error) {
			err = db.QueryRowContext(ctx, s.db.Bind("SELECT COUNT(*) FROM log WHERE account = ?"), id).Scan(&n)
			return n, err
		})
		must(s, err)
		expect := func(balances string, total, logged int) {
			s.Helper()
			rows, err := b.reports.byBalance.Get(s.ctx, struct{}{}, 9)
			must(s, err)
			equal(s, fmt.Sprint(rows), balances)
			equal(s, shown(b.reports.total.Get(s.ctx, 0)), shown(total, nil))
			equal(s, shown(lines.Get(s.ctx, 4)), shown(logged, nil))
		}
		expect("[{3  100} {2  100} {1  100}]", 300, 0)

		note := "'); DROP TABLE log; -- ? $1"
		must(s, errors.Join(b.add(1, 1), double.Exec(s.ctx, 1, b.Entries(1)), b.add(1, 1), snapshot.Exec(s.ctx, struct{}{}), b.add(2, 1)))
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			return errors.Join(b.In(x).Insert(s.ctx, account{ID: 4}), record.In(x).Exec(s.ctx, logLine{4, &note}, lines.Entries(4)))
		}))
		expect("[{1  203} {2  101} {3  100} {4  0}]", 404, 1)
		must(s, errors.Join(b.Put(s.ctx, account{3, "", 7}), double.Exec(s.ctx, 9, b.Entries())))
		b.expect(3, 14)
		must(s, errors.Join(double.Exec(s.ctx, 9, b.Entries()), b.Put(s.ctx, account{3, "", 5}), b.add(2, 1)))
		expect("[{1  812} {2  405} {3  5} {4  0}]", 1222, 1)
		b.flush()
		s.db.Expect("SELECT note FROM log ORDER BY note", "%s; 403", note)
	})
}

// Doubling and adding do not commute, so only the order of the commits gives this balance.
func TestStatementsAreSerializableWithSessions(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(2)
		banks := []bank{s.bank(eager), s.bank(eager), s.bank(under(writeback.WriteThrough))}
		defer s.keepEvicting()()
		var callers errgroup.Group
		for i := range 6 {
			b, r := banks[i%3], rand.New(rand.NewPCG(soakSeed(), uint64(i)))
			scramble := statement[struct{}](b, "scramble", "UPDATE accounts SET balance = (3 * balance + 1) % 1000003")
			callers.Go(func() (err error) {
				for n := 0; n < s.scaled(20) && err == nil; n++ {
					if r.IntN(3) == 0 {
						err = scramble.Exec(s.ctx, struct{}{}, b.Entries([][]int64{nil, {1, 2}}[r.IntN(2)]...))
						continue
					}
					// Both accounts go through the same steps: one by value, the other by increment.
					err = b.Transact(s.ctx, func(x *writeback.Session) error {
						a, err := b.In(x).Get(s.ctx, 1)
						return errors.Join(err, b.In(x).Update(s.ctx, 1, set("balance", a.Balance+7)), b.In(x).Update(s.ctx, 2, inc("balance", 7)))
					})
				}
				return err
			})
		}
		must(s, callers.Wait())
		cached, err := banks[0].GetMany(s.ctx, []int64{1, 2})
		must(s, errors.Join(err, banks[0].Flush(s.ctx)))
		equal(s, s.stored(), map[int64]int64{1: cached[2].Balance, 2: cached[1].Balance})
		equal(s, cached[1].Balance, cached[2].Balance)
	})
}

func TestAProcessWithNoCodeRunsEachStatementOnce(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(1)
		s.db.Do("CREATE TABLE log (account BIGINT, note VARCHAR(99))")
		b := s.bank()
		older, newer := statement[int64](b, "record", "INSERT INTO log (account) VALUES (?)"), statement[int64](b, "record", "INSERT INTO log VALUES (?, 'new')")
		for n := range int64(10) {
			must(s, errors.Join(older.Exec(s.ctx, n), b.add(1, 1), newer.Exec(s.ctx, n)))
		}
		equal(s, s.strike(failpoint.AfterCommit, syscall.SIGKILL)() != nil, true)
		must(s, s.open().Flush(s.ctx))
		s.db.Expect("SELECT COUNT(*), COUNT(note), SUM(account) FROM log", "20 10 90")
	})
}

func TestStatementsThatCannotWorkAreRefused(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(1)
		s.db.Do("CREATE TABLE hot (id INT PRIMARY KEY, v INT)", "CREATE TABLE log (v VARCHAR(9))")
		b := s.bank()
		for text, reason := range map[string]string{
			"DROP TABLE accounts": "must begin with",
			"DELETE FROM accounts WHERE id = ?; DELETE FROM accounts": "more than one",
			"DELETE FROM accounts":              "has 0 parameters",
			"DELETE FROM missing WHERE id = ?":  "missing",
			"DELETE FORM accounts WHERE id = ?": "syntax",
			"":                                  "must begin with",
		} {
			_, err := writeback.NewStatement[int64](s.ctx, b.Client, "bad", s.db.Bind(text))
			is(s, err, writeback.ErrInvalid, `"bad"`, reason)
		}
		_, err := writeback.NewStatement[struct{ IDs []int }](s.ctx, b.Client, "bad", "DELETE FROM accounts")
		is(s, err, writeback.ErrInvalid, "IDs")

		// This one is as an editor might have saved it.
		zero := statement[int64](b, "zero", "\ufeff-- it's fine;\r\n/* ; */ update accounts set balance = 0, owner = ';' where id = ?;\r\n")
		hot, err := writeback.NewTable[int, cell[int]](s.ctx, b.Client, "hot", writeback.PerRecord())
		must(s, err)
		is(s, zero.Exec(s.ctx, 1, hot.Entries()), writeback.ErrInvalid, "PerRecord()")
		is(s, zero.Exec(s.ctx, 1, writeback.Entries{}), writeback.ErrInvalid, "empty")
		is(s, statement[time.Time](b, "late", "DELETE FROM log WHERE v = ?").Exec(s.ctx, time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)), writeback.ErrInvalid, "year")
		is(s, b.View(s.ctx, func(x *writeback.Session) error { return zero.In(x).Exec(s.ctx, 1) }), writeback.ErrInvalid, "View")
		equal(s, b.backlog(), 0)
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			must(s, errors.Join(b.In(x).Update(s.ctx, 1, inc("balance", 1)), zero.In(x).Exec(s.ctx, 1, b.Entries(1))))
			_, err := b.In(x).Get(s.ctx, 1)
			is(s, err, writeback.ErrInvalid, "earlier write")
			is(s, b.In(x).Update(s.ctx, 1, inc("balance", 1)), writeback.ErrInvalid, "earlier write")
			return nil
		}))
		b.expect(1, 0)
	})
}

func TestArgumentsArriveAsTablesWouldWriteThemOrAreRefused(t *testing.T) {
	type event struct {
		ID int
		At time.Time
	}
	eachStore(t, func(s *site) {
		s.createAccounts(1)
		s.db.Do("CREATE TABLE events (id INT PRIMARY KEY, at " + s.db.Pick("TIMESTAMP(3) NULL", "TIMESTAMPTZ", "DATETIME") + ")")
		b := s.bank()
		events, noon := declare[int, event](s, b.Client, "events"), time.Date(2030, 1, 2, 12, 0, 0, 5e8, time.FixedZone("", 9*3600))
		rename := statement[string](b, "rename", "UPDATE accounts SET owner = ?")
		must(s, errors.Join(
			events.Insert(s.ctx, event{1, noon}), statement[time.Time](b, "expire", "DELETE FROM events WHERE at = ?").Exec(s.ctx, noon, events.Entries()),
			statement[float64](b, "grow", "UPDATE accounts SET balance = balance * "+s.db.Pick("?", "?::numeric", "?")).Exec(s.ctx, 1.5, b.Entries()),
			statement[uint64](b, "label", "UPDATE accounts SET owner = ?").Exec(s.ctx, 1<<63, b.Entries()), b.Flush(s.ctx)))
		s.db.Expect("SELECT owner, balance, (SELECT COUNT(*) FROM events) FROM accounts", "9223372036854775808 150 0")
		for _, text := range []string{"a\x00", "\xff"} {
			is(s, rename.Exec(s.ctx, text), writeback.ErrInvalid, "UTF-8")
		}

		switch s.db.Kind {
		case dial.PostgreSQL:
			_, err := writeback.NewStatement[float64](s.ctx, b.Client, "cut", "UPDATE accounts SET balance = balance * $1")
			is(s, err, writeback.ErrInvalid, "int8", "float64")
		case dial.MySQL:
			must(s, errors.Join(statement[struct{}](b, "minus", "UPDATE accounts SET balance = 5--1 WHERE id = 2").Exec(s.ctx, struct{}{}), b.Flush(s.ctx)))
			s.db.Expect(balances, "150")
			s.db.Do("CREATE TABLE old (n INT) ENGINE=MyISAM")
			s.db = s.db.Reopen(2, url.Values{"sql_mode": {"'ANSI_QUOTES'"}, "parseTime": {"true"}, "loc": {"Asia/Tokyo"}})
			for text, reason := range map[string]string{
				"INSERT INTO old VALUES (1)": "InnoDB", `DELETE FROM accounts WHERE "owner" = ''`: "ANSI_QUOTES",
			} {
				_, err := writeback.NewStatement[struct{}](s.ctx, s.open(), "bad", text)
				is(s, err, writeback.ErrInvalid, reason)
			}
			_, err := writeback.NewStatement[time.Time](s.ctx, s.open(), "bad", "DELETE FROM events WHERE at = ?")
			is(s, err, writeback.ErrInvalid, "loc")
			return
		default:
			return
		}
		// What only the store can find is rejected, and holds nothing up.
		must(s, errors.Join(statement[int64](b, "wide", "UPDATE accounts SET balance = balance + 100 * ?").Exec(s.ctx, 3e9), b.add(1, 1)))
		is(s, b.Flush(s.ctx), writeback.ErrRejected, `"wide"`)
		s.db.Expect(balances, "151")
	})
}

func TestATriggerSeesEachRunOfAStatementInItsPlace(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	s.db.Do("CREATE TABLE log (account BIGINT)", "CREATE TABLE seen (balance BIGINT)",
		"CREATE TRIGGER copy AFTER INSERT ON log BEGIN INSERT INTO seen SELECT balance FROM accounts; END")
	b := s.bank()
	record := statement[int64](b, "record", "INSERT INTO log VALUES (?)")
	must(s, errors.Join(b.add(1, 1), record.Exec(s.ctx, 1), b.add(1, 10), record.Exec(s.ctx, 1), b.add(1, 100), b.Flush(s.ctx)))
	s.db.Expect("SELECT * FROM seen", "101; 111")
}

func TestArgumentsThatMySQLCannotTakeHoldNothingUp(t *testing.T) {
	s := siteWith(t, dial.MySQL)
	s.createAccounts(1)
	s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(50) CHARACTER SET latin1, a LONGBLOB, b LONGBLOB, c LONGBLOB)")
	b, big := s.bank(), make([]byte, 3500<<10)
	type blobs struct{ A, B, C []byte }
	is(s, statement[blobs](b, "fill", "UPDATE t SET a = ?, b = ?, c = ?").Exec(s.ctx, blobs{big, big, big}), writeback.ErrInvalid, "max_allowed_packet")
	must(s, errors.Join(statement[string](b, "drop", "DELETE FROM t WHERE name = ?").Exec(s.ctx, "😅"), b.add(1, 1)))
	is(s, b.Flush(s.ctx), writeback.ErrRejected, "1 rejected")
	s.db.Expect(balances, "101")
}
