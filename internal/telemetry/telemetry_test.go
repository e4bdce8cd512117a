package telemetry_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/goleak"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/prom"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must, is = testenv.Must, testenv.Is

type account struct {
	ID      string
	Balance int64
	Card    *int64
}

// A bank is a client that reports to Prometheus, and applies nothing until it is flushed.
type bank struct {
	*testing.T
	ctx      context.Context
	db       *testenv.DB
	scratch  *dial.Scratch
	config   writeback.Config
	client   *writeback.Client
	accounts *writeback.Table[string, account]
	metrics  http.Handler
}

func newBank(t *testing.T, configure func(*writeback.Config), options ...writeback.TableOption) *bank {
	provider, handler, err := prom.New()
	must(t, err)
	b := &bank{T: t, ctx: t.Context(), db: testenv.NewDB(t, dial.SQLite), metrics: handler}
	b.db.Do("CREATE TABLE accounts (id TEXT PRIMARY KEY, balance BIGINT NOT NULL, card BIGINT UNIQUE)",
		"INSERT INTO accounts VALUES ('ann', 0, 1), ('bob', 0, 2), ('cy', 0, 3)")
	b.config = writeback.Config{Redis: testenv.Options(t, testenv.Redis(t)), Store: b.db.Store, MeterProvider: provider, Logger: slog.New(slog.DiscardHandler)}
	b.scratch = dial.NewScratch("test", b.config.Redis)
	b.config.Namespace, b.config.BGT.Disabled = b.scratch.Name, true
	if configure != nil {
		configure(&b.config)
	}
	b.client, err = writeback.Open(b.ctx, b.config)
	must(t, err)
	t.Cleanup(func() { _, _ = b.client.Close(b.ctx), b.scratch.Close() }) // ctx has ended, so it does not drain
	b.accounts, err = writeback.NewTable[string, account](b.ctx, b.client, "accounts", append(options, writeback.BufferUnique())...)
	must(t, err)
	return b
}

func (b *bank) add(id string) error { return b.accounts.Update(b.ctx, id, writeback.Inc("balance", 1)) }

func (b *bank) get(ids ...string) error {
	_, err := b.accounts.GetMany(b.ctx, ids)
	return err
}

const absent = -1

// value adds up the series that match a pattern, or returns absent.
func (b *bank) value(pattern string) (sum float64) {
	response := httptest.NewRecorder()
	b.metrics.ServeHTTP(response, httptest.NewRequestWithContext(b.ctx, http.MethodGet, "/metrics", nil))
	testenv.Equal(b, response.Code, http.StatusOK)
	series := regexp.MustCompile(`(?m)^cads_`+pattern+`\b.* (\S+)$`).FindAllStringSubmatch(response.Body.String(), -1)
	for _, match := range series {
		n, err := strconv.ParseFloat(match[1], 64)
		must(b, err)
		sum += n
	}
	if series == nil {
		return absent
	}
	return sum
}

func (b *bank) expect(want map[string]float64) {
	b.Helper()
	for pattern, n := range want {
		if got := b.value(pattern); got != n {
			b.Errorf("%s is %v, want %v", pattern, got, n)
		}
	}
}

func TestEachReadIsOneCallAndEachEntryOneLookup(t *testing.T) {
	b := newBank(t, nil)
	count, err := writeback.NewQuery(b.ctx, b.client, "count", func(ctx context.Context, db stores.SQL, _ int) (n int, err error) {
		return n, db.QueryRowContext(ctx, "SELECT COUNT(*) FROM accounts").Scan(&n)
	}, writeback.AffectsAll[int](b.accounts))
	must(t, err)
	must(t, errors.Join(b.get("ann"), b.get("ann"), b.get("ann", "bob"))) // the last becomes a session
	for range 2 {
		_, queryErr := count.Get(b.ctx, 0)
		_, scanErr := b.accounts.Scan(b.ctx, "", 9)
		must(t, errors.Join(queryErr, scanErr))
	}
	b.expect(map[string]float64{
		`cache_lookups_total.*row.*hit`: 7, `cache_lookups_total.*row.*miss`: 3, `cache_lookups_total.*query.*hit`: 1, `cache_lookups_total.*query.*miss`: 1,
		`call_duration_seconds_count`: 7, `call_duration_seconds_count.*"read.*ok`: 3, `call_duration_seconds_count.*"list`: 2,
		`store_duration_seconds_count.*"load`: 3, `store_duration_seconds_count.*"scan`: 1, `store_duration_seconds_count.*"query`: 1,
	})
}

func TestTheBacklogAndItsMergingAreMeasured(t *testing.T) {
	for path, design := range map[string][]writeback.TableOption{"queue": nil, "per_record": {writeback.PerRecord()}} {
		t.Run(path, func(t *testing.T) {
			b := newBank(t, nil, design...)
			for range 5 {
				must(t, errors.Join(b.add("ann"), b.add("bob")))
			}
			is(t, b.add("nobody"), writeback.ErrNotFound)
			time.Sleep(2 * time.Millisecond) // Redis tells the age in milliseconds
			status, err := b.client.Inspector().Status(b.ctx)
			must(t, err)
			writes := map[string]float64{"queue": 10, "per_record": 2}[path]
			b.expect(map[string]float64{
				`backlog_writes.*cads_shard="0",path="` + path: writes, `backlog_pinned_bytes`: float64(status.PinnedBytes), `backlog_limit_bytes`: 256 << 20,
				`epoch{.*cads_shard="0`: float64(status.Epoch), `redis_up`: 1, `call_duration_seconds_count.*"write.*not_found`: 1,
			})
			age := b.value(`backlog_age_seconds`)
			testenv.Equal(t, age > 0 && age < 60, true)

			must(t, b.client.Flush(b.ctx))
			b.expect(map[string]float64{
				`backlog_writes`: 0, `backlog_age_seconds`: 0, `committed_changes_total`: 10, `applied_rows_total`: 2, `applied_writes_total.*` + path: writes,
			})
		})
	}
}

