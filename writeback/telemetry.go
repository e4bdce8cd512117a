package writeback

import (
	"context"

	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
)

// watch has each collection of metrics ask the inspector.
func (c *Client) watch(limits commit.Limits) error {
	return c.telemetry.Watch(func(ctx context.Context) telemetry.Sample {
		status, err := c.Inspector().Status(ctx) // first, as it may find a new epoch
		n := c.Inspector().Counters()
		sample := telemetry.Sample{
			EpochChanges: n.EpochChanges, Losses: n.Losses, Rejections: n.Rejections, Fallbacks: n.Fallbacks, Takeovers: n.Takeovers,
			BreakerTrips: n.BreakerTrips, BreakerOpen: n.BreakerOpen, Stalled: n.Stalled, Rejected: -1,
			LocalHits: n.LocalHits, LocalMisses: n.LocalMisses, NotifiedBytes: n.NotifiedBytes, ReplicaHits: n.ReplicaHits, ReplicaMisses: n.ReplicaMisses,
		}
		if err != nil {
			return sample
		}
		sample.Rejected = status.Rejected
		for _, s := range status.Shards {
			sample.Shards = append(sample.Shards, telemetry.Shard{
				Number: s.Shard, Epoch: status.Epoch, Sessions: s.Sessions, Records: s.Records, PinnedBytes: s.PinnedBytes, Age: s.Age,
				LimitBytes: limits.OfShard(wire.Epoch(status.Epoch)).Bytes,
			})
		}
		return sample
	})
}

// looked counts the hits and misses of a read outside a session.
func (c *core) looked(from *origin, entries []wire.Entry) {
	if c.telemetry == nil {
		return
	}
	missed := 0
	for _, e := range entries {
		if !from.hit(e) {
			missed++
		}
	}
	c.telemetry.Looked(from.kind(), len(entries), missed)
}

// committedAlone counts what became of a write outside a session.
func (c *core) committedAlone(outcome commit.Outcome, err error) {
	if err == nil && outcome == commit.OK {
		c.telemetry.Committed(1)
	} else if err == nil && outcome == commit.Busy {
		c.telemetry.Conflicted()
	}
}
