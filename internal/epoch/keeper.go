package epoch

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// maxChanges bounds how often one call follows an epoch that keeps changing.
	maxChanges = 20
	// recheckInterval keeps a client from using a deposed primary for more than 5 seconds, even if one
	// look at the store fails.
	recheckInterval = 2 * time.Second
)

// Env is what a Keeper works with.
type Env struct {
	Redis   cache.Shards
	Store   backend.Conn
	Log     *slog.Logger
	Timeout time.Duration
	// Shards is how many a new namespace gets.
	Shards int
	// Settle looks through each shard's queue up to a session. A shard may have lost its part of a
	// session that others still have, so nobody uses an epoch until that has been dealt with.
	Settle func(ctx context.Context, epoch wire.Epoch, last []wire.Position) error
	// OnJoin hears of each epoch that the client follows.
	OnJoin func(wire.Epoch)
}

// A Keeper knows a client's epoch, and recovers the namespace when it ends.
type Keeper struct {
	Env
	// Changes counts the epochs that the client has followed, and Losses those that cost it writes.
	Changes, Losses atomic.Int64

	current  atomic.Int64
	renewing *semaphore.Weighted // guards the three below
	joined   wire.Epoch          // the last one
	shards   shard.Set           // those that the store was last seen to have
	deposed  bool
	stop     func()
	acked    ledger
}

// NewKeeper returns a keeper that is in no epoch.
func NewKeeper(env Env) *Keeper {
	return &Keeper{Env: env, renewing: semaphore.NewWeighted(1), shards: shard.First(1), stop: func() {}}
}

// Open joins the namespace's epoch, or begins one.
func (k *Keeper) Open(ctx context.Context) error {
	if err := k.Renew(ctx, 0); err != nil {
		return err
	}
	watching, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() { k.watch(watching) })
	k.stop = func() {
		cancel()
		watcher.Wait()
	}
	return nil
}

// Close stops watching the store.
func (k *Keeper) Close() { k.stop() }

// watch looks at the store's epoch now and then. Hits and buffered writes never touch the
// store, so a client on a deposed primary would not otherwise learn of its successor.
func (k *Keeper) watch(ctx context.Context) {
	for backoff.Sleep(ctx, recheckInterval) == nil {
		seen := k.Current()
		if history, err := k.Store.History(ctx, 0); err == nil && history.Fence.Epoch > seen {
			// A deposed primary may go on answering reads while it refuses the scripts that would show that.
			k.current.CompareAndSwap(int64(seen), 0)
			_ = k.Renew(ctx, seen) // if it matters, calls meet the same error
		}
	}
}

// Confirm returns ErrEpoch unless Redis and the store still agree in an epoch.
func (k *Keeper) Confirm(ctx context.Context, epoch wire.Epoch) error {
	v, err := k.survey(ctx, epoch.Shards())
	if err == nil && !v.all(func(s sighting) bool { return s.epoch == epoch && s.agrees() }) {
		return fault.ErrEpoch
	}
	return fault.Unavailable(ctx, "checking the epoch", err)
}

// Current returns the epoch that Redis was last seen in, or zero if that is known to have ended.
func (k *Keeper) Current() wire.Epoch { return wire.Epoch(k.current.Load()) }

// Do runs fn in the current epoch, and again in the next if it fails with ErrEpoch.
func (k *Keeper) Do(ctx context.Context, fn func(wire.Epoch) error) error {
	for range maxChanges {
		epoch := k.Current()
		if err := fn(epoch); !errors.Is(err, fault.ErrEpoch) {
			return err
		}
		if err := k.Renew(ctx, epoch); err != nil {
			return err
		}
	}
	return errUnsettled
}

var errUnsettled = fault.Unavailablef("the epoch keeps changing; do two Redis servers share this namespace and store?")

// Renew compares Redis with the store after a sign that the epoch seen has ended,
// and begins a new one if it has.
func (k *Keeper) Renew(ctx context.Context, seen wire.Epoch) error {
	bounded, cancel := context.WithTimeout(ctx, k.Timeout)
	defer cancel()
	if err := k.renewing.Acquire(bounded, 1); err != nil {
		return fault.Unavailable(ctx, "waiting for a new epoch", err)
	}
	defer k.renewing.Release(1)
	pause := backoff.Backoff{Min: time.Millisecond, Max: 50 * time.Millisecond}
	for step := range 2 * maxChanges {
		if now := k.Current(); now != seen && now != 0 {
			return nil
		}
		v, err := k.reconcileUnheld(bounded)
		if err == nil && v != nil {
			err = k.join(bounded, v)
		} else if err == nil && step >= maxChanges/2 { // others are at it too
			err = pause.Wait(bounded)
		}
		if !errors.Is(err, fault.ErrEpoch) && (err != nil || v != nil) {
			return fault.Unavailable(ctx, "checking the epoch", err)
		}
	}
	return errUnsettled
}

// join follows an epoch in which all shards agree with the store.
func (k *Keeper) join(ctx context.Context, v survey) error {
	epoch, last := v[0].epoch, make([]wire.Position, len(v))
	for i, s := range v {
		last[i].Seq = s.unsettled
	}
	if err := k.Settle(ctx, epoch, last); err != nil {
		return err
	}
	if k.joined != 0 && k.joined != epoch {
		k.Changes.Add(1)
		for i, s := range v {
			k.audit(shard.ID(i), s.history, epoch)
		}
	}
	for i, s := range v {
		k.Redis.Of(shard.ID(i)).NoteReplicas(epoch, s.replicas)
	}
	k.current.Store(int64(epoch))
	k.joined = epoch
	k.OnJoin(epoch)
	return nil
}

// End closes an epoch in which the store has been seen to disagree with Redis. It returns
// ErrEpoch if that worked.
func (k *Keeper) End(ctx context.Context, epoch wire.Epoch) error { return k.Reshard(ctx, epoch, 0) }

// Reshard is End, and asks for a number of shards. The next epoch has them if the store then has
// every write.
func (k *Keeper) Reshard(ctx context.Context, epoch wire.Epoch, shards int) error {
	if _, err := k.inspect(ctx, 0, epoch.String(), shards); err != nil {
		return err
	}
	return fault.ErrEpoch
}
