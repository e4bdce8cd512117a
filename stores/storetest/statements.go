package storetest

import (
	"strconv"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// manyRowStatements has more rows than any one piece of SQL takes.
func manyRowStatements(s *subject) {
	s.start("a INT, b VARCHAR(20), n BIGINT NOT NULL, note VARCHAR(20) NOT NULL, PRIMARY KEY (a, b)")
	rows := func(from, to int, n, note string) (all [][]string) {
		for i := from; i < to; i++ {
			all = append(all, []string{strconv.Itoa(i), `k:\'` + strconv.Itoa(i%7), n, note})
		}
		return all
	}
	testenv.Must(s, s.apply(advance(0, 1),
		s.statement(wire.Insert, rows(0, 600, "1", "inserted")...),
		s.statement(wire.Put, rows(300, 900, "10", "put")...),
		s.statement(wire.Update, rows(100, 500, "-3", "updated")...),
		s.statement(wire.Update, rows(0, 200, "", "updated")...), // which leaves half of them as they are
		s.statement(wire.Delete, rows(600, 1000, "", "")...)))
	s.db.Expect("SELECT note, n, COUNT(*) FROM t GROUP BY note, n ORDER BY note, n", "put 10 100; updated -2 200; updated 1 100; updated 7 200")
}

func upsertNeverTouchesAnotherRow(s *subject) {
	s.startUnique()
	testenv.Is(s, s.apply(advance(0, 1), s.statement(wire.Put, []string{"3", "3", "a"})), backend.ErrDuplicate)
	testenv.Is(s, s.apply(advance(0, 1), s.statement(wire.Put, []string{"2", "3", "a"})), backend.ErrDuplicate)
	// The rows of one statement take their turns, so a value can be handed on.
	testenv.Must(s, s.apply(advance(0, 1), s.statement(wire.Put, []string{"2", "2", "c"}, []string{"1", "1", "b"}, []string{"0", "0", "a"})))
	s.expect("0 0 a; 1 1 b; 2 2 c")
}

func updateOfAMissingRowIsRefused(s *subject) {
	s.startCounter()
	testenv.Is(s, s.apply(advance(0, 1), s.statement(wire.Update, []string{"1", "+1"}, []string{"2", "+1"})), backend.ErrRefused, "not there")
	s.expect("1 0")
}

func oneConnectionIsEnoughAndIsLeftClean(s *subject) {
	s.db = s.db.Reopen(1, nil)
	settings := s.db.Pick(
		"SELECT @@sql_mode, @@time_zone, @@wait_timeout, @@net_read_timeout, @@autocommit, @@collation_connection, @@in_transaction",
		"SHOW idle_in_transaction_session_timeout", "PRAGMA busy_timeout")
	if s.db.Kind == dial.MySQL {
		s.db.Do("SET sql_mode = 'ANSI', time_zone = '+05:00', NAMES latin1")
	}
	before := s.db.Dump(settings)
	s.startCounter()
	testenv.Must(s, s.increment(advance(0, 1)))
	testenv.Is(s, s.increment(advance(0, 1)), backend.ErrFenced)
	testenv.Equal(s, s.db.Dump(settings), before)
}
