package bgt

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

var settledScript = cache.NewScript(`return { call('HDEL', STATE, 'unsettled') }`)

// Settle applies the parts that an epoch has inherited, up to a session in each queue. If the store
// will not take them, it is enough that every session is finished and whole.
func (a *Applier) Settle(ctx context.Context, epoch wire.Epoch, last []wire.Position) error {
	failure := a.catchUp(ctx, epoch, last)
	if failure == nil || errors.Is(failure, fault.ErrEpoch) {
		return failure
	} else if lost, err := a.anyLost(ctx, epoch, last); lost || err != nil {
		return failure
	}
	return epoch.Shards().Each(func(at shard.ID) error {
		_, err := a.Redis.Of(at).Run(ctx, settledScript, epoch, nil)
		return err
	})
}

func (a *Applier) anyLost(ctx context.Context, epoch wire.Epoch, last []wire.Position) (bool, error) {
	var checked [shard.Max]wire.Seq
	open := func(ctx context.Context, at shard.ID) (w window, err error) {
		w.extent, err = a.queue(at).claim(ctx, epoch, look)
		w.after, w.theirs = max(w.trimmed, checked[at]), 0
		return w, err
	}
	for at := range epoch.Shards().All() {
		for checked[at] < last[at].Seq {
			c := cutter{Applier: a, epoch: epoch, open: open}
			first, err := c.window(ctx, at)
			if err != nil {
				return false, err
			} else if first.after >= min(last[at].Seq, first.tail) {
				break
			}
			b, err := c.cut(ctx, first, last[at].Seq)
			if b == nil && err == nil {
				if err = c.loosen(ctx); err == nil {
					continue
				}
			}
			if err != nil || slices.ContainsFunc(b.arrange(), isLost) {
				return true, err
			}
			for other := range b.shards.All() {
				checked[other] = b.last[other]
			}
		}
	}
	return false, nil
}
