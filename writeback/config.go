package writeback

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/stores"
)

// A Policy says when a write reaches the store. Clients with different policies can
// share a namespace, and all give the same guarantees to readers.
type Policy int

// The policies.
const (
	// WriteBack acknowledges a write once it is in Redis.
	WriteBack Policy = iota
	// WriteThrough commits a write to the store first, and updates the cache.
	WriteThrough
	// WriteAround commits a write to the store first, and drops its rows from the cache.
	WriteAround
)

var policyNames = [...]string{"write-back", "write-through", "write-around"}

func (p Policy) String() string {
	if p < 0 || int(p) >= len(policyNames) {
		return fmt.Sprintf("Policy(%d)", int(p))
	}
	return policyNames[p]
}

// Config sets up a client. Only Redis and Store are required.
type Config struct {
	// Redis names one primary, or Sentinels and their MasterName. CADS makes its own
	// connections, and does its own retries.
	Redis *redis.UniversalOptions
	// Store is the database, from mysqlstore, pgstore, sqlitestore or mongostore.
	Store stores.Store
	// Namespace sets apart one application's keys in Redis and its bookkeeping rows in
	// the store; it is "default" if empty. All who use a table must use one namespace.
	Namespace string
	// Policy is WriteBack by default.
	Policy Policy
	// BGT sets up the background threads that apply buffered writes.
	BGT bgt.Config

	// EntryTTL is how long a row stays cached, give or take a tenth; an hour by default.
	EntryTTL time.Duration
	// LeaseTTL is how long a client that has died or stalled can hold others up; one
	// second by default. A session's callback should take less.
	LeaseTTL time.Duration
	// Timeout limits a wait for a contended row, for a store statement, or for a flush to
	// make progress; 30 seconds by default. Redis has its own options' time-outs.
	Timeout time.Duration
	// Logger is slog.Default() by default. It hears of outages and epoch changes.
	Logger *slog.Logger
}

const (
	maxNamespaceBytes = 128
	maxWorkers        = 256
	maxBatchSize      = 1_000_000
)

// checked fills in the defaults, and reports everything that is wrong at once.
func (c Config) checked() (Config, error) {
	c.Namespace = cmp.Or(c.Namespace, "default")
	c.EntryTTL = cmp.Or(c.EntryTTL, time.Hour)
	c.LeaseTTL = cmp.Or(c.LeaseTTL, time.Second)
	c.Timeout = cmp.Or(c.Timeout, 30*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.Default()).With("component", "cads", "namespace", c.Namespace)

	var problems []string
	require := func(ok bool, format string, args ...any) {
		if !ok {
			problems = append(problems, fmt.Sprintf(format, args...))
		}
	}
	err := cache.CheckOptions(c.Redis)
	require(err == nil, "%v", err)
	require(c.Store != nil, "the option Store is not set")
	require(len(c.Namespace) <= maxNamespaceBytes && utf8.ValidString(c.Namespace) && !strings.ContainsFunc(c.Namespace, unicode.IsControl),
		"Namespace must be at most %d bytes of UTF-8, with no control characters", maxNamespaceBytes)
	require(c.Policy >= WriteBack && c.Policy <= WriteAround, "%v is not WriteBack, WriteThrough or WriteAround", c.Policy)
	require(c.EntryTTL >= time.Millisecond, "EntryTTL is %v, and must be at least 1ms", c.EntryTTL)
	require(c.LeaseTTL >= 10*time.Millisecond && c.LeaseTTL <= time.Hour, "LeaseTTL is %v, and must be 10ms to 1h", c.LeaseTTL)
	require(c.Timeout > c.LeaseTTL, "Timeout is %v, and must be longer than LeaseTTL", c.Timeout)
	require(c.BGT.Workers >= 0 && c.BGT.Workers <= maxWorkers, "BGT.Workers is %d, and must be 0 to %d", c.BGT.Workers, maxWorkers)
	require(c.BGT.Partitions >= 0 && c.BGT.Partitions <= backend.MaxPartitions, "BGT.Partitions is %d, and must be 0 to %d", c.BGT.Partitions, backend.MaxPartitions)
	require(c.BGT.BatchSize >= 0 && c.BGT.BatchSize <= maxBatchSize, "BGT.BatchSize is %d, and must be 0 to %d", c.BGT.BatchSize, maxBatchSize)
	require(c.BGT.Delay >= 0, "BGT.Delay is %v, and must not be negative", c.BGT.Delay)
	if len(problems) > 0 {
		return c, fault.Invalidf("%s", strings.Join(problems, "; "))
	}
	return c, nil
}
