package writeback_test

import (
	"errors"
	"math"
	"net/url"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func siteWith(t *testing.T, kind dial.Kind) *site {
	return siteOn(t, testenv.NewDB(t, kind), testenv.Redis(t))
}

func TestSimpleCheckConstraintsAreEnforcedBeforeTheAcknowledgement(t *testing.T) {
	type row struct {
		ID, Balance, Stars, Either int
		Price                      string
	}
	eachStore(t, func(s *site) {
		balance := "INT CHECK (balance >= 0)"
		if s.db.Kind == dial.PostgreSQL {
			s.db.Do("CREATE DOMAIN amount AS INT CHECK (VALUE >= 0)")
			balance = "amount"
		}
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, balance " + balance + ", stars INT, price DECIMAL(6,2), /* CHECK (id > 5) */ " +
			"either INT CHECK (either > 0 OR either < -5), CHECK (stars BETWEEN -1 AND 5 AND (price > 0 AND price < 9.999)))")
		client := s.open()
		table := declare[int, row](s, client, "t")
		must(s, table.Insert(s.ctx, row{1, 5, 5, -6, "0.01"}))
		for _, change := range []writeback.Change{
			inc("balance", -6), set("balance", -1), inc("stars", 1), set("stars", -2), inc("price", "-0.01"), set("price", "0.004"), inc("price", "9.99"),
		} {
			is(s, table.Update(s.ctx, 1, change), writeback.ErrInvalid, "CHECK")
		}
		must(s, table.Update(s.ctx, 1, inc("balance", -5), inc("stars", -6), inc("price", "9.98")))
		must(s, client.Flush(s.ctx))
		s.db.Expect("SELECT balance, stars, price FROM t", "0 -1 9.99")
	})
}

func TestChecksOnDomainsAndOnDecimalsWithNoScaleAreEnforcedToo(t *testing.T) {
	type row struct {
		ID, Cents     int
		Balance, Rate string
	}
	for _, kind := range []dial.Kind{dial.PostgreSQL, dial.SQLite} {
		s, cents := siteWith(t, kind), "BIGINT"
		if kind == dial.PostgreSQL {
			s.db.Do("CREATE DOMAIN cents AS BIGINT")
			cents = "cents"
		}
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, cents " + cents + " CHECK (cents >= -(100)), balance NUMERIC CHECK (balance >= 0), " +
			"rate NUMERIC CHECK (rate >= 0 AND rate > 0 AND rate < 1.5 AND rate <= 1.5))")
		client := s.open()
		table := declare[int, row](s, client, "t")
		must(s, table.Insert(s.ctx, row{1, 0, "5", "1"}))
		for _, change := range []writeback.Change{inc("cents", -101), inc("balance", "-5.001"), set("balance", -5), set("rate", "0.0"), inc("rate", "0.5")} {
			is(s, table.Update(s.ctx, 1, change), writeback.ErrInvalid, "CHECK")
		}
		must(s, errors.Join(table.Update(s.ctx, 1, inc("cents", -100), inc("balance", -5), set("rate", "0.001")), client.Flush(s.ctx)))
		s.db.Expect("SELECT cents, balance, rate FROM t", "-100 0 0.001")
	}
}

func TestASequenceThatTheStructLeavesOutNumbersRowsInCommitOrder(t *testing.T) {
	s := siteWith(t, dial.PostgreSQL)
	for name, column := range map[string]string{"serial": "BIGSERIAL", "identity": "BIGINT GENERATED ALWAYS AS IDENTITY"} {
		s.db.Do("CREATE TABLE " + name + " (id BIGINT PRIMARY KEY, seq " + column + ")")
		client := s.open()
		table := declare[int64, struct{ ID int64 }](s, client, name)
		for _, id := range []int64{3, 1, 2} {
			must(s, table.Insert(s.ctx, struct{ ID int64 }{id}))
		}
		must(s, client.Flush(s.ctx))
		s.db.Expect("SELECT id FROM "+name+" ORDER BY seq", "3; 1; 2")
	}
}

func TestBoundsRefuseOnlyWhatTheStoreWould(t *testing.T) {
	type row struct {
		ID, Old, Nested int
		Rounded         string
	}
	s := siteWith(t, dial.PostgreSQL)
	s.db.Do("CREATE DOMAIN natural_number AS BIGINT CHECK (VALUE > -1)", "CREATE DOMAIN amount AS natural_number",
		"CREATE TABLE t (id INT PRIMARY KEY CHECK (id > 0), old INT, nested amount, rounded NUMERIC(9,2) CHECK (rounded::integer >= 1))",
		"INSERT INTO t VALUES (1, -5, 0, 1)", "ALTER TABLE t ADD CHECK (old >= 0) NOT VALID")
	client := s.open()
	table := declare[int, row](s, client, "t")
	_, err := table.Get(s.ctx, 0)
	is(s, err, writeback.ErrNotFound)
	is(s, table.Put(s.ctx, row{Rounded: "1"}), writeback.ErrInvalid, `"id"`)
	is(s, table.Update(s.ctx, 1, inc("old", 1)), writeback.ErrInvalid, `"old"`)
	is(s, table.Update(s.ctx, 1, set("nested", -1)), writeback.ErrInvalid, `"nested"`)
	must(s, errors.Join(table.Delete(s.ctx, 0), table.Update(s.ctx, 1, inc("old", 5), set("rounded", "0.6")), client.Flush(s.ctx)))
	s.db.Expect("SELECT * FROM t", "1 0 0 0.60")
}

