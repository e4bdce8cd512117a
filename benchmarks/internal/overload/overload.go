// Package overload offers write-back five times what a slow store takes, and compares it with
// write-through on the same store.
//
// Its invariant: no two writes share a row, so merging cannot shrink the load, and a rate counts
// the time until the last write is in the store.
package overload

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
	"github.com/cadsdb/cads/writeback"
)

const (
	// Factor is the offered load, as a multiple of what the store takes.
	Factor   = 5
	rowBytes = 1000
	threads  = 64
)

// Config describes a run.
type Config struct {
	Store servers.StoreKind
	// Duration is how long each of the two policies is loaded.
	Duration time.Duration
	// StoreRate is how many rows a second the link to the store carries.
	StoreRate int
	Limit     writeback.BacklogLimit
	Log       io.Writer
}

// A Result is what a run measured. Rates are rows a second.
type Result struct {
	Offered        float64 `json:"offered_per_sec"`
	WriteThrough   float64 `json:"write_through_per_sec"`
	WriteBack      float64 `json:"write_back_per_sec"`
	OfWriteThrough float64 `json:"of_write_through"`

	LimitBytes int64 `json:"limit_bytes"`
	// PinnedBytes is the peak by the library's Status, and RedisBytes by Redis's MEMORY USAGE.
	PinnedBytes   int64   `json:"pinned_bytes"`
	PinnedOfLimit float64 `json:"pinned_of_limit"`
	RedisBytes    int64   `json:"redis_bytes"`
	RedisOfLimit  float64 `json:"redis_of_limit"`

	// Refused counts the writes that got ErrBacklogFull.
	Refused int64 `json:"refused"`
	// Verified says that the store held the acknowledged rows and no others, under both policies.
	Verified bool `json:"verified"`
}

type row struct {
	ID   int64  `db:"id"`
	Body string `db:"body"`
}

type bench struct {
	Config
	Result
	redis *redis.UniversalOptions
	// slow reaches the store through the narrow link, and direct does not.
	slow, direct *dial.Database
}

// Run loads write-through and then write-back.
func Run(ctx context.Context, config Config) (_ Result, err error) {
	if config.Store == servers.SQLiteStore {
		return Result{}, errors.New("the store is slowed on its network link, and SQLite has none; choose mariadb or postgres")
	}
	store, err := servers.StartStore(ctx, config.Store)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	server, err := servers.Redis(ctx)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	link, err := tcpproxy.Start(ctx, store.Server.Addr)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, link.Close()) }()
	link.Set(tcpproxy.Weather{BytesPerSecond: config.StoreRate * rowBytes})

	b := &bench{Config: config, redis: &redis.UniversalOptions{Addrs: []string{server.Addr}}}
	if b.direct, err = dial.Store(ctx, store.URL, 1); err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, b.direct.Close()) }()
	if b.slow, err = dial.Store(ctx, store.Via(link.Addr), threads+4); err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, b.slow.Close()) }()

	b.Offered, b.LimitBytes, b.Verified = float64(Factor*config.StoreRate), config.Limit.MaxBytes, true
	if b.WriteThrough, err = b.trial(ctx, writeback.WriteThrough); err != nil {
		return Result{}, err
	}
	if b.WriteBack, err = b.trial(ctx, writeback.WriteBack); err != nil {
		return Result{}, err
	}
	b.OfWriteThrough = b.WriteBack / b.WriteThrough
	b.PinnedOfLimit, b.RedisOfLimit = float64(b.PinnedBytes)/float64(b.LimitBytes), float64(b.RedisBytes)/float64(b.LimitBytes)
	return b.Result, nil
}

// trial returns a policy's sustained rate.
func (b *bench) trial(ctx context.Context, policy writeback.Policy) (rate float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, b.Duration+5*time.Minute)
	defer cancel()
	name := strings.ReplaceAll(policy.String(), "-", "_")
	if _, err := b.direct.ExecContext(ctx, "CREATE TABLE "+name+" (id BIGINT NOT NULL PRIMARY KEY, body TEXT NOT NULL)"); err != nil {
		return 0, err
	}
	client, err := writeback.Open(ctx, writeback.Config{
		Redis: b.redis, Store: b.slow.Store, Namespace: name, Policy: policy, Backlog: b.Limit, Logger: slog.New(slog.NewTextHandler(b.Log, nil)),
	})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, client.Close(ctx)) }()
	table, err := writeback.NewTable[int64, row](ctx, client, name)
	if err != nil {
		return 0, err
	}

	began := time.Now()
	all, running := errgroup.WithContext(ctx)
	var next, acked, keys, refused atomic.Int64
	body := strings.Repeat("x", rowBytes)
	for range threads {
		all.Go(func() error {
			for time.Since(began) < b.Duration {
				// Each write is due at its own time, so the load catches up after it was held back.
				id := next.Add(1)
				if err := backoff.Sleep(running, time.Duration(float64(id)/b.Offered*float64(time.Second))-time.Since(began)); err != nil {
					return err
				}
				if err := table.Put(running, row{id, body}); errors.Is(err, writeback.ErrBacklogFull) {
					refused.Add(1)
				} else if err != nil {
					return err
				} else {
					acked.Add(1)
					keys.Add(id)
				}
			}
			return nil
		})
	}
	all.Go(func() error { return b.watch(running, client, cache.KeysOf(name, 0), began.Add(b.Duration)) })
	if err := errors.Join(all.Wait(), client.Flush(ctx)); err != nil {
		return 0, fmt.Errorf("%v: %w", policy, err)
	}
	rate = float64(acked.Load()) / time.Since(began).Seconds()

	var rows, sum int64
	err = b.direct.QueryRowContext(ctx, b.direct.Bind("SELECT COUNT(*), COALESCE(SUM(id), 0) FROM "+name+" WHERE body = ?"), body).Scan(&rows, &sum)
	b.Refused += refused.Load()
	b.Verified = b.Verified && rows > 0 && rows == acked.Load() && sum == keys.Load()
	return rate, err
}

// watch notes the peaks of pinned memory. Status may wait for the slow store, so Redis is asked apart.
func (b *bench) watch(ctx context.Context, client *writeback.Client, keys *cache.Keys, until time.Time) error {
	admin := redis.NewUniversalClient(b.redis)
	defer admin.Close()
	var both errgroup.Group
	poll := func(peak *int64, read func() (int64, error)) {
		both.Go(func() error {
			for time.Now().Before(until) {
				bytes, err := read()
				if err != nil {
					return err
				}
				*peak = max(*peak, bytes)
				time.Sleep(20 * time.Millisecond)
			}
			return nil
		})
	}
	poll(&b.PinnedBytes, func() (int64, error) {
		status, err := client.Inspector().Status(ctx)
		return status.PinnedBytes, err
	})
	poll(&b.RedisBytes, func() (int64, error) {
		return admin.Eval(ctx, usageScript, []string{keys.Queue, keys.Mapping}).Int64()
	})
	return both.Wait()
}

const usageScript = `
local bytes = 0
for _, key in ipairs(KEYS) do bytes = bytes + (redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) or 0) end
return bytes`
