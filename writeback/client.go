package writeback

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
	"github.com/cadsdb/cads/mapping"
)

// A Client is one process's access to a namespace. It is safe for concurrent use, and
// the more goroutines share it, the more of their calls share a round trip.
type Client struct {
	config  Config
	redis   *cache.Conn
	store   backend.Conn
	epochs  *epoch.Keeper
	tables  *catalog.Catalog
	leases  *lease.Manager
	layouts *layout.Keeper
	loader  *mapping.Loader
	applier *bgt.Applier

	committer committer
	buffer    *commit.Buffer // nil if the committer writes straight to the store

	rules sync.Map // the signature of each query declared here → its []mapping.Rule

	calls    calls
	closed   chan struct{}
	closeErr error
}

type committer interface {
	Commit(ctx context.Context, s commit.Session) (commit.Outcome, error)
}

// Open connects to Redis and the store, creates the bookkeeping tables if they are
// missing, and starts the background threads. ctx limits only the call itself.
func Open(ctx context.Context, config Config) (*Client, error) {
	config, err := config.checked()
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, redis: cache.Dial(config.Redis, config.Namespace, config.EntryTTL, epoch.Greet)}
	c.calls.drained, c.closed = make(chan struct{}), make(chan struct{})
	if err := c.connect(ctx); err != nil {
		c.shutDownAfter(ctx, func() {})
		return nil, err
	}
	return c, nil
}

func (c *Client) connect(ctx context.Context) error {
	config := c.config
	info, err := c.redis.Info(ctx)
	if err != nil {
		return err
	}
	c.store, err = config.Store.Connect(ctx, backend.Options{
		Namespace: config.Namespace, Timeout: config.Timeout, Stall: max(5*config.LeaseTTL, time.Second),
	})
	if err != nil {
		return fault.Unavailable(ctx, "the store", err)
	}
	buffered := config.Policy == WriteBack || !c.store.Transactions()
	if policy := info["maxmemory_policy"]; buffered && strings.HasPrefix(policy, "allkeys-") {
		return fault.Invalidf("Redis has maxmemory-policy %s, which would evict buffered writes; set it to volatile-lru or noeviction", policy)
	}
	if c.epochs, err = epoch.Open(ctx, c.redis, c.store, config.Timeout, config.Logger); err != nil {
		return err
	}

	c.tables = catalog.New(c.store)
	c.leases = lease.NewManager(c.redis, c.store, config.LeaseTTL, config.Timeout)
	c.applier = bgt.Start(config.BGT, bgt.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Tables: c.tables,
		Log: config.Logger, LeaseTTL: config.LeaseTTL, Timeout: config.Timeout,
	})
	c.layouts = layout.NewKeeper(layout.Env{
		Redis: c.redis, Store: c.store, Epochs: c.epochs, Leases: c.leases, Applier: c.applier, Timeout: config.Timeout,
	})
	c.loader = mapping.NewLoader(mapping.Env{
		Redis: c.redis, Store: c.store, Leases: c.leases, Applier: c.applier, Layouts: c.layouts, Timeout: config.Timeout,
	})
	if !buffered {
		c.committer = &commit.Direct{
			Redis: c.redis, Store: c.store, Leases: c.leases, Tables: c.tables, Applier: c.applier,
			Refill: config.Policy == WriteThrough,
		}
		return nil
	}
	c.buffer = commit.NewBuffer(c.redis, c.epochs)
	if c.committer = c.buffer; config.Policy != WriteBack {
		c.committer = commit.Awaited{Buffer: c.buffer, Applier: c.applier}
	}
	return c.epochs.Do(ctx, func(e wire.Epoch) error { return c.buffer.Open(ctx, e) })
}
