package writeback

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
)

// Flush returns once the store has everything that any client of the namespace
// acknowledged before the call. It applies that itself if need be. Having applied the rest,
// it returns ErrRejected for as long as any write waits to be retried or discarded. It returns
// ErrLost, once, if Redis has lost writes of this client.
func (c *Client) Flush(ctx context.Context) (err error) {
	defer c.telemetry.Begin(&ctx, telemetry.Flush, "").End(&err)
	if err := c.calls.enter(); err != nil {
		return err
	}
	defer c.calls.leave()
	return c.flush(ctx)
}

func (c *Client) flush(ctx context.Context) error {
	return c.epochs.Do(ctx, func(epoch wire.Epoch) error {
		all, err := c.applier.Backlogs(ctx, epoch)
		if err == nil {
			err = c.applier.DrainFrom(ctx, epoch, all)
		}
		if err == nil {
			err = c.layouts.Flushed(ctx, epoch)
		}
		if err != nil {
			return err
		}
		rejected := c.epochs.Confirm(ctx, epoch) // Redis may be a deposed primary, or the store may have gone back
		if rejected == nil {
			rejected = c.checkRejected(ctx)
		}
		if b := all.Total(); errors.Is(rejected, ErrUnavailable) && b.Sessions+b.Records+b.Recalled == 0 {
			rejected = nil // with nothing to apply and no sign of a rejection, an outage does not matter
		} else if rejected != nil && !errors.Is(rejected, ErrRejected) {
			return rejected
		}
		return errors.Join(c.epochs.CheckLoss(ctx, epoch), rejected)
	})
}

// Sync returns once this client's earlier writes are as durable as Redis can make
// them: on every connected replica and, from Redis 7.2, in the append-only file if
// there is one. It fails if that is less than the client's Durability, so Sync on a
// client made by [Client.With] asks for a level. At the level Store, or under a synchronous
// Policy, it is [Client.Flush]. Otherwise it waits for the store only if a replica has left the
// primary, since that replica may be the new primary. It returns ErrLost, once, if Redis has lost
// writes of this client.
func (c *Client) Sync(ctx context.Context) (err error) {
	defer c.telemetry.Begin(&ctx, telemetry.Sync, "").End(&err)
	return c.call(ctx, func(epoch wire.Epoch) error {
		if c.level.Store {
			return c.flush(ctx)
		}
		var deserted atomic.Bool
		err := epoch.Shards().Each(func(at shard.ID) error {
			left, err := c.redis.Of(at).Sync(ctx, epoch, c.level.Level, c.config.Timeout)
			deserted.CompareAndSwap(false, left)
			return err
		})
		if err == nil && deserted.Load() {
			err = c.applier.Drain(ctx, epoch)
		}
		if err != nil {
			return err
		}
		return c.epochs.CheckLoss(ctx, epoch)
	})
}

// Backlog returns how many sessions of the namespace are buffered in Redis and not
// yet known to be in the store. A single write counts as a session, and so does a
// dirty row of a per-record table. A session across shards counts once in each.
func (c *Client) Backlog(ctx context.Context) (sessions int64, err error) {
	err = c.call(ctx, func(epoch wire.Epoch) error {
		all, err := c.applier.Backlogs(ctx, epoch)
		sessions = all.Total().Sessions + all.Total().Records
		return err
	})
	return sessions, err
}
