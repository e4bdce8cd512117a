package writeback

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/breaker"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/defaults"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
	"github.com/cadsdb/cads/mapping"
)

// A Client is one process's access to a namespace. It is safe for concurrent use, and
// the more goroutines share it, the more of their calls share a round trip.
type Client struct {
	*core
	level commit.Level
	reads Reads
}

// core is what a client shares with those that With returns.
type core struct {
	config  Config
	redis   cache.Shards
	store   *breaker.Store
	epochs  *epoch.Keeper
	tables  *catalog.Catalog
	leases  *lease.Manager
	layouts *layout.Keeper
	loader  *mapping.Loader
	applier *bgt.Applier
	router  *commit.Router
	events  *events
	shortcuts

	telemetry *telemetry.Recorder // nil unless there is a provider

	rules sync.Map // the signature of each query declared here → its []mapping.Rule

	calls    calls
	closed   chan struct{}
	closeErr error
}

// Open connects to Redis and the store, creates the bookkeeping tables if they are
// missing, and starts the background threads. ctx limits only the call itself.
func Open(ctx context.Context, config Config) (*Client, error) {
	config, err := config.checked()
	if err != nil {
		return nil, err
	}
	c := &Client{core: &core{config: config}}
	c.dial()
	c.calls.drained, c.closed, c.events = make(chan struct{}), make(chan struct{}), newEvents(c.core)
	config.Durability.applyTo(c)
	if err := c.connect(ctx); err != nil {
		c.shutDownAfter(ctx, func() {})
		return nil, err
	}
	return c, nil
}

func (c Config) connections() cache.Settings {
	return cache.Settings{Options: c.Redis, Namespace: c.Namespace, TTL: c.EntryTTL, Timeout: c.Timeout, Greet: epoch.Greet}
}

// dial prepares the connections to Redis, and the shortcuts.
func (c *core) dial() {
	config, settings := c.config, c.config.connections()
	if config.LocalCache.MaxBytes > 0 || config.ReplicaReads.Versions > 0 {
		settings.Observe = c.observe
	}
	c.redis = cache.DialShards(settings)
	if config.LocalCache.MaxBytes > 0 {
		c.copies = local.New(local.Env{
			Redis: c.redis, Epoch: func() wire.Epoch { return c.epochs.Current() }, Log: config.Logger,
			MaxBytes: config.LocalCache.MaxBytes, TTL: config.EntryTTL,
		})
	}
	if config.ReplicaReads.Versions > 0 {
		c.versions = local.NewVersions(config.ReplicaReads.Versions)
		c.replicas = shard.NewLazy(func(at shard.ID) *cache.Replica { return c.redis.NewReplica(at, config.ReplicaReads.Addrs) })
	}
}

func (c *Client) connect(ctx context.Context) error {
	config := c.config
	info, err := c.redis.Of(0).Info(ctx)
	if err == nil {
		c.telemetry, err = telemetry.New(config.MeterProvider, config.TracerProvider, config.Namespace)
	}
	if err != nil {
		return err
	}
	store, err := config.Store.Connect(ctx, backend.Options{
		Namespace: config.Namespace, Timeout: config.Timeout, Stall: max(5*config.LeaseTTL, time.Second),
	})
	if err != nil {
		return fault.Unavailable(ctx, "the store", err)
	}
	c.store = breaker.New(c.telemetry.Store(store), config.MissTimeout)
	if err := cmp.Or(c.checkEviction(info), c.checkShards(config.Shards)); err != nil {
		return err
	}
	maxMemory, _ := strconv.ParseInt(info["maxmemory"], 10, 64) // no limit, if it does not say
	c.assemble(config.Backlog.limits(maxMemory))
	if err := c.epochs.Open(ctx); err != nil {
		return err
	}
	if err := c.epochs.Do(ctx, func(e wire.Epoch) error { return c.enter(ctx, e, info) }); err != nil {
		return err
	}
	c.copies.Follow(ctx, c.epochs.Current())
	c.applier.Start()
	return c.watch(config.Backlog.limits(maxMemory))
}

