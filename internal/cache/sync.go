package cache

import (
	"context"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// WAIT covers only what its own connection has written, so Sync writes first.
var markScript = NewScript(`ignoreMaxMemory() return { call('HINCRBY', STATE, 'clock', 1) }`)

// syncSlice is how long one wait blocks. It outlasts the second between two fsyncs.
const syncSlice = 1500 * time.Millisecond

// Sync waits until all that Redis has been sent is on every connected replica and,
// where Redis can tell, in its append-only file.
func (c *Conn) Sync(ctx context.Context, epoch wire.Epoch, limit time.Duration) error {
	for giveUp := time.Now().Add(limit); ; {
		info, err := c.Info(ctx)
		if err != nil {
			return err
		}
		replicas, _ := strconv.Atoi(info["connected_slaves"]) // none, if it does not say
		done := false
		err = c.Try(ctx, func(ctx context.Context, client *redis.Client) (err error) {
			done, err = c.syncOnce(ctx, client, epoch, replicas, info["aof_enabled"] == "1")
			return err
		})
		if err != nil || done {
			return err
		}
		if time.Now().After(giveUp) {
			return fault.Unavailablef("Redis's replicas or disk had not caught up after Timeout (%v)", limit)
		}
	}
}

func (c *Conn) syncOnce(ctx context.Context, client *redis.Client, epoch wire.Epoch, replicas int, aof bool) (done bool, err error) {
	conn := client.Conn()
	defer func() { _ = conn.Close() }() // which only returns it to the pool
	if _, err := markScript.Once(ctx, conn, c.Keys, Call{Args: []any{epoch.String()}}); err != nil {
		return false, err
	}
	onDisk := true
	if aof {
		counts, err := conn.Do(ctx, "waitaof", 1, 0, syncSlice.Milliseconds()).Int64Slice()
		if err != nil && !hasCode(err, "unknown command") {
			return false, err
		}
		onDisk = err != nil || len(counts) > 0 && counts[0] == 1
	}
	if replicas == 0 {
		return onDisk, nil
	}
	reached, err := conn.Wait(ctx, replicas, syncSlice).Result()
	return onDisk && reached >= int64(replicas), err
}
