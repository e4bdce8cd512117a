package cache

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backoff"
)

// idleCheck is how often a Watcher renews its wait, which also tells it of a dead connection.
const idleCheck = 10 * time.Second

// A Watcher blocks on a shard's streams, on connections of its own.
type Watcher struct{ route *route }

// NewWatcher returns a Watcher, which the caller closes.
func (c *Conn) NewWatcher() *Watcher {
	options := c.route.options
	options.MinIdleConns, options.ReadBufferSize, options.WriteBufferSize = 0, smallBuffer, smallBuffer
	return &Watcher{newRoute(options, c.route.locator)}
}

// Await blocks until a stream may have an entry after its id. The streams' keys come first,
// and then an id for each. Only Close ends it at once.
//
// While a slot is changing hands it returns nil. The caller's look at the streams then waits
// that out as any request does, and fails only if it lasts.
func (w *Watcher) Await(ctx context.Context, streams []string) error {
	err := w.route.send(ctx, func(ctx context.Context, client *redis.Client) error {
		for {
			err := client.XRead(ctx, &redis.XReadArgs{Streams: streams, Count: 1, Block: idleCheck}).Err()
			if !errors.Is(err, redis.Nil) {
				return err
			}
		}
	})
	if err != nil && w.route.locator != nil && diagnose(err).passing {
		return backoff.Sleep(ctx, migrationCheck)
	}
	return err
}

// Close fails the waits and ends the connections.
func (w *Watcher) Close() error { return w.route.close() }
