package tpcc

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A shop is a small bench on a database of its own.
type shop struct {
	Bench
	t       *testing.T
	store   *testenv.DB
	servers harness.Servers
}

func newShop(t *testing.T, kind dial.Kind) *shop {
	store := testenv.NewDB(t, kind)
	return &shop{Bench{Warehouses: 2, Shrink: maxShrink}, t, store, harness.Servers{DB: store.Database, Redis: testenv.Options(t, testenv.Redis(t))}}
}

func eachShop(t *testing.T, test func(*testing.T, *shop)) {
	for _, kind := range []dial.Kind{dial.MySQL, dial.PostgreSQL} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			test(t, newShop(t, kind))
		})
	}
}

// run runs a load that has to pass. prepare, if not nil, sees the trial first.
func (s *shop) run(policy harness.Policy, load harness.Load, prepare func(*trial)) (result harness.Result, ran *trial) {
	s.t.Helper()
	result, err := harness.Run(s.t.Context(), s.servers, policy, load, func(ctx context.Context, system *harness.System) (harness.Trial, error) {
		made, err := s.Workload(ctx, system)
		if ran, _ = made.(*trial); err == nil && prepare != nil {
			prepare(ran)
		}
		return made, err
	})
	testenv.Must(s.t, errors.Join(err, result.Problem))
	testenv.Equal(s.t, result.Verified, true)
	return result, ran
}

func (s *shop) count(query string) int64 { return s.store.Int(s.db.sql(query)) }

// rows returns every row of every table.
func (s *shop) rows() (all []string) {
	for _, t := range tables {
		all = append(all, strings.Split(s.store.Dump("SELECT * FROM "+s.db.prefix+t.name), "; ")...)
	}
	slices.Sort(all)
	return all
}

func same(t *testing.T, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		testenv.Equal(t, got[i], want[i])
	}
	testenv.Equal(t, len(got), len(want))
}

func TestConditionsHoldWithRemoteTransactionsForeignKeysAndEviction(t *testing.T) {
	eachShop(t, func(t *testing.T, s *shop) {
		for policy, operations := range map[harness.Policy]int64{"direct": 150, "write-around": 60, "write-through": 60, "write-back": 400} {
			result, ran := s.run(policy, harness.Load{Threads: 6, Operations: operations, Seed: 1, Shards: 2, Evict: 100 * time.Millisecond}, nil)
			testenv.Equal(t, *result.Evicted > 0, policy != harness.Direct)
			testenv.Equal(t, s.count("SELECT COUNT(*) FROM {orders} WHERE o_id > 10"), ran.ledger.committed.Load())
			if policy == "write-back" { // the run that is long enough to be sure of them
				testenv.Equal(t, s.count("SELECT COUNT(*) FROM {history} WHERE h_w_id <> h_c_w_id") > 0, true)
				testenv.Equal(t, s.count("SELECT COUNT(*) FROM {order_line} WHERE ol_w_id <> ol_supply_w_id") > 0, true)
			}
		}
		for _, parent := range []string{"item", "warehouse", "stock", "district", "customer", "orders"} {
			if err := s.db.exec(t.Context(), "DELETE FROM {"+parent+"}"); err == nil || !strings.Contains(err.Error(), "foreign key") {
				t.Errorf("deleting from %s: %v", parent, err)
			}
		}
		testenv.Must(t, s.Close(t.Context()))
		testenv.Equal(t, s.db.exec(t.Context(), "SELECT 1 FROM {item}") != nil, true)
	})
}

func TestConditionsHoldOnACluster(t *testing.T) {
	s := newShop(t, dial.MySQL)
	s.Warehouses, s.servers.Redis = 4, testenv.Options(t, &servers.Server{URL: testenv.Cluster(t).URL})
	result, _ := s.run("write-back", harness.Load{Threads: 8, Operations: 600, Seed: 1, Shards: 4, Evict: 100 * time.Millisecond}, nil)
	testenv.Equal(t, *result.Evicted > 0, true)
	testenv.Equal(t, s.count("SELECT COUNT(*) FROM {history} WHERE h_w_id <> h_c_w_id") > 0, true)
	testenv.Equal(t, s.count("SELECT COUNT(*) FROM {order_line} WHERE ol_w_id <> ol_supply_w_id") > 0, true)
}

// A transcript keeps the answers of one thread's transactions.
type transcript struct {
	transactions
	answers []string
}

func (r *transcript) note(answer any, err error) {
	r.answers = append(r.answers, fmt.Sprintf("%T %[1]v %v", answer, err))
}

func (r *transcript) newOrder(ctx context.Context, in purchase) (out invoice, err error) {
	defer func() { r.note(out, err) }()
	return r.transactions.newOrder(ctx, in)
}

func (r *transcript) payment(ctx context.Context, in payment) (out receipt, err error) {
	defer func() { r.note(out, err) }()
	return r.transactions.payment(ctx, in)
}

func (r *transcript) orderStatus(ctx context.Context, in whom) (out status, err error) {
	defer func() { r.note(out, err) }()
	return r.transactions.orderStatus(ctx, in)
}

func (r *transcript) delivery(ctx context.Context, in shipment) (out [districts]int32, err error) {
	defer func() { r.note(out, err) }()
	return r.transactions.delivery(ctx, in)
}

