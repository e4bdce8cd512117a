package writeback

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/redis/go-redis/v9"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/defaults"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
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
	// Redis names one primary, Sentinels and their MasterName, or a Cluster. CADS makes its own
	// connections, and does its own retries.
	Redis *redis.UniversalOptions
	// Store is the database, from mysqlstore, pgstore, sqlitestore or mongostore.
	Store stores.Store
	// Namespace sets apart one application's keys in Redis and its bookkeeping rows in
	// the store; it is "default" if empty. All who use a table must use one namespace.
	Namespace string
	// Policy is WriteBack by default.
	Policy Policy
	// Shards is how many pieces a new namespace is cut into, each with its own queue and hash tag:
	// 1 to 64, and by default 1, or 16 on a Cluster if the store has transactions.
	// [Inspector.Reshard] changes it later.
	Shards int
	// BGT sets up the background threads that apply buffered writes.
	BGT bgt.Config
	// Durability is where a write has to be before it is acknowledged; by default, in the memory
	// of the Redis primary. [Client.With] and [Table.With] give some calls another.
	Durability Durability
	// Backlog bounds the buffered writes.
	Backlog BacklogLimit
	// LocalCache and ReplicaReads spare the primary some reads. Both are off by default.
	LocalCache   LocalCache
	ReplicaReads ReplicaReads

	// EntryTTL is how long a row stays cached, give or take a tenth; an hour by default.
	EntryTTL time.Duration
	// LeaseTTL is how long a client that has died or stalled can hold others up; one
	// second by default. A session's callback should take less.
	LeaseTTL time.Duration
	// Timeout limits a wait for a contended row, for a store statement, or for a flush to
	// make progress; 30 seconds by default. Redis has its own options' time-outs.
	Timeout time.Duration
	// MissTimeout limits the store's answer to a miss on rows; 5 seconds by default.
	MissTimeout time.Duration

	// OnRejected is told of each write that this process moves to the rejected table, unless
	// it dies first or [Client.Close] runs out of time. OnAlarm is told when its background threads
	// begin to fail, and with nil when they work again. They run one at a time, and may use the
	// client but not close it.
	OnRejected func(Rejection)
	OnAlarm    func(error)
	// Logger is slog.Default() by default. It hears of outages, rejections, epoch changes and losses.
	Logger *slog.Logger
	// MeterProvider and TracerProvider get the metrics and spans that docs/monitoring.md lists. If they
	// are nil there are none; OpenTelemetry's global providers are not used unless they are passed.
	MeterProvider  metric.MeterProvider
	TracerProvider trace.TracerProvider
}

const maxNamespaceBytes = 128

// checked fills in the defaults, and reports everything that is wrong at once.
func (c Config) checked() (Config, error) {
	c.Namespace = cmp.Or(c.Namespace, defaults.Namespace)
	c.EntryTTL = cmp.Or(c.EntryTTL, defaults.EntryTTL)
	c.LeaseTTL = cmp.Or(c.LeaseTTL, defaults.LeaseTTL)
	c.Timeout = cmp.Or(c.Timeout, defaults.Timeout)
	c.MissTimeout = cmp.Or(c.MissTimeout, defaults.MissTimeout)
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
	require(c.Shards >= 0 && c.Shards <= shard.Max, "Shards is %d, and must be 0 to %d", c.Shards, shard.Max)
	require(c.EntryTTL >= time.Millisecond, "EntryTTL is %v, and must be at least 1ms", c.EntryTTL)
	require(c.LeaseTTL >= defaults.MinLeaseTTL && c.LeaseTTL <= defaults.MaxLeaseTTL, "LeaseTTL is %v, and must be 10ms to 1h", c.LeaseTTL)
	require(c.Timeout > c.LeaseTTL, "Timeout is %v, and must be longer than LeaseTTL", c.Timeout)
	require(c.BGT.Workers >= 0 && c.BGT.Workers <= defaults.MaxWorkers, "BGT.Workers is %d, and must be 0 to %d", c.BGT.Workers, defaults.MaxWorkers)
	require(c.BGT.Partitions >= 0 && c.BGT.Partitions <= backend.MaxPartitions, "BGT.Partitions is %d, and must be 0 to %d", c.BGT.Partitions, backend.MaxPartitions)
	require(c.BGT.BatchSize >= 0 && c.BGT.BatchSize <= defaults.MaxBatchSize, "BGT.BatchSize is %d, and must be 0 to %d", c.BGT.BatchSize, defaults.MaxBatchSize)
	require(c.BGT.Delay >= 0, "BGT.Delay is %v, and must not be negative", c.BGT.Delay)
	require(c.BGT.Takeover >= 0, "BGT.Takeover is %v, and must not be negative", c.BGT.Takeover)
	require(c.MissTimeout > 0, "MissTimeout is %v, and must not be negative", c.MissTimeout)
	require(c.Durability.Replicas >= 0 && c.Durability.Replicas <= commit.MaxReplicas, "Durability.Replicas is %d, and must be 0 to %d", c.Durability.Replicas, commit.MaxReplicas)
	require(c.Backlog.MaxAge == 0 || c.Backlog.MaxAge >= time.Millisecond, "Backlog.MaxAge is %v, and must be 0 or at least 1ms", c.Backlog.MaxAge)
	require(c.Backlog.WhenFull >= FullWriteThrough && c.Backlog.WhenFull <= FullFail, "Backlog.WhenFull is %d, and must be FullWriteThrough, FullWait or FullFail", c.Backlog.WhenFull)
	require(c.LocalCache.MaxBytes >= 0, "LocalCache.MaxBytes is %d, and must not be negative", c.LocalCache.MaxBytes)
	require(c.ReplicaReads.Versions >= 0, "ReplicaReads.Versions is %d, and must not be negative", c.ReplicaReads.Versions)
	require(len(c.ReplicaReads.Addrs) == 0 || c.Redis == nil || !cache.IsCluster(c.Redis), "ReplicaReads.Addrs cannot be used on a Cluster, where each primary has its own")
	for _, addr := range c.ReplicaReads.Addrs {
		_, _, err := net.SplitHostPort(addr)
		require(err == nil, "ReplicaReads.Addrs must have only a host and a port in each")
	}
	if len(problems) > 0 {
		return c, fault.Invalidf("%s", strings.Join(problems, "; "))
	}
	return c, nil
}
