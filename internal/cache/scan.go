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
		var page *redis.ScanCmd
		err := c.tryKeyless(ctx, func(ctx context.Context, on redis.Cmdable) redis.Cmder {
			page = on.Scan(ctx, cursor, c.Keys.entry+"*", 1000) // the prefix has no wildcard
			return page
		})
		if err != nil {
			return err
		}
		keys, next := page.Val()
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
