package bgt

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

//go:embed halt.lua
var haltLua string

var haltScript = cache.NewScript(haltLua)

// haltFor is how long commits stay halted after the process that halted them was last heard from.
const haltFor = 250 * time.Millisecond

// Halted runs fn with commits halted, however long it takes, once no other process has them halted.
// Threads go on applying. The halt lapses if this process stalls, so fn has to check for commits.
func (a *Applier) Halted(ctx context.Context, epoch wire.Epoch, fn func() error) error {
	defer a.resume(ctx, epoch)
	for giveUp := time.Now().Add(a.Timeout); ; {
		if ours, err := a.halt(ctx, epoch, haltFor); err != nil {
			return err
		} else if ours {
			break
		} else if time.Now().After(giveUp) {
			return fault.Unavailablef("another process has had commits halted for Timeout (%v)", a.Timeout)
		} else if err := backoff.Sleep(ctx, 5*time.Millisecond); err != nil {
			return err
		}
	}
	holding, stop := context.WithCancel(ctx)
	var holder sync.WaitGroup
	defer holder.Wait()
	defer stop()
	holder.Go(func() {
		for backoff.Sleep(holding, haltFor/4) == nil {
			_, _ = a.halt(ctx, epoch, haltFor) // not cancelled, or it might arrive after the halt is lifted
		}
	})
	return fn()
}

// halt halts commits in every shard, or with zero lets them go on. The first shard says who may.
func (a *Applier) halt(ctx context.Context, epoch wire.Epoch, span time.Duration) (ours bool, err error) {
	reply, err := a.Redis.Of(0).Run(ctx, haltScript, epoch, nil, a.name, span.Milliseconds())
	if err != nil || reply.Int() == 0 {
		return false, err
	}
	return true, (epoch.Shards() &^ 1).Each(func(at shard.ID) error {
		_, err := a.Redis.Of(at).Run(ctx, haltScript, epoch, nil, a.name, span.Milliseconds())
		return err
	})
}

// whileHalted runs fn with commits halted, unless another process has halted them. The halt lapses
// if fn takes five leases.
func (a *Applier) whileHalted(ctx context.Context, epoch wire.Epoch, fn func() error) error {
	if ours, err := a.halt(ctx, epoch, haltFor); err != nil {
		return err
	} else if !ours {
		return cmp.Or(backoff.Sleep(ctx, haltFor/10), errTheirs)
	}
	defer a.heartbeat(ctx, haltFor/4, func(ctx context.Context) { _, _ = a.halt(ctx, epoch, haltFor) })()
	return fn()
}

func (a *Applier) resume(ctx context.Context, epoch wire.Epoch) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), haltFor)
	defer cancel()
	_, _ = a.halt(ctx, epoch, 0) // it lapses anyway
}

// Quiesce halts commits, applies the backlog, and calls then while there still is none. If
// another process has them halted, it does nothing.
func (a *Applier) Quiesce(ctx context.Context, epoch wire.Epoch, then func() error) error {
	defer a.resume(ctx, epoch)
	err := a.whileHalted(ctx, epoch, func() error {
		if err := a.Drain(ctx, epoch); err != nil {
			return err
		}
		return then()
	})
	if errors.Is(err, errTheirs) {
		return nil
	}
	return err
}
