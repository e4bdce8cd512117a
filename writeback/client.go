package writeback

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/breaker"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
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
}

// core is what a client shares with those that With returns.
type core struct {
	config  Config
	redis   *cache.Conn
	store   *breaker.Store
	epochs  *epoch.Keeper
	tables  *catalog.Catalog
	leases  *lease.Manager
	layouts *layout.Keeper
	loader  *mapping.Loader
	applier *bgt.Applier
	router  *commit.Router
	events  *events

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
	c := &Client{core: &core{config: config, redis: cache.Dial(config.Redis, config.Namespace, 0, config.EntryTTL, epoch.Greet)}}
	c.redis.Timeout = config.Timeout
	c.calls.drained, c.closed, c.events = make(chan struct{}), make(chan struct{}), newEvents(c.core)
	config.Durability.applyTo(c)
	if err := c.connect(ctx); err != nil {
		c.shutDownAfter(ctx, func() {})
		return nil, err
	}
	return c, nil
}

func (c *Client) connect(ctx context.Context) error {
	config := c.config
	info, err := c.redis.Info(ctx)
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
	if policy := info["maxmemory_policy"]; strings.HasPrefix(policy, "allkeys-") && (config.Policy == WriteBack || !store.Transactions()) {
		return fault.Invalidf("Redis has maxmemory-policy %s, which would evict buffered writes; set it to volatile-lru or noeviction", policy)
	}
	if c.epochs, err = epoch.Open(ctx, c.redis, c.store, config.Timeout, config.Logger); err != nil {
		return err
	}
	maxMemory, _ := strconv.ParseInt(info["maxmemory"], 10, 64) // no limit, if it does not say
	c.assemble(config.Backlog.limits(maxMemory))
	if !c.level.Store {
		if info["aof_enabled"] == "0" && info["connected_slaves"] == "0" {
			config.Logger.Warn("Redis has neither an append-only file nor a replica, so a crash of it loses the writes that the store does not have yet")
		}
		err = c.epochs.Do(ctx, func(e wire.Epoch) error {
			if err := c.router.CanGive(ctx, e, c.level); err != nil {
				return err
			}
			return c.router.Buffer.Open(ctx, e)
		})
	}
	if err == nil {
		c.applier.Start()
		err = c.watch(config.Backlog.limits(maxMemory))
	}
	return err
}

// assemble makes the parts that talk to nothing until they are used.
func (c *core) assemble(limits commit.Limits) {
	config := c.config
	c.tables = catalog.New(c.store)
	c.leases = lease.NewManager(c.redis, c.store, config.LeaseTTL, config.Timeout)
	c.applier = bgt.NewApplier(config.BGT, bgt.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Tables: c.tables, LeaseTTL: config.LeaseTTL, Timeout: config.Timeout,
		OnRejected: c.events.rejected, OnAlarm: c.events.alarm,
	})
	c.layouts = layout.NewKeeper(layout.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Leases: c.leases, Applier: c.applier, Timeout: config.Timeout,
	})
	c.loader = mapping.NewLoader(mapping.Env{
		Redis: c.redis, Store: c.store, Leases: c.leases, Applier: c.applier, Layouts: c.layouts, Timeout: config.Timeout,
	})
	c.router = &commit.Router{
		Redis: c.redis, Applier: c.applier, Timeout: config.Timeout, Buffer: commit.NewBuffer(c.redis, c.epochs, limits),
		Valve: commit.NewValve(c.applier, limits, commit.Mode(config.Backlog.WhenFull), config.Timeout),
	}
	if c.store.Transactions() {
		c.router.Direct = &commit.Direct{
			Redis: c.redis, Store: c.store, Leases: c.leases, Tables: c.tables, Applier: c.applier, Refill: config.Policy != WriteAround,
		}
	}
}

// SetWorkers changes BGT.Workers while the client runs, to 1 to 256.
func (c *Client) SetWorkers(n int) error {
	if c.config.BGT.Disabled {
		return fault.Invalidf("the client was opened with BGT.Disabled, so it has no threads")
	} else if n < 1 || n > maxWorkers {
		return fault.Invalidf("the number of workers is %d, and must be 1 to %d", n, maxWorkers)
	}
	c.applier.SetWorkers(n)
	return nil
}
