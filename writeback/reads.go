package writeback

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// LocalCache sets up a cache of rows and query results inside the process. Sessions then run on its
// copies and check them when they end, which weakens nothing. Other reads use it only by [Reads].
type LocalCache struct {
	// MaxBytes bounds it. Zero, the default, leaves it off.
	MaxBytes int64
}

// ReplicaReads prepares a client for [Reads.FromReplicas].
type ReplicaReads struct {
	// Versions is how many rows and query results the client remembers the version of, at about 200
	// bytes each. The others are read from the primary. Zero, the default, leaves it off.
	Versions int
	// Addrs has the replicas, where the addresses that the primary knows them by cannot be reached.
	// It cannot be used on a Cluster.
	Addrs []string
}

// Reads is a [CallOption] that trades strict serializability for speed in Get and GetMany, of tables and
// queries, outside sessions. Sessions and lists stay as they are. Set at most one field; the zero value
// is the default. docs/reads.md compares them.
type Reads struct {
	// MaxStaleness lets the local cache answer with what was true up to this long ago. The client's own
	// writes always show. It needs Config.LocalCache.
	MaxStaleness time.Duration
	// FromReplicas lets a replica of Redis answer, with no limit on its lag. For each key, the client sees
	// its own writes, and nothing older than it has seen before. It needs Config.ReplicaReads.
	FromReplicas bool
}

func (r Reads) applyTo(c *Client) { c.reads = r }

type pushHint local.Hint

func (pushHint) tableOption() {}

// PropagateAlways has every new value of the table's rows sent to this client's local cache. By default that is
// done only for the rows that it keeps reading, and copies of the others are dropped.
func PropagateAlways() TableOption { return pushHint(local.Always) }

// PropagateNever has this client's copies of the table's rows dropped whenever others write them.
func PropagateNever() TableOption { return pushHint(local.Never) }

func hintIn(options []TableOption) (hint local.Hint) {
	for _, option := range options {
		if h, ok := option.(pushHint); ok {
			hint = local.Hint(h)
		}
	}
	return hint
}

// shortcuts are a client's ways around the primary. Each is nil unless it is configured.
type shortcuts struct {
	copies   *local.Cache
	versions *local.Versions
	replicas *shard.Lazy[cache.Replica]

	replicaHits, replicaMisses atomic.Int64
}

func (s *shortcuts) closeShortcuts(ctx context.Context) {
	s.copies.Close(ctx)
	if s.versions.Close(); s.replicas != nil {
		s.replicas.Close((*cache.Replica).Close)
	}
}

// observe is shown what reads of the primary find.
func (s *shortcuts) observe(at shard.ID, read cache.Sighting) {
	s.copies.Keep(at, read)
	s.versions.Saw(read.ID, read.Version, read.Sent)
}

func (s *shortcuts) saw(ids []schema.RowID, entries []wire.Entry, sent cache.Instant) {
	for i := 0; s.versions != nil && i < len(entries); i++ {
		s.versions.Saw(ids[i], entries[i].Version, sent)
	}
}

// doubt keeps later reads of some entries from going back before now.
func (s *shortcuts) doubt(ids ...schema.RowID) {
	for _, id := range ids {
		s.copies.Doubt(id)
		s.versions.Forget(id)
	}
}

// look reads entries outside a session, from the nearest place that the client's options allow.
func (c *Client) look(ctx context.Context, view *layout.View, from *origin, ids []schema.RowID) (entries []wire.Entry, err error) {
	found := false
	switch r := c.reads; {
	case r == Reads{}:
	case r.MaxStaleness < 0, r.MaxStaleness > 0 && r.FromReplicas:
		return nil, fault.Invalidf("Reads must have either a positive MaxStaleness or FromReplicas, as a replica's lag has no bound")
	case r.FromReplicas && c.versions == nil:
		return nil, fault.Invalidf("Reads.FromReplicas needs Config.ReplicaReads.Versions")
	case r.FromReplicas:
		if entries, found = c.fromReplica(ctx, view, from, ids); found {
			c.replicaHits.Add(int64(len(ids)))
		} else {
			c.replicaMisses.Add(int64(len(ids)))
		}
	case c.copies == nil:
		return nil, fault.Invalidf("Reads.MaxStaleness needs Config.LocalCache.MaxBytes")
	default:
		entries, found = c.copies.Read(view.Epoch, view.Places, ids, len(ids), from.columns, min(r.MaxStaleness, local.AnyAge-1))
	}
	if found {
		c.saw(ids, entries, 0)
		return entries, ctx.Err()
	}
	if entries, err = c.redis.Read(ctx, view.Epoch, view.Places, ids, len(ids)); err == nil {
		c.looked(from, entries)
	}
	return entries, err
}

// fromReplica reports false unless a replica has all the entries, as new as the client has seen them. Replicas
// of several shards lag apart, so they could not show one instant.
func (c *core) fromReplica(ctx context.Context, view *layout.View, from *origin, ids []schema.RowID) ([]wire.Entry, bool) {
	least, shards := make([]wire.Version, len(ids)), shard.Set(0)
	for i, id := range ids {
		var known bool
		if least[i], known = c.versions.Least(view.Epoch, id); !known {
			return nil, false
		}
		shards |= view.Places.Of(id).Set()
	}
	if shards.Len() != 1 {
		return nil, false
	}
	entries, err := c.replicas.Of(shards.Lowest()).Read(ctx, view.Epoch, ids)
	for i, e := range entries {
		if !from.hit(e) || e.Version < least[i] {
			return nil, false
		}
	}
	return entries, err == nil
}
