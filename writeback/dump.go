package writeback

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dump"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// DumpInfo describes a file of buffered writes.
type DumpInfo struct {
	// Time is when it was taken.
	Time   time.Time
	Shards int
	// Sessions and Records are counted as in a [Status].
	Sessions, Records int64
	// Restored says that [Restore] put them into Redis. It does not if Redis or the store has them all.
	Restored bool
}

func describeDump(s *dump.Summary) DumpInfo {
	sessions, records := s.Pending()
	return DumpInfo{Time: s.Time, Shards: len(s.Shards), Sessions: sessions, Records: records}
}

// Dump copies the namespace's buffered writes, as they are at one instant, to a new file for [Restore].
// Writers wait while it reads Redis, and what they write afterwards is not in the file.
func (i Inspector) Dump(ctx context.Context, path string) (DumpInfo, error) {
	c := i.client
	var summary *dump.Summary
	err := dump.Create(path, func(file *os.File) error {
		return c.call(ctx, func(e wire.Epoch) (err error) {
			summary, err = dump.Take(ctx, c.applier, c.config.Namespace, e, file)
			return err
		})
	})
	if err != nil {
		return DumpInfo{}, err
	}
	return describeDump(summary), nil
}

// RestoreOptions change what [Restore] refuses.
type RestoreOptions struct {
	// Force goes on although the namespace has been opened, since the dump, on a Redis that cannot be
	// asked whether it took synchronous writes. Newer writes that can be seen are refused all the same.
	Force bool
}

// Restore puts the writes of an [Inspector.Dump] into a Redis that has no others, and moves the namespace
// there. It takes no client, as opening one would begin an epoch without them; clients that have done so
// do no harm unless they have written. It can be repeated, and has to be if it was interrupted.
//
// The error is ErrInvalid if the file is damaged, is of another namespace or database, or does not
// continue what Redis and the store have.
func Restore(ctx context.Context, config Config, path string, options RestoreOptions) (DumpInfo, error) {
	v, err := visit(config)
	if err != nil {
		return DumpInfo{}, err
	}
	defer v.redis.Close()
	file, err := os.Open(path)
	if err != nil {
		return DumpInfo{}, err
	}
	defer file.Close()
	source, err := dump.Check(ctx, file)
	if err != nil {
		return DumpInfo{}, err
	} else if source.Namespace != v.config.Namespace {
		return DumpInfo{}, fault.Invalidf("the dump is of the namespace %q, not %q", source.Namespace, v.config.Namespace)
	}
	if id, err := v.store.Identify(ctx, v.options); err != nil {
		return DumpInfo{}, fault.Unavailable(ctx, "the store", err)
	} else if id != source.StoreID {
		return DumpInfo{}, fault.Invalidf("the dump was taken with another database; check the store's address")
	}
	info := describeDump(source.Summary)
	info.Restored, err = v.restore(ctx, epoch.Saved{Epoch: source.Epoch, Shards: source.Shards, Pieces: source.Pieces, Force: options.Force})
	return info, err
}

func (v *visitor) restore(ctx context.Context, saved epoch.Saved) (bool, error) {
	redis := cache.DialShards(v.config.connections())
	defer redis.Close()
	err := saved.Epoch.Shards().Each(func(at shard.ID) error {
		info, err := redis.Of(at).Info(ctx)
		return cmp.Or(err, checkPinning(info))
	})
	if err != nil {
		return false, err
	}
	store, err := v.config.Store.Connect(ctx, v.options)
	if err != nil {
		return false, fault.Unavailable(ctx, "the store", err)
	}
	defer func() { _ = store.Close() }() // the work is done, or has a better error
	restored, err := epoch.NewKeeper(epoch.Env{
		Redis: redis, Store: store, Log: v.config.Logger, Timeout: v.config.Timeout, Shards: len(saved.Shards),
		Settle: func(context.Context, wire.Epoch, []wire.Position) error { return nil }, // each client does, as it joins
		OnJoin: func(wire.Epoch) {},
	}).Restore(ctx, saved)
	if err != nil && !errors.Is(err, ErrInvalid) {
		err = fault.Unavailable(ctx, "restoring", err)
	}
	return restored, err
}
