// Package embedded runs a Redis and a database inside the process, for the demo and for
// applications' tests.
//
// Its invariant: they listen only on loopback, and leave nothing behind once closed.
package embedded

import (
	"math"
	"os"
	"path/filepath"

	"github.com/alicebob/miniredis/v2"
)

// Redis is a simulator that runs CADS's own scripts. It keeps nothing on disk and has no replicas.
type Redis struct{ server *miniredis.Miniredis }

// StartRedis starts one on a free port.
func StartRedis() (Redis, error) {
	server := miniredis.NewMiniRedis()
	return Redis{server}, server.StartAddr("127.0.0.1:0")
}

// Addr returns its host and port.
func (r Redis) Addr() string { return r.server.Addr() }

// Evict drops every key that has a TTL, in one step.
func (r Redis) Evict() { r.server.FastForward(math.MaxInt64) }

// Wipe drops every key.
func (r Redis) Wipe() { r.server.FlushAll() }

// Close stops it.
func (r Redis) Close() { r.server.Close() }

// SQLite is the place of a temporary database.
type SQLite struct{ dir string }

// NewSQLite makes one. It is a file, as a database in memory would serve only one connection.
func NewSQLite() (SQLite, error) {
	dir, err := os.MkdirTemp("", "cads-embedded-")
	return SQLite{dir}, err
}

// DSN opens it with foreign keys enforced, and no waiting for the disk.
func (s SQLite) DSN() string {
	return filepath.Join(s.dir, "cads.db") + "?_pragma=busy_timeout(10000)&_pragma=journal_mode(wal)&_pragma=foreign_keys(1)&_pragma=synchronous(0)"
}

// Close removes it.
func (s SQLite) Close() error { return os.RemoveAll(s.dir) }