func TestAPutIsJudgedWithTheColumnsThatItLeavesAlone(t *testing.T) {
	type row struct{ ID, Balance int }
	eachStore(t, func(s *site) {
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, balance INT, credit INT DEFAULT 0, CHECK (balance + credit >= 0))", "INSERT INTO t VALUES (1, 5, 100)")
		client := s.open()
		table := declare[int, row](s, client, "t")
		must(s, errors.Join(table.Put(s.ctx, row{1, -10}), table.Put(s.ctx, row{2, 1}), client.Flush(s.ctx)))
		s.db.Expect("SELECT * FROM t ORDER BY id", "1 -10 100; 2 1 0")
	})
}

func TestAChangeOfTypeDropsTheCachedRows(t *testing.T) {
	s := siteWith(t, dial.PostgreSQL)
	s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, v DECIMAL(9,3))", "INSERT INTO t VALUES (1, 1.255)")
	read := func(options ...option) string {
		got, err := declare[int, cell[string]](s, s.open(options...), "t").Get(s.ctx, 1)
		must(s, err)
		return got.V
	}
	equal(s, read(), "1.255")
	s.db.Do("ALTER TABLE t ALTER v TYPE DECIMAL(9,1)")
	// A process registers the new type, and dies before it can tell Redis.
	conn, err := s.db.Store.Connect(s.ctx, backend.Options{Namespace: s.scratch.Name, Timeout: time.Minute, Stall: time.Minute})
	must(s, err)
	_, err = conn.Register(s.ctx, "t")
	must(s, errors.Join(err, conn.Close()))
	equal(s, read(), "1.3")

	store := &storetap{}
	equal(s, read(store.option), "1.3")
	equal(s, store.loads.Load(), 0) // they are dropped once, not by every process
}

func TestAWorkerThatWasNotRestartedAppliesWritesInTheNewType(t *testing.T) {
	bothDesigns(func(t *testing.T, test func(*site)) { test(siteWith(t, dial.MySQL)) })(t, func(s *site) {
		s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, v DECIMAL(12,2))", "INSERT INTO t VALUES (1, 1)")
		worker := s.open()
		add := func(amount string) {
			must(s, errors.Join(declare[int, cell[string]](s, s.open(), "t").Update(s.ctx, 1, inc("v", amount)), worker.Flush(s.ctx)))
		}
		add("1")
		s.db.Do("ALTER TABLE t MODIFY v DECIMAL(14,4)")
		add("0.0049")
		s.db.Expect("SELECT v FROM t", "2.0049")
	})
}

func TestAChangeOfAKeysCollationDropsTheCachedRows(t *testing.T) {
	type person struct{ Name string }
	s := siteWith(t, dial.MySQL)
	s.db.Do("CREATE TABLE t (name VARCHAR(9) COLLATE utf8mb4_general_ci PRIMARY KEY)", "INSERT INTO t VALUES ('Bob')")
	equal(s, shown(declare[string, person](s, s.open(), "t").Get(s.ctx, "bob")), shown(person{"Bob"}, nil))
	s.db.Do("ALTER TABLE t MODIFY name VARCHAR(9) COLLATE utf8mb4_bin")
	_, err := declare[string, person](s, s.open(), "t").Get(s.ctx, "bob")
	is(s, err, writeback.ErrNotFound)
}

func TestCreateFillsOnlyTheColumnThatCounts(t *testing.T) {
	type row struct {
		Tenant uuid.UUID
		ID     int
	}
	s := siteWith(t, dial.PostgreSQL)
	s.db.Do("CREATE FUNCTION tenant_uuid() RETURNS uuid RETURN '00000000-0000-0000-0000-000000000001'::uuid",
		"CREATE TABLE t (tenant UUID DEFAULT tenant_uuid(), id SERIAL, PRIMARY KEY (tenant, id))",
		"CREATE TABLE stuck (tenant UUID PRIMARY KEY DEFAULT tenant_uuid(), id INT)",
		"CREATE TABLE few (id INT PRIMARY KEY GENERATED ALWAYS AS IDENTITY (MINVALUE 0 MAXVALUE 1 START 1), tenant UUID)")
	client, mine := s.open(), uuid.New()
	created, err := declare[row, row](s, client, "t").Create(s.ctx, row{Tenant: mine})
	must(s, err)
	equal(s, created, row{mine, 1})

	stuck, few := declare[uuid.UUID, row](s, client, "stuck"), declare[int, row](s, client, "few")
	for _, want := range []error{nil, writeback.ErrInvalid} {
		_, err = stuck.Create(s.ctx, row{})
		is(s, err, want)
		_, err = few.Create(s.ctx, row{})
		is(s, err, want)
	}
}