// enter checks the server of each shard, and prepares for the first commit. first is the first one's INFO.
func (c *Client) enter(ctx context.Context, e wire.Epoch, first map[string]string) error {
	if n := e.Shards().Len(); c.config.Shards != 0 && c.config.Shards != n {
		c.config.Logger.Warn("Shards counts only for a new namespace; Inspector.Reshard changes it", "configured", c.config.Shards, "shards", n)
	}
	var exposed atomic.Bool
	err := e.Shards().Each(func(at shard.ID) (err error) {
		info := first
		if at > 0 && cache.IsCluster(c.config.Redis) {
			info, err = c.redis.Of(at).Info(ctx)
		}
		if info["aof_enabled"] == "0" && info["connected_slaves"] == "0" {
			exposed.Store(true)
		}
		return cmp.Or(err, c.checkEviction(info))
	})
	if err != nil || c.level.Store {
		return err
	} else if exposed.Load() {
		c.config.Logger.Warn("Redis has neither an append-only file nor a replica, so a crash of it loses the writes that the store does not have yet")
	}
	return c.router.Open(ctx, e, c.level)
}

func (c *core) checkEviction(info map[string]string) error {
	if !c.config.pins(c.store.Transactions()) {
		return nil
	}
	return checkPinning(info)
}

func checkPinning(info map[string]string) error {
	if policy := info["maxmemory_policy"]; strings.HasPrefix(policy, "allkeys-") {
		return fault.Invalidf("Redis has maxmemory-policy %s, which would evict buffered writes; set it to volatile-lru or noeviction", policy)
	}
	return nil
}

// assemble makes the parts that talk to nothing until they are used.
func (c *core) assemble(limits commit.Limits) {
	config := c.config
	resolve := func(ctx context.Context, e wire.Epoch, at shard.ID, token string) error {
		return c.router.Resolve(ctx, e, at, token)
	}
	c.epochs = epoch.NewKeeper(epoch.Env{
		Redis: c.redis, Store: c.store, Log: config.Logger, Timeout: config.Timeout, Shards: c.firstShards(),
		Settle: func(ctx context.Context, e wire.Epoch, last []wire.Position) error {
			return c.applier.Settle(ctx, e, last)
		},
		OnJoin: func(e wire.Epoch) { c.applier.Follow(e) },
	})
	c.tables = catalog.New(c.store)
	c.leases = lease.NewManager(c.redis, c.store, config.LeaseTTL, config.Timeout)
	c.leases.Resolve = resolve
	c.applier = bgt.NewApplier(config.BGT, bgt.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Tables: c.tables, LeaseTTL: config.LeaseTTL, Timeout: config.Timeout,
		Resolve: resolve, OnRejected: c.events.rejected, OnAlarm: c.events.alarm,
	})
	c.layouts = layout.NewKeeper(layout.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Leases: c.leases, Applier: c.applier, Timeout: config.Timeout,
	})
	c.loader = mapping.NewLoader(mapping.Env{
		Redis: c.redis, Store: c.store, Leases: c.leases, Applier: c.applier, Layouts: c.layouts, Timeout: config.Timeout,
	})
	c.router = commit.NewRouter(commit.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Leases: c.leases, Tables: c.tables.Through(c.store.ForCallers()), Applier: c.applier, Copies: c.copies, Versions: c.versions,
		Limits: limits, Mode: fullModes[config.Backlog.WhenFull], Refill: config.Policy != WriteAround, Timeout: config.Timeout,
	})
}

// SetWorkers changes BGT.Workers while the client runs, to 1 to 256.
func (c *Client) SetWorkers(n int) error {
	if c.config.BGT.Disabled {
		return fault.Invalidf("the client was opened with BGT.Disabled, so it has no threads")
	} else if n < 1 || n > defaults.MaxWorkers {
		return fault.Invalidf("the number of workers is %d, and must be 1 to %d", n, defaults.MaxWorkers)
	}
	c.applier.SetWorkers(n)
	return nil
}
