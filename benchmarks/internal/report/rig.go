package report

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
)

// A rig is the private MariaDB that all steps share, and the ways to it.
type rig struct {
	store *servers.Server
	// pools stay open, as TPC-C keeps its own from one step to the next.
	pools   map[poolKey]*dial.Database
	closers []io.Closer
}

type poolKey struct {
	route route
	size  int
}

func startRig(ctx context.Context, quick bool) (*rig, error) {
	start := harness.StartMariaDB
	if quick {
		start = func(ctx context.Context) (*servers.Server, error) { return servers.MariaDB(ctx) }
	}
	store, err := start(ctx)
	if err != nil {
		return nil, err
	}
	return &rig{store: store, pools: map[poolKey]*dial.Database{}, closers: []io.Closer{store}}, nil
}

func (r *rig) pool(ctx context.Context, key poolKey) (*dial.Database, error) {
	if db := r.pools[key]; db != nil {
		return db, nil
	}
	url := r.store.URL
	if key.route != nearby {
		link, via, err := harness.Distance(ctx, r.store, key.route.delay())
		if err != nil {
			return nil, err
		}
		url, r.closers = via, append(r.closers, link)
	}
	db, err := dial.Store(ctx, url, key.size)
	if err == nil {
		r.pools[key], r.closers = db, append(r.closers, db)
	}
	return db, err
}

// with lends out the store and a new Redis.
func (r *rig) with(ctx context.Context, shape harness.RedisShape, way route, threads int, use func(harness.Servers) error) (err error) {
	// Each client would warn that its Redis persists nothing.
	lent := harness.Servers{Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))}
	if lent.DB, err = r.pool(ctx, poolKey{way, harness.PoolSize(threads)}); err != nil {
		return err
	}
	private, err := harness.StartRedis(ctx, shape)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, private.Close()) }()
	if lent.Redis, err = dial.Redis(private.URL); err != nil {
		return err
	}
	return use(lent)
}

func (r *rig) describe(ctx context.Context) (text string, err error) {
	err = r.with(ctx, harness.RedisShape{}, nearby, 1, func(lent harness.Servers) (err error) {
		text, err = harness.Describe(ctx, lent)
		return err
	})
	return text, err
}

func (r *rig) close() (err error) {
	for _, closer := range slices.Backward(r.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}
