package writeback_test

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shopspring/decimal"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// A watchedTotal is the query of all the balances, with a hook in its loader.
type watchedTotal struct {
	*writeback.Query[int64, int64]
	site  *site
	loads atomic.Int64
	// during, if set, runs once in the loader, after its snapshot has begun and before it reads.
	during func()
}

func (b bank) watchTotal(source writeback.Source[int64]) *watchedTotal {
	w := &watchedTotal{site: b.site}
	var err error
	w.Query, err = writeback.NewQuery(b.site.ctx, b.Client, "total", func(ctx context.Context, db stores.SQL, key int64) (int64, error) {
		if w.loads.Add(1); w.during != nil {
			during := w.during
			w.during = nil
			during()
		}
		return loadTotal(ctx, db, key)
	}, source)
	must(b.site, err)
	return w
}

func (w *watchedTotal) expect(total, loads int64) {
	w.site.Helper()
	got, err := w.Get(w.site.ctx, 0)
	must(w.site, err)
	equal(w.site, []int64{got, w.loads.Load()}, []int64{total, loads})
}

func TestAQueryMissCountsEachChangeOnceWhileABGTIsApplyingIt(t *testing.T) {
	for _, point := range []failpoint.Point{failpoint.BeforeCommit, failpoint.AfterCommit, failpoint.BeforeTrim} {
		t.Run(string(point), func(t *testing.T) {
			eachStore(t, func(s *site) {
				s.createAccounts(2)
				b := s.bank()
				total := b.watchTotal(b.adjustsTotal())
				total.expect(200, 1)
				must(s, errors.Join(b.add(1, 1), b.Delete(s.ctx, 2)))
				reached, resume := s.stallAt(point)
				wait := start(func() error { return b.Flush(s.ctx) })
				<-reached
				must(s, b.add(1, 4))
				s.evict()
				total.during = func() { resume(); must(s, wait()) }
				total.expect(105, 2)
				s.db.Expect(balances, "101") // the miss applied nothing
			})
		})
	}
}

func TestAnAdjustedResultStaysCached(t *testing.T) {
	bothDesigns(everywhere)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		total := b.watchTotal(b.adjustsTotal())
		want := int64(100)
		for range 10 {
			total.expect(want, 1)
			for range 50 { // in all, more changes than an entry keeps
				must(s, b.add(1, 1))
				want++
			}
		}
		must(s, s.bank(under(writeback.WriteThrough)).Update(s.ctx, 1, set("owner", "not a column of the query")))
		total.expect(want, 1)
		for range 600 { // with no read between
			must(s, b.add(1, 1))
		}
		total.expect(want+600, 2)
	})
}

func TestAKeyThatIsAdjustedWhileItLoadsIsCachedAllTheSame(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b, direct := s.bank(), s.bank(under(writeback.WriteThrough))
	total := b.watchTotal(b.adjustsTotal())
	direct.watchTotal(direct.adjustsTotal())
	total.expect(100, 1)
	for i, writer := range []bank{b, direct} {
		must(s, b.add(1, 1))
		s.evict()
		total.during = func() { must(s, writer.add(1, 10)) }
		// The synchronous write is not among the buffered ones, so it takes another load.
		total.expect(111+11*int64(i), 2+2*int64(i))
		total.expect(111+11*int64(i), 2+2*int64(i))
	}
}

func TestAnAffectedResultIsLoadedAfterItsWritesAreApplied(t *testing.T) {
	bothDesigns(eachStore)(t, func(s *site) {
		s.createAccounts(2)
		wire := &wiretap{}
		b := s.bank(wire.option)
		total := b.watchTotal(writeback.AffectsByKey(b.Table, func(id int64) []int64 { return []int64{id - 1} }, "balance"))
		total.expect(200, 1)
		must(s, errors.Join(b.add(2, 0), b.Update(s.ctx, 1, set("owner", "x"))))
		total.expect(200, 1)
		trips := wire.trips.Load()
		must(s, b.add(1, 5))
		equal(s, wire.trips.Load()-trips, 1)
		total.expect(205, 2)
		s.db.Expect(balances, "105; 100")
	})
}

func TestAProcessThatDoesNotKnowAQueryKeepsItRight(t *testing.T) {
	eachPolicy(t, bothDesigns(onSQLite), func(s *site, policy option) {
		s.createAccounts(1)
		older, b := s.bank(policy), s.bank()
		must(s, older.add(1, 1))
		total := b.watchTotal(b.adjustsTotal())
		total.expect(101, 1)
		must(s, older.add(1, 1))
		total.expect(102, 2)
		must(s, older.Update(s.ctx, 1, set("owner", "x")))
		total.expect(102, 2)

		must(s, errors.Join(older.DropQuery(s.ctx, "total"), older.add(1, 1)))
		total.expect(103, 3)
		s.db.Do("UPDATE accounts SET balance = 7")
		must(s, total.Invalidate(s.ctx, 0))
		total.expect(7, 4)
	})
}