func TestConflictsFallbacksRejectionsAndLossesAreCounted(t *testing.T) {
	b := newBank(t, func(c *writeback.Config) { c.Backlog.MaxBytes = 1 })
	runs := 0
	must(t, b.client.Transact(b.ctx, func(s *writeback.Session) error {
		a, err := b.accounts.In(s).Get(b.ctx, "ann")
		if runs++; runs == 1 {
			must(t, errors.Join(b.add("ann"), b.add("ann")))
		}
		return errors.Join(err, b.accounts.In(s).Put(b.ctx, a), b.accounts.In(s).Update(b.ctx, "bob", writeback.Set("card", 1)))
	}))
	is(t, b.client.Flush(b.ctx), writeback.ErrRejected)
	b.expect(map[string]float64{
		`lease_conflicts_total`: 1, `fallbacks_total`: 1, `applied_writes_total.*synchronous`: 1, `committed_changes_total`: 4,
		`rejections_total`: 1, `rejected_writes`: 1, `call_duration_seconds_count.*"flush.*rejected`: 1, `losses_total`: 0,
	})
	must(t, errors.Join(b.add("cy"), b.scratch.Wipe(b.ctx)))
	testenv.Equal(t, b.value(`epoch_changes_total`), 1) // the scrape itself finds it
	testenv.Eventually(t, "the loss is counted", func() bool { return b.value(`losses_total`) == 1 })
}

func TestWhatAServerDoesNotSayIsLeftOut(t *testing.T) {
	server := testenv.OwnRedis(t)
	b := newBank(t, func(c *writeback.Config) { c.Redis, c.BGT.Disabled = testenv.Options(t, server), false })
	must(t, errors.Join(b.get("ann"), b.db.Close(), b.add("ann")))
	for range 5 {
		is(t, b.get("bob"), writeback.ErrUnavailable)
	}
	testenv.Eventually(t, "the threads have stalled", func() bool { return b.value(`stalled`) == 1 })
	b.expect(map[string]float64{`breaker_open`: 1, `breaker_trips_total`: 1, `rejected_writes`: absent, `backlog_writes`: 1})

	must(t, testenv.Admin(t, server).Do(b.ctx, "acl", "setuser", "default", "-@scripting").Err())
	b.expect(map[string]float64{`redis_up`: 0, `backlog_writes`: absent, `breaker_trips_total`: 1})
}

func TestClientsShareAProviderUntilTheyAreClosed(t *testing.T) {
	b := newBank(t, nil)
	must(t, b.add("ann"))
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	other, err := writeback.Open(b.ctx, b.config)
	must(t, err)
	must(t, errors.Join(other.Flush(b.ctx), b.add("ann")))
	b.expect(map[string]float64{`backlog_writes`: 1, `committed_changes_total`: 2, `applied_writes_total`: 1})
	must(t, errors.Join(other.Close(b.ctx), b.client.Close(b.ctx)))
	b.expect(map[string]float64{`redis_up`: absent, `backlog_writes`: absent})
}

func TestSpansFollowTheCallerAndCarryNoKeyOrValue(t *testing.T) {
	recorded := tracetest.NewSpanRecorder()
	tracers := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorded))
	b := newBank(t, func(c *writeback.Config) { c.MeterProvider, c.TracerProvider = nil, tracers })
	var request trace.Span
	b.ctx, request = tracers.Tracer("test").Start(b.ctx, "request")
	must(t, b.accounts.Insert(b.ctx, account{ID: "secret"}))
	failure := errors.New("the secret is out")
	is(t, b.client.View(b.ctx, func(*writeback.Session) error { return failure }), failure)
	must(t, b.client.Flush(b.ctx))
	request.End()

	names := map[trace.SpanID]string{}
	for _, span := range recorded.Ended() {
		names[span.SpanContext().SpanID()] = span.Name()
	}
	var tree []string
	for _, span := range recorded.Ended() {
		tree = append(tree, fmt.Sprint(names[span.Parent().SpanID()], ">", span.Name(), " ", span.Status().Code == codes.Error))
		if text := fmt.Sprint(span.Attributes(), span.Status(), span.Events()); strings.Contains(text, "secret") {
			t.Errorf("%s has %s", span.Name(), text)
		}
	}
	testenv.Equal(t, tree, []string{
		"cads.write>cads.store.load false", "request>cads.write false", "request>cads.view true",
		"cads.flush>cads.store.apply false", "request>cads.flush false", ">request false",
	})
}

func TestAnUnusedRecorderAllocatesNothing(t *testing.T) {
	r, err := telemetry.New(nil, nil, "test")
	must(t, err)
	call := func(ctx context.Context) (err error) {
		defer r.Begin(&ctx, telemetry.Read, "accounts").End(&err)
		r.Looked(telemetry.Row, 2, 1)
		r.Conflicted()
		r.Committed(1)
		return fault.ErrNotFound
	}
	testenv.Equal(t, testing.AllocsPerRun(100, func() { _ = call(context.Background()) }), 0)
}

func TestMetricsAddNoAllocationToAReadOrAWrite(t *testing.T) {
	allocations := func(b *bank) float64 {
		return testing.AllocsPerRun(100, func() { must(t, errors.Join(b.get("ann"), b.add("ann"))) })
	}
	with, without := allocations(newBank(t, nil)), allocations(newBank(t, func(c *writeback.Config) { c.MeterProvider = nil }))
	if with > without+1 { // the race detector empties pools at random
		t.Errorf("%v allocations with metrics, and %v without", with, without)
	}
}
