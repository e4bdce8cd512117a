package writeback_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// expectFailures diagnoses a site. Each phrase has to be in one failure, and each failure has to have one.
func (s *site) expectFailures(config writeback.Config, tables []string, phrases ...string) {
	s.Helper()
	findings, err := writeback.Diagnose(s.ctx, config, tables...)
	must(s, err)
	var failures []string
	for _, f := range findings {
		equal(s, f.Cure == "", f.Level == "ok")
		if f.Level == "failure" {
			failures = append(failures, f.Subject+": "+f.Fact+"; "+f.Cure)
		}
	}
	for i, phrase := range phrases {
		if len(failures) != len(phrases) || !strings.Contains(failures[i], phrase) {
			s.Fatalf("got the failures %q, want %q", failures, phrases)
		}
	}
	if len(phrases) == 0 {
		equal(s, failures, nil)
	}
}

func TestDiagnoseCreatesNothingAndPassesASoundSite(t *testing.T) {
	test := func(s *site) {
		s.createAccounts(1)
		s.expectFailures(s.config(), []string{"accounts", "absent"}, `"absent" does not exist`)
		_, err := writeback.Attach(s.ctx, s.config())
		is(s, err, writeback.ErrNotFound, "no client has opened")
		must(s, s.bank().add(1, 1))
		s.expectFailures(s.config(), nil)
		equal(s, s.stored(), map[int64]int64{1: 100})
	}
	eachStore(t, test)
	t.Run("mongodb", func(t *testing.T) { onMongo(t, test) })
}

func TestDiagnoseFindsWhatChangedSinceATableWasDeclared(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	s.bank()
	s.db.Do("ALTER TABLE accounts ADD COLUMN note TEXT")
	s.expectFailures(s.config(), nil)
	s.db.Do("ALTER TABLE accounts DROP COLUMN owner", "CREATE UNIQUE INDEX once ON accounts (balance)")
	s.expectFailures(s.config(), nil, "column owner is gone, column balance became unique")
	s.db.Do("CREATE TRIGGER audit AFTER UPDATE ON accounts BEGIN SELECT 1; END")
	s.expectFailures(s.config(), nil, `"audit"`)
}

func TestDiagnoseJudgesRedisByTheConfiguration(t *testing.T) {
	s := ownSite(t, "--maxmemory-policy", "allkeys-lru")
	config := s.config()
	config.Durability = writeback.Durability{Replicas: 1, Disk: true}
	s.expectFailures(config, nil, "volatile-lru", "appendonly yes", "asks for 1")
	config.Durability.Store = true // which leaves the other two no part, but single calls may ask for less
	s.expectFailures(config, nil, "volatile-lru")
	config.Policy = writeback.WriteThrough
	s.expectFailures(config, nil)
	equal(t, s.admin().DBSize(s.ctx).Val(), 0)

	must(t, s.admin().Do(s.ctx, "acl", "setuser", "app", "on", ">secret", "~cads:*", "+@all", "-xadd", "-rename").Err())
	config.Redis.Username, config.Redis.Password = "app", "secret"
	s.expectFailures(config, nil, "+rename +xadd")
}

func TestDiagnoseFindsMissingPrivileges(t *testing.T) {
	for _, kind := range []dial.Kind{dial.MySQL, dial.PostgreSQL} {
		s := siteOn(t, testenv.NewDB(t, kind), testenv.Redis(t))
		s.createAccounts(1)
		s.bank()
		user := s.scratch.Name
		if kind == dial.MySQL {
			s.db.Do("CREATE USER "+user+"@localhost", "GRANT SELECT, INSERT, UPDATE ON * TO "+user+"@localhost")
		} else {
			schema := s.db.Dump("SELECT current_schema()")
			s.db.Do("CREATE USER "+user, "GRANT USAGE ON SCHEMA "+schema+" TO "+user, "GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA "+schema+" TO "+user)
		}
		address, err := url.Parse(s.db.URL)
		must(t, err)
		address.User = url.User(user)
		limited, err := dial.Store(s.ctx, address.String(), 1)
		must(t, err)
		config := s.config()
		config.Store = limited.Store
		s.expectFailures(config, []string{"accounts"}, "DELETE on cads_applied_sessions", "accounts: the user may not DELETE;")
		must(t, limited.Close())
	}
}

func TestAttachToTheWrongServerLosesNothing(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	must(t, b.add(1, 5))

	other := ownSite(t)
	config := s.config()
	config.Redis = other.redis
	_, err := writeback.Attach(s.ctx, config)
	is(t, err, writeback.ErrUnavailable, "this Redis does not")
	equal(t, other.admin().DBSize(s.ctx).Val(), 0)

	config = s.config()
	config.Store = other.db.Store
	_, err = writeback.Attach(s.ctx, config)
	is(t, err, writeback.ErrInvalid, "another database")
	other.db.Expect("SELECT COUNT(*) FROM sqlite_schema", "0")

	attached, err := writeback.Attach(s.ctx, s.config())
	must(t, err)
	must(t, attached.Flush(s.ctx))
	must(t, attached.Close(s.ctx))
	s.db.Expect(balances, "105")
}

func TestDiagnoseAndOpenAgreeOnEvictionUnderWriteThrough(t *testing.T) {
	evicting := ownSite(t, "--maxmemory-policy", "allkeys-lru")
	onMongo(t, func(s *site) {
		config := s.config()
		config.Redis, config.Policy = evicting.redis, writeback.WriteThrough
		if s.mongo.Transactions() {
			s.expectFailures(config, nil)
			return
		}
		s.expectFailures(config, nil, "volatile-lru")
		_, err := writeback.Open(s.ctx, config)
		is(s, err, writeback.ErrInvalid, "volatile-lru")
	})
}
