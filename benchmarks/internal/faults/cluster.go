package faults

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/writeback"
)

// wipeScript deletes the keys that begin with its one key, at one instant.
const wipeScript = `
for _, key in ipairs(redis.call('KEYS', KEYS[1] .. '*')) do redis.call('UNLINK', key) end
return 1`

func keysOf(at shard.ID) *cache.Keys { return cache.KeysOf("default", int(at)) }

func (r *rig) someShard(random *rand.Rand) shard.ID { return shard.ID(random.IntN(r.Shards)) }

// someOwner returns a primary that has shards, and those.
func (r *rig) someOwner(ctx context.Context, random *rand.Rand) (owner *servers.Member, shards shard.Set, err error) {
	owners := make([]*servers.Member, r.Shards)
	for at := range owners {
		if owners[at], err = r.cluster.Owner(ctx, keysOf(shard.ID(at)).Slot); err != nil {
			return nil, 0, err
		}
	}
	owner = oneOf(random, owners...)
	for at, other := range owners {
		if other == owner {
			shards |= shard.ID(at).Set()
		}
	}
	return owner, shards, nil
}

func (r *rig) migrate(ctx context.Context, random *rand.Rand) error {
	return r.cluster.Migrate(ctx, keysOf(r.someShard(random)).Slot, oneOf(random, 20, 1000))
}

// switchOver is a planned failover, which may lose nothing at any level.
func (r *rig) switchOver(ctx context.Context, random *rand.Rand) error {
	_, err := r.cluster.Failover(ctx, keysOf(r.someShard(random)).Slot)
	return err
}

func (r *rig) restartNodeReplica(ctx context.Context, random *rand.Rand) error {
	owner, _, err := r.someOwner(ctx, random)
	if err != nil {
		return err
	}
	replicas, err := r.cluster.ReplicasOf(ctx, owner)
	if err != nil || len(replicas) == 0 {
		return errors.Join(err, errors.New("the primary's replica was not found"))
	}
	return r.cluster.Restart(ctx, oneOf(random, replicas...))
}

func (r *rig) restartNode(ctx context.Context, random *rand.Rand) error {
	owner, shards, err := r.someOwner(ctx, random)
	if err != nil {
		return err
	}
	if owner.Kill(); !r.Level.Disk {
		r.gaps = append(r.gaps, history.Gap{To: history.Now(), Shards: shards})
	}
	return r.cluster.Restart(ctx, owner)
}

// failNode kills a primary whose replica is behind, at times by enough for the leases of the
// sessions that wait for it to expire.
func (r *rig) failNode(ctx context.Context, random *rand.Rand) error {
	owner, shards, err := r.someOwner(ctx, random)
	if err != nil {
		return err
	}
	gap := history.Gap{From: history.Now(), Shards: shards}
	if err := r.cluster.CatchUp(ctx); err != nil {
		return err
	}
	if err := backoff.Sleep(ctx, between(random, 0, 500*time.Millisecond)); err != nil {
		return err
	}
	reattach, err := r.cluster.Detach(ctx, owner)
	if err != nil {
		return err
	}
	if err := backoff.Sleep(ctx, between(random, 50*time.Millisecond, 5*leaseTTL)); err != nil {
		return err
	}
	owner.Kill()
	gap.To = history.Now()
	if err := errors.Join(reattach(), r.cluster.Replace(ctx, owner)); err != nil {
		return err
	}
	if err := r.closeGap(ctx, gap); err != nil {
		return err
	}
	return r.cluster.Restart(ctx, owner)
}

// wipe deletes one shard, from its replica too. The store is first given all earlier writes, so that
// few may be lost.
func (r *rig) wipe(ctx context.Context, random *rand.Rand) error {
	at := r.someShard(random)
	gap := history.Gap{From: history.Now(), Shards: at.Set(), Wiped: true}
	owner, err := r.cluster.Owner(ctx, keysOf(at).Slot)
	if err != nil {
		return err
	}
	if err := r.visit(ctx, flush); err != nil {
		return err
	}
	if err := backoff.Sleep(ctx, between(random, 50*time.Millisecond, 500*time.Millisecond)); err != nil {
		return err
	}
	if err := owner.Admin.Eval(ctx, wipeScript, []string{keysOf(at).Prefix}).Err(); err != nil {
		return err
	}
	gap.To = history.Now()
	return r.closeGap(ctx, gap)
}

// closeGap notes a gap. At the memory level the other shards may show what it took until the epoch
// ends, which it has once a new client is open.
func (r *rig) closeGap(ctx context.Context, gap history.Gap) (err error) {
	if r.Level.volatile() {
		err = r.visit(ctx, func(context.Context, *writeback.Client) error { return nil })
		gap.EpochEnded = history.Now()
	}
	r.gaps = append(r.gaps, gap)
	return err
}