func TestCreateKeepsToTheServersStep(t *testing.T) {
	s := siteWith(t, dial.MySQL)
	s.db = s.db.Reopen(2, url.Values{"auto_increment_increment": {"10"}, "auto_increment_offset": {"3"}})
	s.db.Do("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT)")
	table := declare[int, cell[int]](s, s.open(), "t")
	for _, want := range []int{3, 13, 23, 33} {
		created, err := table.Create(s.ctx, cell[int]{})
		must(s, err)
		equal(s, created.ID, want)
	}
}

func TestLargeUnsignedKeysUseTheIndex(t *testing.T) {
	type row struct{ ID, N uint64 }
	s := siteWith(t, dial.MySQL)
	s.db = s.db.Reopen(1, nil)
	s.db.Do("CREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY, n BIGINT UNSIGNED)", "INSERT INTO t SELECT seq, 1 FROM seq_1_to_2000",
		"INSERT INTO t VALUES (18446744073709551615, 1)")
	client := s.open()
	table, keys := declare[uint64, row](s, client, "t"), []uint64{1, 2, math.MaxUint64}
	s.db.Do("FLUSH STATUS")
	_, err := table.GetMany(s.ctx, keys)
	for _, key := range keys {
		err = errors.Join(err, table.Update(s.ctx, key, inc("n", -1)))
	}
	must(s, errors.Join(err, client.Flush(s.ctx)))
	s.db.Expect("SELECT SUM(variable_value) < 1000 FROM information_schema.session_status WHERE variable_name LIKE 'handler_read%next'", "1")
	s.db.Expect("SELECT COUNT(*) FROM t WHERE n = 0", "3")
}

func TestSQLiteKeysInAnotherSpellingAreRefused(t *testing.T) {
	s := newSite(t)
	client := s.open()
	for name, column := range map[string][2]string{
		"text_in_blob": {"BLOB", "'abc'"}, "upper_uuid": {"UUID", "'018F3C5E-1234-4ABC-80EF-0123456789AB'"},
		"offset_time": {"DATETIME", "'2020-01-01 00:00:00+00:00'"}, "blob_in_text": {"TEXT", "x'00'"},
	} {
		s.db.Do("CREATE TABLE "+name+" (id "+column[0]+" PRIMARY KEY)", "INSERT INTO "+name+" VALUES ("+column[1]+")")
		misfit[string, struct{ ID string }](s, client, name, "would not be found")
	}
	s.db.Do("CREATE TABLE t (id TEXT PRIMARY KEY)")
	misfit[time.Time, struct{ ID time.Time }](s, client, "t", "spellings")
}

func TestAStoredValueThatCannotBeReadIsAnErrorAndNotNull(t *testing.T) {
	s := newSite(t)
	s.db.Do("CREATE TABLE t (id INT PRIMARY KEY, v DATETIME)", "INSERT INTO t VALUES (1, 1700000000000), (2, 1700000000)")
	table := declare[int, cell[*time.Time]](s, s.open(), "t")
	_, err := table.Get(s.ctx, 1)
	is(s, err, writeback.ErrInvalid, `"v"`)
	got, err := table.Get(s.ctx, 2)
	must(s, err)
	equal(s, got.V.Unix(), 1700000000)
}

func TestTimesAndDecimalsAsKeys(t *testing.T) {
	type key struct {
		At, Day time.Time
		Price   string
	}
	type row struct {
		key
		N int
	}
	eachStore(t, func(s *site) {
		s.db.Do("CREATE TABLE t (at " + s.db.Pick("TIMESTAMP(3)", "TIMESTAMPTZ(3)", "DATETIME") + " NOT NULL DEFAULT '2000-01-01', day DATE, price DECIMAL(5,2), n INT, PRIMARY KEY (at, day, price))")
		client, at := s.open(), time.UnixMilli(1700000000120).UTC()
		table, elsewhere := declare[key, row](s, client, "t"), at.In(time.FixedZone("", -3600))
		must(s, errors.Join(table.Insert(s.ctx, row{key{at, at, "1.1"}, 1}), client.Flush(s.ctx), table.Invalidate(s.ctx)))
		must(s, errors.Join(table.Update(s.ctx, key{elsewhere, elsewhere, "01.100"}, inc("n", 1)), client.Flush(s.ctx)))
		s.db.Expect("SELECT n FROM t", "2")
	})
}
