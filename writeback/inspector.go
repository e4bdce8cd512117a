package writeback

import (
	"context"
	"time"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// An Inspector shows how a namespace is doing, and deals with its rejected writes. It needs none
// of the application's tables.
type Inspector struct{ client *Client }

// Inspector returns the client's inspector.
func (c *Client) Inspector() Inspector { return Inspector{c} }

// Status is a namespace at one instant.
type Status struct {
	// Epoch grows whenever Redis has been restarted, replaced or emptied, or a shard has moved.
	Epoch int64
	// Sessions in the queue and dirty Records of per-record tables are the backlog.
	Sessions, Records int64
	// PinnedBytes is the estimate of its memory that [BacklogLimit] goes by.
	PinnedBytes int64
	// Age is that of its oldest write.
	Age time.Duration
	// Rejected is how many writes are waiting to be retried or discarded, or -1 if the store
	// did not say.
	Rejected int64
	// Shards has each shard's share.
	Shards []ShardStatus
}

// ShardStatus is one shard's part of a [Status].
type ShardStatus struct {
	Shard                          int
	Sessions, Records, PinnedBytes int64
	Age                            time.Duration
	// Applied is a running count of the sessions and records that have left the backlog. Only its
	// growth within an epoch means anything.
	Applied int64
	// Owner names the process that is applying the queue, or is empty.
	Owner string
}

// Status looks at the namespace. It works while the store is down.
func (i Inspector) Status(ctx context.Context) (s Status, err error) {
	c := i.client
	err = c.call(ctx, func(epoch wire.Epoch) error {
		all, err := c.applier.Backlogs(ctx, epoch)
		total, shards := all.Total(), make([]ShardStatus, len(all))
		for i, b := range all {
			shards[i] = ShardStatus{i, b.Sessions, b.Records, b.Bytes, b.Age, b.Applied, b.Owner}
		}
		if s = (Status{int64(epoch), total.Sessions, total.Records, total.Bytes, total.Age, -1, shards}); err != nil || c.store.Open() {
			return err
		}
		bounded, cancel := context.WithTimeout(ctx, c.config.MissTimeout)
		defer cancel()
		if n, err := c.store.CountRejections(bounded); err == nil {
			s.Rejected = n
		}
		return fault.Unavailable(ctx, "the store", ctx.Err())
	})
	return s, err
}

// Counters are what has happened to one client since it was opened.
type Counters struct {
	// EpochChanges counts the restarts, failovers and wipes of Redis that it has followed, and
	// Losses those that lost, or may have lost, writes that it had acknowledged.
	EpochChanges, Losses int64
	// Rejections counts the writes that it has moved to the rejected table.
	Rejections int64
	// Fallbacks counts its sessions that were written through because the backlog was full.
	Fallbacks int64
	// Takeovers counts the times that it took the queue from an owner that had gone quiet.
	Takeovers int64
	// BreakerTrips counts the times that it stopped asking a failing store.
	BreakerTrips int64
	// LocalHits and LocalMisses count the rows and results that were sought in its local cache.
	// NotifiedBytes counts what Redis has sent it to keep that up.
	LocalHits, LocalMisses, NotifiedBytes int64
	// ReplicaHits and ReplicaMisses count those that a replica answered, and those that it was allowed to and did not.
	ReplicaHits, ReplicaMisses int64
	// BreakerOpen says that it is not asking now, and Stalled that its background threads are failing.
	BreakerOpen, Stalled bool
}

// Counters reads the client's counters. It talks to no server.
func (i Inspector) Counters() Counters {
	c := i.client
	n := Counters{
		ReplicaHits: c.replicaHits.Load(), ReplicaMisses: c.replicaMisses.Load(),
		EpochChanges: c.epochs.Changes.Load(), Losses: c.epochs.Losses.Load(), Rejections: c.events.rejections.Load(),
		Fallbacks: c.router.Fallbacks.Load(), Takeovers: c.applier.Takeovers.Load(), BreakerTrips: c.store.Trips.Load(),
		BreakerOpen: c.store.Open(), Stalled: c.events.stalled.Load() > 0,
	}
	if c.copies != nil {
		n.LocalHits, n.LocalMisses, n.NotifiedBytes = c.copies.Hits.Load(), c.copies.Misses.Load(), c.copies.Heard.Load()
	}
	return n
}
