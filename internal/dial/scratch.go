package dial

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
)

// Scratch is a namespace that a demo, a benchmark or a test makes for itself on
// servers that it may share with others.
type Scratch struct {
	// Name is the namespace. It is also fit to be a table's name.
	Name  string
	redis redis.UniversalClient
}

// NewScratch returns a namespace that nobody else uses.
func NewScratch(purpose string, options *redis.UniversalOptions) *Scratch {
	return &Scratch{Name: "cads_" + purpose + "_" + cache.NewToken(), redis: redis.NewUniversalClient(options)}
}

// Prefix begins each key of the namespace's first shard.
func (s *Scratch) Prefix() string { return cache.KeysOf(s.Name, 0).Prefix }

// Evict deletes the keys that Redis might evict, those with a TTL, and counts them.
// If pick is not nil it chooses among them.
func (s *Scratch) Evict(ctx context.Context, pick func() bool) (evicted int, err error) {
	err = s.scan(ctx, func(keys []string) error {
		pipe := s.redis.Pipeline()
		lives := make([]*redis.DurationCmd, len(keys))
		for i, key := range keys {
			lives[i] = pipe.PTTL(ctx, key)
		}
		if _, err := pipe.Exec(ctx); err != nil {
			return err
		}
		for i, key := range keys {
			if lives[i].Val() > 0 && (pick == nil || pick()) {
				pipe.Del(ctx, key)
				evicted++
			}
		}
		_, err := pipe.Exec(ctx)
		return err
	})
	return evicted, err
}

// Wipe deletes all of the namespace's keys.
func (s *Scratch) Wipe(ctx context.Context) error {
	return s.scan(ctx, func(keys []string) error {
		if _, cluster := s.redis.(*redis.ClusterClient); !cluster {
			return s.redis.Unlink(ctx, keys...).Err()
		}
		pipe := s.redis.Pipeline()
		for _, key := range keys { // of several slots
			pipe.Unlink(ctx, key)
		}
		_, err := pipe.Exec(ctx)
		return err
	})
}

// scan goes through the keys of every shard, on every primary, one batch at a time.
func (s *Scratch) scan(ctx context.Context, each func(keys []string) error) error {
	pattern := strings.TrimSuffix(s.Prefix(), "0}:") + "*"
	scanNode := func(node redis.Cmdable) error {
		for cursor := uint64(0); ; {
			keys, next, err := node.Scan(ctx, cursor, pattern, 1000).Result()
			if err == nil && len(keys) > 0 {
				err = each(keys)
			}
			if cursor = next; err != nil || cursor == 0 {
				return err
			}
		}
	}
	cluster, ok := s.redis.(*redis.ClusterClient)
	if !ok {
		return scanNode(s.redis)
	}
	var turn sync.Mutex
	return cluster.ForEachMaster(ctx, func(_ context.Context, node *redis.Client) error {
		turn.Lock()
		defer turn.Unlock()
		return scanNode(node)
	})
}

// Remove deletes the namespace's keys, its bookkeeping rows and the table of its name.
// It runs even if ctx has ended.
func (s *Scratch) Remove(ctx context.Context, db *Database) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if db.Mongo != nil {
		return errors.Join(removeFromMongoDB(ctx, db.Mongo, s.Name), s.Wipe(ctx), s.Close())
	}
	_, err := db.ExecContext(ctx, "DROP TABLE IF EXISTS "+s.Name)
	for table := range strings.FieldsSeq("cads_namespaces cads_applied_sessions cads_epochs cads_tickets cads_partitions cads_rejected cads_tables") {
		// The table is not there if no client has ever opened this store.
		_, _ = db.ExecContext(ctx, db.Bind("DELETE FROM "+table+" WHERE namespace = ?"), s.Name)
	}
	return errors.Join(err, s.Wipe(ctx), s.Close())
}

// Close ends the connections and leaves the data.
func (s *Scratch) Close() error { return s.redis.Close() }
