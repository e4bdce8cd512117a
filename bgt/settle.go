package bgt

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

var settledScript = cache.NewScript(`return { call('HDEL', STATE, 'unsettled') }`)

// Settle deals with the parts that an epoch has inherited, up to a session in each queue. It ends
// the sessions that were left unfinished. Only if one has lost a part does it need the store, to apply them all.
func (a *Applier) Settle(ctx context.Context, epoch wire.Epoch, last []wire.Position) error {
	if !slices.ContainsFunc(last, func(p wire.Position) bool { return p.Seq > 0 }) {
		return nil
	}
	if lost, err := a.anyLost(ctx, epoch, last); err != nil {
		return err
	} else if lost {
		return a.CatchUp(ctx, epoch, last)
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
