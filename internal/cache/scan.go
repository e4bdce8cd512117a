package cache

import (
	"context"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/schema"
)

// EachEntry gives fn the ids of the entries, some at a time. It meets every entry that is there
// throughout, and may meet one twice if Redis resizes its table meanwhile.
func (c *Conn) EachEntry(ctx context.Context, fn func([]schema.RowID) error) error {
	for cursor := uint64(0); ; {
		var keys []string
		var next uint64
		err := c.Try(ctx, func(ctx context.Context, client *redis.Client) (err error) {
			keys, next, err = client.Scan(ctx, cursor, c.Keys.entry+"*", 1000).Result() // the prefix has no wildcard
			return err
		})
		if err != nil {
			return err
		}
		ids := make([]schema.RowID, len(keys))
		for i, key := range keys {
			ids[i] = schema.RowID(strings.TrimPrefix(key, c.Keys.entry))
		}
		if err := fn(ids); err != nil || next == 0 {
			return err
		}
		cursor = next
	}
}
