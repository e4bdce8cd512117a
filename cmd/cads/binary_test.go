package main

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

var must = testenv.Must

// With asCommand in its environment, the test binary is the command, which saves building another.
// dieAt names a failpoint at which it exits with 9. With sayLoaded it closes its fourth file before main.
const asCommand, dieAt, sayLoaded = "RUN_AS_CADS", "RUN_AS_CADS_UNTIL", "RUN_AS_CADS_SAYING_LOADED"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) == "" {
		testenv.Main(m)
	}
	failpoint.Install(func(p failpoint.Point) {
		if string(p) == os.Getenv(dieAt) {
			os.Exit(9)
		}
	})
	if os.Getenv(sayLoaded) != "" {
		_ = os.NewFile(3, "loaded").Close() // nothing was written
	}
	main()
}

func command(t *testing.T, env []string, args ...string) *exec.Cmd {
	t.Helper()
	binary, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), binary, args...)
	cmd.Env = append([]string{asCommand + "=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1"}, env...)
	return cmd
}

// A result is one run of the binary.
type result struct {
	t              *testing.T
	stdout, stderr string
	code           int
}

func run(t *testing.T, env []string, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := command(t, env, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return result{t, stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func (r result) expect(code int, phrases ...string) result {
	r.t.Helper()
	all := r.stdout + r.stderr
	if r.code != code || strings.Contains(all, "hunter2") || strings.Contains(all, "\x1b") ||
		slices.ContainsFunc(phrases, func(p string) bool { return !strings.Contains(all, p) }) {
		r.t.Fatalf("got the exit code %d and\n%s\nwant %d and %q, with no password or escape", r.code, all, code, phrases)
	}
	return r
}

func decode[R any](r result) (report R) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.stdout), &report))
	return report
}

// A process is the binary in the background.
type process struct {
	*exec.Cmd
	t    *testing.T
	mu   sync.Mutex
	text bytes.Buffer
}

func start(t *testing.T, env []string, args ...string) *process {
	t.Helper()
	p := &process{Cmd: command(t, env, args...), t: t}
	p.Stdout, p.Stderr = p, p
	must(t, p.Start())
	t.Cleanup(func() {
		if _ = p.Wait(); t.Failed() { // the test's context has killed it, if nothing else has
			t.Log(p.output())
		}
	})
	return p
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.text.Write(b)
}

func (p *process) output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.text.String()
}

func (p *process) await(phrase string) {
	p.t.Helper()
	testenv.Eventually(p.t, "it says "+phrase, func() bool { return strings.Contains(p.output(), phrase) })
}

func (p *process) stop(signal os.Signal) result {
	p.t.Helper()
	must(p.t, p.Process.Signal(signal))
	_ = p.Wait() // the exit code tells
	return result{t: p.t, stderr: p.output(), code: p.ProcessState.ExitCode()}
}

type shopper struct {
	ID      int64  `db:"id" bson:"_id"`
	Name    string `db:"name"`
	Balance int64  `db:"balance"`
}

// A shop is an application that applies none of its writes.
type shop struct {
	*testing.T
	db        *testenv.DB
	redis     *servers.Server
	namespace string
}

func newShop(t *testing.T, db *testenv.DB, redis *servers.Server) *shop {
	if db.Mongo == nil {
		db.Do("CREATE TABLE shoppers (id BIGINT PRIMARY KEY, name VARCHAR(50) NOT NULL, balance BIGINT NOT NULL)")
	}
	return &shop{t, db, redis, "shop {" + cache.NewToken() + "}*"}
}

func sqliteShop(t *testing.T) *shop {
	return newShop(t, testenv.NewDB(t, dial.SQLite), testenv.Redis(t))
}

func (s *shop) env() []string {
	return []string{"CADS_REDIS=" + s.redis.URL, "CADS_STORE=" + s.db.URL, "CADS_NAMESPACE=" + s.namespace}
}

func (s *shop) cads(args ...string) result {
	s.Helper()
	return run(s.T, s.env(), args...)
}

// visit runs the application, from Open to Close.
func (s *shop) visit(fn func(*writeback.Client, *writeback.Table[int64, shopper]), options ...writeback.TableOption) {
	s.Helper()
	client, err := writeback.Open(s.Context(), writeback.Config{
		Redis: testenv.Options(s, s.redis), Store: s.db.Store, Namespace: s.namespace, BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.DiscardHandler),
	})
	must(s, err)
	defer func() { must(s, client.Close(s.Context())) }()
	shoppers, err := writeback.NewTable[int64, shopper](s.Context(), client, "shoppers", options...)
	must(s, err)
	fn(client, shoppers)
}

// enrol adds a shopper, and then one to the balance so many times.
func (s *shop) enrol(id int64, increments int, options ...writeback.TableOption) {
	s.Helper()
	s.visit(func(_ *writeback.Client, shoppers *writeback.Table[int64, shopper]) {
		must(s, shoppers.Insert(s.Context(), shopper{ID: id, Name: "Ann"}))
		for range increments {
			must(s, shoppers.Update(s.Context(), id, writeback.Inc("balance", 1)))
		}
	}, options...)
}

const allShoppers = "SELECT id, balance FROM shoppers ORDER BY id"
