package writeback

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const clusterShards = 16

func (c *core) firstShards() int {
	if cache.IsCluster(c.config.Redis) && c.store.Transactions() {
		return cmp.Or(c.config.Shards, clusterShards)
	}
	return cmp.Or(c.config.Shards, 1)
}

func (c *core) checkShards(n int) error {
	if n > 1 && !c.store.Transactions() {
		return fault.Invalidf("the store has no transactions, which sessions across shards need; keep one shard, or run MongoDB as a replica set")
	}
	return nil
}

// Reshard changes the number of shards, and moves the tables whose [ShardBy] has changed. Clients go
// on running, and follow. It loses nothing: it halts commits, applies the backlog, and begins an
// epoch, whose cache is empty.
func (i Inspector) Reshard(ctx context.Context, shards int) error {
	c := i.client
	if shards < 1 || shards > shard.Max {
		return fault.Invalidf("the number of shards is %d, and must be 1 to %d", shards, shard.Max)
	} else if err := c.checkShards(shards); err != nil {
		return err
	}
	var before wire.Epoch
	var giveUp time.Time
	return c.inLayout(ctx, func(view *layout.View) error {
		if before != 0 && before != view.Epoch && view.Places.Shards.Len() == shards && view.Routed() {
			return nil
		} else if before = view.Epoch; giveUp.IsZero() {
			if err := c.epochs.Probe(ctx, shards); err != nil {
				return err
			} else if err := c.applier.Drain(ctx, before); err != nil { // so that the halt is short
				return err
			}
			giveUp = time.Now().Add(c.config.Timeout)
		}
		for time.Now().Before(giveUp) {
			if err := c.applier.Quiesce(ctx, before, func() error { return c.epochs.Reshard(ctx, before, shards) }); err != nil {
				return err
			}
		}
		return fault.Unavailablef("the backlog could not be emptied within Timeout (%v)", c.config.Timeout)
	})
}

type shardBy struct{ columns *[]string } // a pointer, so that options can be compared

func (shardBy) tableOption() {}

// ShardBy names the columns of the primary key that choose a row's shard; by default all do. Rows
// with equal values share a shard, in any tables, and so do the lists that filter on those columns.
// A session within one shard is several times cheaper than one across shards.
//
// It counts when a table is first declared. A change waits for the next [Inspector.Reshard].
func ShardBy(columns ...string) TableOption { return shardBy{new(slices.Clone(columns))} }

// shardParts returns the places in the key of the columns that a table's options name.
func shardParts(t *schema.Table, options []TableOption) (parts []int, err error) {
	for _, option := range options {
		by, ok := option.(shardBy)
		if !ok {
			continue
		} else if parts != nil || len(*by.columns) == 0 {
			return nil, fault.Invalidf("table %q: give ShardBy once, with at least one column", t.Name.Table)
		}
		for _, name := range *by.columns {
			c := t.Find(name)
			if c == nil || !t.IsKey(c.ID) || slices.Contains(parts, slices.Index(t.Key, c.ID)) {
				return nil, t.Invalid(name, errors.New("ShardBy takes columns of the primary key, each once"))
			}
			parts = append(parts, slices.Index(t.Key, c.ID))
		}
	}
	return parts, nil
}

// ShardWith keeps each result of a query in the shard of a table's row, which need not exist, so that
// the writes which affect it can stay within that shard. Pass it to [NewQuery] among the sources.
func ShardWith[Q, K comparable, R any](table *Table[K, R], row func(key Q) K) Source[Q] {
	s := newSource[Q](table, row != nil, nil)
	if s.err == nil {
		s.shardBy = table.rows.target.shardBy
		s.route = func(key Q) (shard.Route, error) {
			ids, err := table.rows.ids([]K{row(key)})
			if err != nil {
				return 0, err
			}
			return shard.RouteOfRow(ids[0], s.shardBy), nil
		}
	}
	return s
}