// stockLevel raises the threshold, as a small database has few items below the usual ones.
func (r *transcript) stockLevel(ctx context.Context, d districtKey, threshold int32) (low int, err error) {
	defer func() { r.note(low, err) }()
	return r.transactions.stockLevel(ctx, d, threshold+40)
}

func TestCADSAnswersAndStoresWhatSQLDoes(t *testing.T) {
	eachShop(t, func(t *testing.T, s *shop) {
		var loaded []string
		play := func(policy harness.Policy, evict time.Duration) (answers, rows []string) {
			var r transcript
			_, ran := s.run(policy, harness.Load{Threads: 1, Operations: 300, Seed: 1, Evict: evict}, func(ran *trial) {
				r.transactions, ran.access, ran.now = ran.access, &r, func() date { return "2020-02-02 02:02:02" }
				if loaded == nil {
					loaded = s.rows()
				}
				same(t, s.rows(), loaded) // as restored
			})
			testenv.Equal(t, ran.ledger.rolledBack.Load() > 0, true)
			return r.answers, s.rows()
		}
		wantAnswers, wantRows := play(harness.Direct, 0)
		skipped := func(answer string) bool {
			return strings.HasPrefix(answer, "[10]int32") && strings.Contains(answer, " 0 ")
		}
		testenv.Equal(t, slices.ContainsFunc(wantAnswers, skipped), true)
		for _, evict := range []time.Duration{0, 100 * time.Millisecond} {
			answers, rows := play("write-back", evict)
			same(t, answers, wantAnswers)
			same(t, rows, wantRows)
		}
	})
}

func TestLoadedRunsOnTheStandardTablesAndKeepsThem(t *testing.T) {
	s := newShop(t, dial.MySQL)
	s.Bench = Bench{Loaded: true, Shrink: 1}
	refuses := func(warehouses int32, reason string) {
		t.Helper()
		if _, err := adopt(t.Context(), s.store.Database, warehouses); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want it to say %q", err, reason)
		}
	}
	refuses(0, "go-tpc tpcc prepare")
	standard := newDatabase(s.store.Database, "")
	standard.scale = scale{warehouses: 2, items: 50, customers: 9}
	testenv.Must(t, standard.load(t.Context()))
	refuses(3, "only 2")

	var orders int64
	for _, policy := range []harness.Policy{"write-back", harness.Direct} {
		_, ran := s.run(policy, harness.Load{Threads: 2, Operations: 40}, nil)
		orders += ran.ledger.committed.Load()
	}
	testenv.Equal(t, s.db.scale, standard.scale)
	testenv.Must(t, s.Close(t.Context()))
	testenv.Equal(t, s.count("SELECT COUNT(*) FROM orders WHERE o_id > 9"), orders)
	s.store.Do("UPDATE warehouse SET w_ytd = 0")
	refuses(0, "wrong before the run")
}

// A census counts the inputs that a terminal makes up.
type census map[string]float64

func (c census) add(what string, happened bool) {
	if happened {
		c[what]++
	}
}

func (c census) newOrder(_ context.Context, in purchase) (invoice, error) {
	c["New-Order"]++
	for _, w := range in.wishes {
		c["lines"]++
		c.add("remote lines", in.isRemote(w))
	}
	if in.wishes[len(in.wishes)-1].Item > standardItems {
		c["rollbacks"]++
		return invoice{}, errUnknownItem
	}
	return invoice{}, nil
}

func (c census) payment(_ context.Context, in payment) (receipt, error) {
	c["Payment"]++
	c.add("remote payments", in.by.Warehouse != in.at.Warehouse)
	c.add("by name", in.by.name != "")
	return receipt{}, nil
}

func (c census) orderStatus(context.Context, whom) (status, error) {
	c["Order-Status"]++
	return status{}, nil
}

func (c census) delivery(context.Context, shipment) (none [districts]int32, _ error) {
	c["Delivery"]++
	return none, nil
}

func (c census) stockLevel(context.Context, districtKey, int32) (int, error) {
	c["Stock-Level"]++
	return 0, nil
}

func TestTheMixIsTheSpecifications(t *testing.T) {
	c := census{"all": 100_000}
	ran := &trial{db: &database{scale: scale{4, standardItems, standardCustomers}}, access: c, now: today, ledger: ledger{totals: map[total]int64{}}}
	next := ran.Thread(rand.New(rand.NewPCG(1, 1)))
	for range int(c["all"]) {
		testenv.Must(t, next(t.Context()))
	}
	testenv.Equal(t, float64(ran.NewOrders()), c["New-Order"])
	for share, want := range map[[2]string]float64{
		{"New-Order", "all"}: 0.45, {"Payment", "all"}: 0.43, {"Order-Status", "all"}: 0.04, {"Delivery", "all"}: 0.04, {"Stock-Level", "all"}: 0.04,
		{"lines", "New-Order"}: 10, {"remote lines", "lines"}: 0.01, {"rollbacks", "New-Order"}: 0.01,
		{"remote payments", "Payment"}: 0.15, {"by name", "Payment"}: 0.6,
	} {
		if got := c[share[0]] / c[share[1]]; got < want*0.9 || got > want*1.1 {
			t.Errorf("%s of %s: got %.4f, want %v", share[0], share[1], got, want)
		}
	}
}
