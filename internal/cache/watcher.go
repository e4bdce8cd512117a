package cache

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// idleCheck is how often a Watcher renews its wait, which also tells it of a dead connection.
const idleCheck = 10 * time.Second

// A Watcher blocks on a shard's streams, on connections of its own.
type Watcher struct{ client *redis.Client }

// NewWatcher returns a Watcher, which the caller closes.
func (c *Conn) NewWatcher() *Watcher { return &Watcher{c.newClient()} }

// Await blocks until a stream has an entry after its id. The streams' keys come first, and
// then an id for each. Only Close ends it at once.
func (w *Watcher) Await(ctx context.Context, streams []string) error {
	for {
		err := w.client.XRead(ctx, &redis.XReadArgs{Streams: streams, Count: 1, Block: idleCheck}).Err()
		if !errors.Is(err, redis.Nil) {
			return err
		}
	}
}

// Close fails the waits and ends the connections.
func (w *Watcher) Close() error { return w.client.Close() }
