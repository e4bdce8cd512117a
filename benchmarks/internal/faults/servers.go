package faults

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/internal/backoff"
)

// evictScript deletes the keys with a TTL from one stretch of the keyspace. It is a script so
// that a key cannot become pinned between the look and the deletion.
const evictScript = `
local page = redis.call('SCAN', ARGV[1], 'COUNT', 500)
for _, key in ipairs(page[2]) do
  if redis.call('PTTL', key) > 0 then redis.call('DEL', key) end
end
return page[1]`

func (r *rig) evict(ctx context.Context, random *rand.Rand) error {
	for range 3 {
		_, primary, err := r.somePrimary(ctx, random)
		if err != nil {
			return err
		}
		for cursor := ""; cursor != "0"; {
			if cursor, err = primary.Eval(ctx, evictScript, nil, max(cursor, "0")).Text(); err != nil {
				return err
			}
		}
		if err := backoff.Sleep(ctx, between(random, 0, 300*time.Millisecond)); err != nil {
			return err
		}
	}
	return nil
}

// maxMemory sets a limit below what Redis uses, so that it evicts entries, refuses writes, or both.
func (r *rig) maxMemory(ctx context.Context, random *rand.Rand) error {
	_, primary, err := r.somePrimary(ctx, random)
	if err != nil {
		return err
	}
	info, err := primary.InfoMap(ctx, "memory").Result()
	if err != nil {
		return err
	}
	used, err := strconv.Atoi(info["Memory"]["used_memory"])
	if err != nil {
		return err
	}
	limit, policy := used*(30+random.IntN(65))/100, oneOf(random, "volatile-lru", "volatile-random", "noeviction")
	if err := primary.Do(ctx, "config", "set", "maxmemory-policy", policy, "maxmemory", limit).Err(); err != nil {
		return err
	}
	err = backoff.Sleep(ctx, between(random, 300*time.Millisecond, 1500*time.Millisecond))
	return errors.Join(err, primary.ConfigSet(ctx, "maxmemory", "0").Err())
}

func (r *rig) restartStore(ctx context.Context, random *rand.Rand) error {
	r.store.Server.Kill()
	if err := backoff.Sleep(ctx, between(random, 0, time.Second)); err != nil {
		return err
	}
	return r.store.Server.Revive(ctx)
}

func (r *rig) freezeRedis(ctx context.Context, random *rand.Rand) error {
	primary, _, err := r.somePrimary(ctx, random)
	if err != nil {
		return err
	}
	return frozen(ctx, primary.Freeze, between(random, 200*time.Millisecond, 2*time.Second))
}

func (r *rig) restartReplica(ctx context.Context, random *rand.Rand) error {
	return r.group.Restart(ctx, oneOf(random, r.group.Replicas()...))
}

// restartPrimary brings it back from its append-only file or, if it has none, empty.
func (r *rig) restartPrimary(ctx context.Context, _ *rand.Rand) error {
	r.group.Primary.Kill()
	if !r.Level.Disk {
		r.gaps = append(r.gaps, history.Gap{To: history.Now()})
	}
	return r.group.Restart(ctx, r.group.Primary)
}
