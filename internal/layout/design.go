package layout

import (
	"context"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// The state's field "declared" has the tables that have been declared since the last flush.
var (
	declareScript = cache.NewScript(`
local declared = call('HGET', STATE, 'declared') or ','
if ARGV[3] == '1' and not string.find(declared, ',' .. ARGV[2] .. ',', 1, true) then
  ignoreMaxMemory()
  call('HSET', STATE, 'declared', declared .. ARGV[2] .. ',')
end
return { declared }`)
	flushedScript = cache.NewScript(`return { call('HDEL', STATE, 'declared') }`)
)

// Declare records a table's design, and drops those of its lists that its columns no longer
// fit. A table that has the other design is switched if it has been flushed since it was last
// declared or written, and otherwise refused.
func (k *Keeper) Declare(ctx context.Context, epoch wire.Epoch, t *schema.Table, perRecord bool, shardBy []int) (design schema.Design, err error) {
	err = k.Change(ctx, epoch, func(l *schema.Layout) (bool, error) {
		before, known := l.Designs[t.ID]
		if design = before; known && before.PerRecord != perRecord {
			if err := k.checkFlushed(ctx, epoch, t, before); err != nil {
				return false, err
			}
			design.Switched = l.Revision
		} else if !known && t.Referenced && epoch.Shards() != 1 {
			design.Switched = l.Revision // its children's writes so far have no place in its queues
		}
		if l.Designs == nil {
			l.Designs = map[schema.TableID]schema.Design{}
		}
		design.PerRecord = perRecord
		l.Designs[t.ID] = design
		lists := len(l.Lists)
		l.Lists = slices.DeleteFunc(l.Lists, func(list schema.List) bool { return list.Table == t.ID && NewList(list, t).Stale })
		rerouted, err := askRouting(l, t, shardBy, known)
		return noteKeys(l, t) || !known || design != before || len(l.Lists) < lists || rerouted, err
	})
	if err == nil {
		_, err = k.Redis.Of(0).Run(ctx, declareScript, epoch, nil, uint32(t.ID), 1)
	}
	if err != nil {
		return design, err
	}
	// A write of the other design may have slipped in between the check and the switch.
	return design, k.Do(ctx, epoch, func(view *View) error { return k.Settle(ctx, view, design.Switched) })
}

// Flushed notes a flush, after which tables may be switched.
func (k *Keeper) Flushed(ctx context.Context, epoch wire.Epoch) error {
	_, err := k.Redis.Of(0).Run(ctx, flushedScript, epoch, nil)
	return err
}

func (k *Keeper) checkFlushed(ctx context.Context, epoch wire.Epoch, t *schema.Table, design schema.Design) error {
	reply, err := k.Redis.Of(0).Run(ctx, declareScript, epoch, nil, uint32(t.ID), 0)
	if err != nil {
		return err
	}
	inUse := strings.Contains(reply.Text(), ","+string(t.ID.Family())+",")
	for at := range epoch.Shards().All() {
		if err == nil && !inUse {
			inUse, err = k.hasPending(ctx, at, t.ID.Family())
		}
	}
	if err != nil || !inUse {
		return err
	}
	return fault.Invalidf("table %q is in use %s, and a table has one design at a time; "+
		"to switch, stop its writers, call Flush, and declare it again", t.Name.Table, Describe(design))
}

func (k *Keeper) hasPending(ctx context.Context, at shard.ID, family schema.Family) (found bool, err error) {
	conn := k.Redis.Of(at)
	err = conn.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		for _, hash := range []string{conn.Keys.Mapping, conn.Keys.Open.Writes, conn.Keys.Sealed.Writes} {
			for cursor, first := uint64(0), true; !found && (first || cursor != 0); first = false {
				fields, next, err := client.HScan(ctx, hash, cursor, string(family)+":*", 1000).Result()
				if found, cursor = len(fields) > 0, next; err != nil {
					return err
				}
			}
		}
		return nil
	})
	return found, err
}

// Describe names a design.
func Describe(design schema.Design) string {
	if design.PerRecord {
		return "with PerRecord()"
	}
	return "without PerRecord()"
}

// lastSwitch returns the revision at which any table last changed its design, or zero.
func (v *View) lastSwitch() (revision int64) {
	for _, design := range v.Designs {
		revision = max(revision, design.Switched)
	}
	return revision
}
