package epoch

import (
	"context"
	_ "embed"
	"errors"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

//go:embed begin.lua
var beginLua string

var beginScript = cache.NewUnguardedScript(CleansingLua, beginLua)

var errDeposed = fault.Unavailablef("the namespace has moved on to another Redis server, so this one is a deposed primary; " +
	"connect to the other or, if that is gone for good, restart this server and open a new client")

func (v survey) all(holds func(sighting) bool) bool {
	return !slices.ContainsFunc(v, func(s sighting) bool { return !holds(s) })
}

// reconcile returns a survey if Redis and the store agree. Otherwise it takes one step toward
// that: it closes every shard, or begins an epoch in the store, or opens the shards in that.
func (k *Keeper) reconcile(ctx context.Context) (survey, error) {
	v, err := k.survey(ctx, k.shards)
	if err != nil {
		return nil, err
	}
	epoch := v[0].history.Fence.Epoch
	if k.shards != epoch.Shards() || !v.all(func(s sighting) bool { return s.steady() && s.history.Fence.Epoch == epoch }) {
		k.shards = epoch.Shards()
		return nil, nil
	}
	if err := k.checkOurs(v); err != nil {
		return nil, err
	}
	switch {
	case v.all(sighting.agrees):
		k.deposed = false
		return v, nil
	case slices.ContainsFunc(v, sighting.held):
		return nil, errHeld
	case k.deposed || slices.ContainsFunc(v, sighting.superseded):
		// Beginning an epoch from here would undo the writes that the successor has taken.
		// Nor does this client begin one later, when that server has merely restarted.
		k.deposed = true
		k.current.Store(0)
		return nil, errDeposed
	case slices.ContainsFunc(v, sighting.answered):
		// Even if others have closed since. A closure is answered only once, or a client that was held
		// up could open the shard in the earlier epoch, and change what the later one was judged on.
		return nil, k.shards.Each(func(at shard.ID) error { return k.open(ctx, at, v[at]) })
	case v.all(func(s sighting) bool { return s.closure != "" }):
		return nil, k.begin(ctx, v)
	}
	return nil, k.closeAll(ctx, v)
}

func (k *Keeper) checkOurs(v survey) error {
	for i, s := range v {
		if s.foreign() && (k.joined != 0 && i == 0 || s.inUse()) {
			return fault.Invalidf("this namespace in Redis is in use with another database; choose another Namespace or, "+
				"if that database is gone for good, delete the keys that begin with %s", k.Redis.Of(shard.ID(i)).Keys.Prefix)
		}
	}
	return nil
}

// Probe fails if the namespace could not have some number of shards.
func (k *Keeper) Probe(ctx context.Context, shards int) error {
	if err := k.renewing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer k.renewing.Release(1)
	_, err := k.probe(ctx, shards)
	return fault.Unavailable(ctx, "checking the shards", err)
}

func (k *Keeper) probe(ctx context.Context, shards int) (survey, error) {
	v, err := k.survey(ctx, shard.First(shards))
	if err != nil {
		return nil, err
	}
	return v, k.checkOurs(v)
}

func (k *Keeper) closeAll(ctx context.Context, v survey) error {
	return shard.First(len(v)).Each(func(at shard.ID) (err error) {
		if v[at].closure == "" {
			_, err = k.inspect(ctx, at, v[at].epoch.String(), 0)
		}
		return err
	})
}

// begin records an epoch in the store that answers the closure of every shard.
func (k *Keeper) begin(ctx context.Context, v survey) error {
	from, count, routing := v[0].history.Fence.Epoch, len(v), v[0].last().Routing
	if wish := v[0].reshard; from == 0 {
		count = k.Shards
	} else if wish > 0 && wish <= shard.Max && v.all(sighting.drained) {
		layout, err := k.Store.Layout(ctx)
		if err != nil {
			return err
		}
		count, routing = wish, layout.Revision
	}
	if count > len(v) {
		switch wider, err := k.probe(ctx, count); {
		case err != nil && from == 0:
			return err
		case err != nil:
			k.Log.Error("the new shards cannot be used, so the namespace keeps those that it has", "error", err)
			count, routing = len(v), v[0].last().Routing
		case wider[0].history.Fence.Epoch != from || wider[0].closure != v[0].closure:
			return nil
		default:
			if v = append(v, wider[len(v):]...); !v.all(func(s sighting) bool { return s.closure != "" }) {
				return k.closeAll(ctx, v)
			}
		}
	}

	newest := from
	for _, s := range v {
		newest = max(newest, s.epoch)
	}
	number, next := newest.Next(time.Now(), count), make([]backend.Epoch, len(v))
	for i, s := range v { // a shard that is given up gets a row too, which tells its clients of any loss
		h := s.history
		next[i] = backend.Epoch{Number: number, Closure: s.closure, Routing: routing, Judge: func(fence wire.Seq, partitions []backend.Progress) (wire.Mark, error) {
			if h.Fence.Seq < s.applied && s.applied <= fence { // the survey's look was old, and the store has not gone back
				return 0, backend.ErrFenced
			}
			now := h
			now.Partitions = partitions // threads of the old epoch may have gone on since the survey
			return k.judge(s, now).survivor, nil
		}}
		if !s.foreign() && s.queueWhole && s.applied <= h.Fence.Seq && h.Survives(s.epoch, s.tail) {
			next[i].After = s.tail
		}
	}
	if err := k.Store.BeginEpoch(ctx, from, next...); !errors.Is(err, backend.ErrFenced) {
		k.shards = shard.First(count)
		return err
	}
	return nil
}

func (k *Keeper) judge(s sighting, h backend.History) recovery {
	return judgeRecords(s.state, h, !s.foreign(), k.Store.Transactions())
}

// open opens a shard if an epoch has answered its closure.
func (k *Keeper) open(ctx context.Context, at shard.ID, s sighting) error {
	if !s.answered() {
		return nil
	}
	h, past, e, conn := s.history, s.history, s.last(), k.Redis.Of(at)
	past.Epochs = h.Epochs[:len(h.Epochs)-1]
	missed := slices.ContainsFunc(past.Epochs, func(e backend.Epoch) bool { return e.Number > s.epoch })
	if revived := e.Revives(); revived != 0 {
		past = h.Through(revived)
	}
	aside := conn.Keys.SetAside(e.Number)
	args := []any{s.closure, e.Number.String(), h.StoreID, int64(h.Fence.Seq), int64(e.After), int64(h.Rejected), missed, e.Records < s.records.mark}
	r, err := conn.RunCall(ctx, beginScript, cache.Call{Key: aside, Args: k.judge(s, past).appendArgs(args)})
	if err != nil {
		return err
	}
	if r.Int() == 1 && at == 0 && len(h.Epochs) > 1 && e.Revives() == 0 {
		k.Log.Warn("Redis was restarted, replaced, emptied or resharded; a new epoch begins with an empty cache",
			"epoch", e.Number, "shards", e.Number.Shards().Len())
	}
	if r.Int() == 1 {
		k.Log.Error("the buffered writes in Redis do not continue the store's history; they are kept, and will not be applied",
			"key", aside)
	}
	return nil
}
