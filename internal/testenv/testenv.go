// Package testenv gives tests real servers. Each kind starts once for a test binary,
// when it is first needed, and each test gets a database and a namespace of its own.
//
// A test whose server is not installed is skipped, unless CADS_TEST_REQUIRE_SERVERS is
// set, as scripts/test sets it. Then it fails.
package testenv

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
)

// A shared server serves every test of the binary.
type shared struct {
	start func(ctx context.Context, args ...string) (*servers.Server, error)
	args  []string

	once   sync.Once
	server *servers.Server
	err    error
}

// The tests never crash a store, so the stores need not wait for the disk.
var (
	sharedRedis    = shared{start: servers.Redis}
	sharedMariaDB  = shared{start: servers.MariaDB, args: []string{"--innodb-flush-log-at-trx-commit=0", "--debug-no-sync"}}
	sharedPostgres = shared{start: servers.PostgreSQL, args: []string{"-c", "fsync=off"}}
)

func (s *shared) get(t testing.TB) *servers.Server {
	t.Helper()
	s.once.Do(func() { s.server, s.err = s.start(context.Background(), s.args...) })
	Started(t, s.err)
	return s.server
}

// Started skips or fails a test whose server did not start.
func Started(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, servers.ErrNotInstalled) && os.Getenv("CADS_TEST_REQUIRE_SERVERS") == "" {
		t.Skipf("%v; scripts/test installs it", err)
	}
	Must(t, err)
}

// Main is a package's TestMain. It fixes the seed of property tests, unless
// -rapid.seed gives another.
func Main(m *testing.M) {
	logging.Disable()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true", "rapid.shrinktime": "10s"} {
		_ = flag.Set(name, value) // it fails only where rapid is not linked
	}
	code := m.Run()
	for _, s := range []*shared{&sharedRedis, &sharedMariaDB, &sharedPostgres, &sharedStandalone, &sharedReplicaSet} {
		if s.server == nil {
			continue
		}
		if err := s.server.Close(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	if err := closeSharedCluster(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// Redis returns the shared Redis.
func Redis(t testing.TB) *servers.Server {
	t.Helper()
	return sharedRedis.get(t)
}

// OwnRedis starts a Redis that the test may restart, wipe or reconfigure.
func OwnRedis(t testing.TB, args ...string) *servers.Server {
	t.Helper()
	server, err := servers.Redis(t.Context(), args...)
	Started(t, err)
	t.Cleanup(func() { Must(t, server.Close()) })
	return server
}

// Options returns the options that reach a Redis.
func Options(t testing.TB, server *servers.Server) *redis.UniversalOptions {
	t.Helper()
	options, err := dial.Redis(server.URL)
	Must(t, err)
	return options
}

// Admin returns a plain client, for looking at a Redis and for harming it.
func Admin(t testing.TB, server *servers.Server) *redis.Client {
	t.Helper()
	client := redis.NewClient(Options(t, server).Simple())
	t.Cleanup(func() { Must(t, client.Close()) })
	return client
}