func TestQueriesInSessions(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b := s.bank()
	b.declareReports()
	runs := 0
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		before, err := b.reports.fresh.In(x).Get(s.ctx, 0)
		if runs++; runs == 1 {
			must(s, b.add(2, 1))
		}
		if err := errors.Join(err, b.In(x).Update(s.ctx, 1, inc("balance", before))); err != nil {
			return err
		}
		equal(s, shown(b.reports.total.In(x).Get(s.ctx, 0)), "402 <nil>")
		_, err = b.reports.fresh.In(x).Get(s.ctx, 0)
		is(s, err, writeback.ErrInvalid, "earlier write")
		return nil
	}))
	b.expect(1, 301)

	// Nothing holds a failure true, so a session cannot build on one.
	failing, err := writeback.NewQuery(s.ctx, b.Client, "failing", func(context.Context, stores.SQL, int) (int, error) { return 0, sql.ErrNoRows })
	must(s, err)
	_, err = failing.Get(s.ctx, 0)
	equal(s, err, sql.ErrNoRows)
	is(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		_, _ = failing.In(x).Get(s.ctx, 0)
		return b.In(x).Delete(s.ctx, 1)
	}), sql.ErrNoRows)
	b.expect(1, 301)
}

func declareConstant[Q comparable, V any](s *site, client *writeback.Client, v V, sources ...writeback.Source[Q]) (*writeback.Query[Q, V], error) {
	return writeback.NewQuery(s.ctx, client, "constant", func(context.Context, stores.SQL, Q) (V, error) { return v, nil }, sources...)
}

func TestResultsKeepTheirValuesOrAreRefused(t *testing.T) {
	type tree struct {
		Text     string
		Number   uint64
		Large    float64
		Price    decimal.Decimal
		When     time.Time
		Zero     *int
		Null     sql.NullString
		Children []tree
		Index    map[[2]int][]byte
	}
	s := newSite(t)
	s.createAccounts(0)
	b := s.bank()
	want := tree{
		"not UTF-8 \xff", math.MaxUint64, math.Inf(1), decimal.RequireFromString("0.10"), time.Date(2020, 1, 2, 3, 4, 5, 6, time.UTC), new(int),
		sql.NullString{Valid: true}, []tree{{Price: decimal.New(1, 0), Children: []tree{}}}, map[[2]int][]byte{{1, 2}: {0}},
	}
	query, err := declareConstant[time.Time](s, b.Client, want)
	must(t, err)
	for _, zone := range []*time.Location{time.UTC, time.FixedZone("", 3600)} { // which is one key
		got, err := query.Get(s.ctx, want.When.In(zone))
		must(t, err)
		equal(t, got, want)
	}
	equal(t, len(s.admin().Keys(s.ctx, s.scratch.Prefix()+"e:*").Val()), 1)

	refused := func(reason string) func(any, error) {
		return func(_ any, err error) { t.Helper(); is(t, err, writeback.ErrInvalid, reason) }
	}
	refused("not exported")(declareConstant[int](s, b.Client, struct{ hidden int }{}))
	refused("would be lost")(declareConstant[int](s, b.Client, struct {
		Secret int `json:"-"`
	}{}))
	type dated struct {
		time.Time
		Account int64
	}
	type joined struct {
		account
		card
	}
	refused("embeds time.Time")(declareConstant[dated](s, b.Client, 0))
	refused("two fields are named ID")(declareConstant[int](s, b.Client, joined{}))
	refused("concrete")(declareConstant[int](s, b.Client, map[string]any{}))
	refused("adjusts another type")(declareConstant(s, b.Client, "", b.adjustsTotal()))
	refused("another client")(declareConstant(s, s.open(), int64(0), b.adjustsTotal()))
	refused("no such column")(declareConstant(s, b.Client, 0, writeback.AffectsAll[int](b.Table, "nope")))
	refused("stores.SQL")(writeback.NewQuery(s.ctx, b.Client, "q", func(context.Context, *mongo.Database, int) (int, error) { return 0, nil }))
	refused("name")(writeback.NewQuery(s.ctx, b.Client, "", loadTotal))
	large, err := declareConstant[int](s, b.Client, make([]byte, 5<<20))
	must(t, err)
	refused("too large")(large.Get(s.ctx, 0))
}

// Each turn has the threads apply and trim the backlog at another step of the second try.
func TestChangesThatAreTrimmedDuringAMissStayInItsResult(t *testing.T) {
	for step := range int64(5) {
		s, wire := newSite(t), &wiretap{}
		s.createAccounts(2)
		b, other := s.bank(wire.option), s.bank()
		total := b.watchTotal(b.adjustsTotal())
		other.watchTotal(other.adjustsTotal())
		total.expect(200, 1)
		must(s, other.add(1, 1))
		s.evict()
		var requests atomic.Int64
		flush := func([]byte) bool { return requests.Add(1) == step+1 && other.Flush(s.ctx) != nil }
		total.during = func() { must(s, other.add(1, 10)); wire.cut.Store(&flush) }
		for range 2 {
			equal(s, shown(total.Get(s.ctx, 0)), "211 <nil>")
		}
	}
}

func TestDroppedQueriesDoNotPileUpInEveryRead(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	total := b.watchTotal(b.adjustsTotal())
	for n := range int64(120) {
		must(s, errors.Join(b.DropQuery(s.ctx, "total"), b.add(1, 1)))
		total.expect(101+n, 1+n)
	}
	equal(s, len(s.admin().Get(s.ctx, s.scratch.Prefix()+"stamp").Val()) < 1000, true)
}
