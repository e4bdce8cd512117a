package writebacktest

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/embedded"
	"github.com/cadsdb/cads/stores/sqlitestore"
	"github.com/cadsdb/cads/writeback"
)

// An Env is a client and its own servers. It is safe for concurrent use, and tests that have one
// each can run in parallel.
type Env struct {
	// Client is for the code under test.
	Client *writeback.Client
	// DB is the database behind it, for seeding rows and for seeing what has been applied.
	DB *sql.DB

	redis  embedded.Redis
	config writeback.Config

	mu       sync.Mutex
	worker   *writeback.Client // nil while paused
	cleanups []func() error    // nil once closed
}

// New starts an Env, and closes it when the test ends. schema is SQLite statements, separated by
// semicolons. Each configure may change the clients' options, which begin with the servers and a
// logger that discards; BGT applies only after [Env.Resume].
func New(t testing.TB, schema string, configure ...func(*writeback.Config)) *Env {
	t.Helper()
	env, err := Start(t.Context(), schema, configure...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := env.Close(); err != nil {
			t.Error(err)
		}
	})
	return env
}

// Start is [New] where there is no test, as in TestMain or an example. The caller closes the Env.
func Start(ctx context.Context, schema string, configure ...func(*writeback.Config)) (*Env, error) {
	e := &Env{}
	if err := e.start(ctx, schema, configure); err != nil {
		return nil, errors.Join(fmt.Errorf("writebacktest: %w", err), e.Close())
	}
	return e, nil
}

func (e *Env) start(ctx context.Context, schema string, configure []func(*writeback.Config)) error {
	file, err := embedded.NewSQLite()
	if err != nil {
		return err
	}
	e.cleanups = append(e.cleanups, file.Close)
	if e.DB, err = sql.Open("sqlite", file.DSN()); err != nil {
		return err
	}
	e.cleanups = append(e.cleanups, e.DB.Close)
	if _, err := e.DB.ExecContext(ctx, schema); err != nil {
		return fmt.Errorf("the schema, which has to be in SQLite's dialect: %w", err)
	}
	if e.redis, err = embedded.StartRedis(); err != nil {
		return err
	}
	e.cleanups = append(e.cleanups, func() error { e.redis.Close(); return nil })

	e.config = writeback.Config{Redis: &redis.UniversalOptions{Addrs: []string{e.redis.Addr()}}, Store: sqlitestore.New(e.DB), Logger: slog.New(slog.DiscardHandler)}
	e.config.BGT.Delay = time.Millisecond
	for _, change := range configure {
		change(&e.config)
	}
	e.Client, err = e.NewClient(ctx)
	return err
}

// NewClient opens another client, which stands for another process. The Env closes it.
func (e *Env) NewClient(ctx context.Context) (*writeback.Client, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	client, err := e.open(ctx, false)
	if err == nil {
		e.cleanups = append(e.cleanups, func() error { halt(client); return nil })
	}
	return client, err
}

func (e *Env) open(ctx context.Context, threads bool) (*writeback.Client, error) {
	if e.cleanups == nil {
		return nil, writeback.ErrClosed
	}
	config := e.config
	config.BGT.Disabled = !threads
	return writeback.Open(ctx, config)
}

// halt closes a client and leaves the backlog. The error would only say so, or repeat what the
// test's own Close has heard.
func halt(client *writeback.Client) {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = client.Close(ended)
}

// Resume has background threads apply writes as they come, as in production, until [Env.Pause].
// It does not wait for them; [writeback.Client.Flush] does.
func (e *Env) Resume(ctx context.Context) (err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.worker == nil {
		e.worker, err = e.open(ctx, true)
	}
	return err
}

// Pause stops those threads. What they have not applied when it returns stays buffered.
func (e *Env) Pause() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.pause()
}

func (e *Env) pause() {
	if e.worker != nil {
		halt(e.worker)
		e.worker = nil
	}
}

// Evict drops all that is cached and keeps the buffered writes, as Redis does when memory is short.
// The next reads miss.
func (e *Env) Evict() { e.redis.Evict() }

// Wipe empties Redis, as a crash with no persistence does. The buffered writes are lost, and a
// client that made any gets [writeback.ErrLost] from its next Sync or Flush.
func (e *Env) Wipe() { e.redis.Wipe() }

// Close closes the clients and removes the servers, with any buffered writes. Further calls do nothing.
func (e *Env) Close() (err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.pause()
	for _, cleanUp := range slices.Backward(e.cleanups) {
		err = errors.Join(err, cleanUp())
	}
	e.cleanups = nil
	return err
}
