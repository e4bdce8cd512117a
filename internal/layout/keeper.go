package layout

import (
	"context"
	_ "embed"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

var (
	//go:embed publish.lua
	publishLua string
	//go:embed settle.lua
	settleLua string

	publishScript = lease.NewScript(local.AnnounceLua, publishLua)
	settleScript  = lease.NewScript(settleLua)
)

// Env is what a Keeper works with.
type Env struct {
	Redis   cache.Shards
	Store   backend.Conn
	Epochs  *epoch.Keeper
	Leases  *lease.Manager
	Applier *bgt.Applier
	Timeout time.Duration
}

// A Keeper holds a client's view of the layout.
type Keeper struct {
	Env
	view    atomic.Pointer[View]
	loading *semaphore.Weighted
}

// NewKeeper returns a keeper, which reads the layout when it is first needed.
func NewKeeper(env Env) *Keeper { return &Keeper{Env: env, loading: semaphore.NewWeighted(1)} }

// Do runs fn in the present layout, and again in the next if it fails with ErrLayout.
func (k *Keeper) Do(ctx context.Context, epoch wire.Epoch, fn func(*View) error) (err error) {
	view := k.view.Load()
	patience := backoff.Backoff{Limit: k.Timeout}
	for {
		if view != nil && view.Epoch == epoch {
			if err := fn(view); err == nil || !errors.Is(err, fault.ErrLayout) {
				return err
			}
		}
		if patience.Spent() {
			return fault.Unavailablef("the namespace's lists and queries kept changing for Timeout (%v)", k.Timeout)
		}
		if view, err = k.refresh(ctx, epoch, view); err != nil {
			return err
		}
	}
}

// refresh returns a view that was read after the stale one.
func (k *Keeper) refresh(ctx context.Context, epoch wire.Epoch, stale *View) (*View, error) {
	bounded, cancel := context.WithTimeout(ctx, k.Timeout)
	defer cancel()
	if err := k.loading.Acquire(bounded, 1); err != nil {
		return nil, fault.Unavailable(ctx, "waiting for the namespace's layout", err)
	}
	defer k.loading.Release(1)
	if view := k.view.Load(); view != stale && view.Epoch == epoch {
		return view, nil
	}
	for published := int64(0); ; {
		view, err := read(bounded, k.Store, epoch)
		switch {
		case errors.Is(err, fault.ErrEpoch):
			return nil, err
		case err != nil:
			return nil, fault.Unavailable(ctx, "the store", err)
		case view.Revision < published: // the store has gone back in time
			return nil, k.Epochs.End(ctx, epoch)
		}
		revisions, settled := make([]int64, epoch.Shards().Len()), make([]int64, epoch.Shards().Len())
		// A table may have been switched in an epoch that lacked some restored writes, which have its old design.
		var outdated atomic.Bool
		err = epoch.Shards().Each(func(at shard.ID) error {
			reply, err := k.Redis.Of(at).Run(ctx, publishScript, epoch, nil, view.Revision, view.families())
			if err != nil {
				return err
			}
			revisions[at], settled[at] = reply.Int(), reply.Int()
			if restored := reply.Int(); restored >= 0 && restored < view.lastSwitch() {
				outdated.Store(true)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		if published = slices.Max(revisions); published == view.Revision {
			if view.settled.Store(settled[0]); outdated.Load() {
				if err := k.Settle(ctx, view, view.lastSwitch()); err != nil {
					return nil, err
				}
			}
			k.view.Store(view)
			return view, nil
		}
	}
}

// Change edits the layout, in the store and then in Redis. edit is given a fresh copy each time
// that it runs, whose revision is the one that it will have, and reports whether it changed it.
// A view in which that has been done is the present one afterwards.
func (k *Keeper) Change(ctx context.Context, epoch wire.Epoch, edit func(*schema.Layout) (changed bool, err error)) error {
	pause := backoff.Backoff{Min: time.Millisecond, Max: 50 * time.Millisecond, Limit: k.Timeout}
	for {
		layout, err := k.Store.Layout(ctx)
		if err != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
		layout.Revision++
		if changed, err := edit(layout); err != nil {
			return err
		} else if !changed {
			return k.reach(ctx, epoch, layout.Revision-1)
		}
		if err = k.Store.SaveLayout(ctx, layout); err == nil {
			return k.reach(ctx, epoch, layout.Revision)
		}
		if !errors.Is(err, backend.ErrFenced) || pause.Spent() || pause.Wait(ctx) != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
	}
}

func (k *Keeper) reach(ctx context.Context, epoch wire.Epoch, revision int64) error {
	return k.Do(ctx, epoch, func(view *View) error {
		if view.Revision < revision {
			return fault.ErrLayout
		}
		return nil
	})
}

// Settle returns once the store has every write that was made before a revision of the
// layout, which is the view's or an earlier one. Only the first call in an epoch has work to do.
func (k *Keeper) Settle(ctx context.Context, view *View, revision int64) error {
	if view.settled.Load() >= revision {
		return nil
	}
	for at := range view.Epoch.Shards().All() {
		if settled, err := k.outwait(ctx, view.Epoch, at, revision); err != nil || settled >= revision {
			view.settled.Store(max(settled, view.settled.Load()))
			return err
		}
	}
	if err := k.Applier.Drain(ctx, view.Epoch); err != nil {
		return err
	}
	err := view.Epoch.Shards().Each(func(at shard.ID) error {
		_, err := k.Redis.Of(at).Run(ctx, settleScript, view.Epoch, nil, view.Revision)
		return err
	})
	if err == nil {
		view.settled.Store(view.Revision)
	}
	return err
}

// outwait waits for a shard's golden sessions from before the present layout, unless a revision is
// settled. It returns the one that is.
func (k *Keeper) outwait(ctx context.Context, epoch wire.Epoch, at shard.ID, revision int64) (int64, error) {
	poll := backoff.Backoff{Min: time.Millisecond, Max: 20 * time.Millisecond, Limit: k.Timeout}
	for {
		reply, err := k.Redis.Of(at).Run(ctx, settleScript, epoch, nil, 0)
		if err != nil {
			return 0, err
		} else if settled, busy := reply.Int(), reply.Int() == 1; settled >= revision || !busy {
			return settled, nil
		} else if poll.Spent() {
			return 0, fault.Unavailablef("a synchronous write was still in progress after Timeout (%v)", k.Timeout)
		}
		if err := errors.Join(k.Leases.Revoke(ctx, epoch, at, reply.Text()), poll.Wait(ctx)); err != nil {
			return 0, err
		}
	}
}
