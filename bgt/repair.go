package bgt

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"math"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A session that the store refuses, or of which Redis has lost a part, takes a repair:
//
//  1. Commits are halted.
//  2. The queues are applied to their ends. That session and those that depend on it go to the
//     rejected table instead, and the fences' rows note that, so that no ordinary batch passes.
//  3. The entries that they touched are dropped, provided that no session has come since.
//  4. The queues are trimmed, and Redis takes the fences' notes.
//
// Until then the queues and the rejected table show what is tainted, so anyone can begin again. If the
// store fails after a rejection, step 3 is taken all the same, and a miss on a row with pending writes
// has to finish the repair.

var (
	//go:embed cleanse.lua
	cleanseLua string

	cleanseScript = lease.NewScript(local.AnnounceLua, recallLua, epoch.CleansingLua, cleanseLua)
)

var errRepair = errors.New("the queues need a repair")

// A repairer is one attempt at a repair.
type repairer struct {
	*Applier
	epoch wire.Epoch
	taint *taint
	// By shard: where the store is, its last rejection there, and what the trim up to there unpins.
	fences   [shard.Max]wire.Seq
	rejected [shard.Max]backend.Tally
	left     [shard.Max]leftovers
	// acted has the last rejection that each shard had acted on when the attempt began.
	acted [shard.Max]backend.Tally
	// foreseeing says that the store has failed, and that it only follows the taint, on from the fences in judged.
	foreseeing bool
	judged     [shard.Max]wire.Seq
}

// repair returns nil when it is done, and also when it has only let another get on with it.
func (a *Applier) repair(ctx context.Context, epoch wire.Epoch) error {
	if !a.repairing.TryAcquire(1) {
		if err := a.repairing.Acquire(ctx, 1); err != nil {
			return err
		}
		a.repairing.Release(1)
		return nil
	}
	defer a.repairing.Release(1)
	defer a.resume(ctx, epoch)
	for {
		// Batches that were under way may move a fence. With commits halted, those soon run out.
		if err := a.attemptRepair(ctx, epoch); errors.Is(err, errTheirs) {
			return nil
		} else if !errors.Is(err, backend.ErrFenced) {
			return err
		}
	}
}

func (a *Applier) attemptRepair(ctx context.Context, epoch wire.Epoch) error {
	r := &repairer{Applier: a, epoch: epoch, taint: newTaint()}
	err := a.whileHalted(ctx, epoch, func() error { return r.recollect(ctx) })
	if err == nil {
		err = r.complete(ctx)
	}
	if err != nil && len(r.taint.fresh) > 0 && !errors.Is(err, backend.ErrFenced) {
		r.foreseeing, r.judged = true, r.fences
		_ = r.complete(ctx) // the next attempt drops those entries in any case
	}
	for _, rejection := range r.taint.fresh {
		a.OnRejected(rejection, 0, 0)
	}
	return err
}

func (r *repairer) complete(ctx context.Context) (err error) {
	for done := false; err == nil && !done; {
		err = r.whileHalted(ctx, r.epoch, func() (err error) {
			done, err = r.proceed(ctx)
			return err
		})
	}
	return err
}

// Repaired returns once no repair is left half done.
func (a *Applier) Repaired(ctx context.Context, epoch wire.Epoch) error {
	for at := range epoch.Shards().All() {
		e, err := a.queue(at).claim(ctx, epoch, look)
		if err != nil {
			return err
		}
		if history, err := a.history(ctx, epoch, at, 0, 0); err != nil {
			return err
		} else if history.Rejected > e.rejected {
			return a.Drain(ctx, epoch)
		}
	}
	return nil
}

// recollect follows the taint through the sessions that the fences have passed already.
func (r *repairer) recollect(ctx context.Context) error {
	var trimmed [shard.Max]wire.Seq
	since := backend.Tally(math.MaxInt64)
	for at := range r.epoch.Shards().All() {
		e, err := r.queue(at).claim(ctx, r.epoch, look)
		if err != nil {
			return err
		}
		history, err := r.history(ctx, r.epoch, at, e.trimmed, e.rejected)
		if err != nil {
			return err
		} else if history.Rejected > e.rejected {
			since, r.taint.begun = min(since, e.rejected), true
		}
		trimmed[at], r.fences[at], r.rejected[at], r.acted[at] = e.trimmed, history.Fence.Seq, history.Rejected, e.rejected
		r.taint.tally, r.taint.cleansed[at] = max(r.taint.tally, history.Rejected), epoch.ParseCleansings(e.cleansed)
	}
	if err := r.countFormerShards(ctx); err != nil {
		return err
	}
	roots, err := r.rootsSince(ctx, since)
	for at := range r.epoch.Shards().All() {
		for after := trimmed[at]; err == nil && after < r.fences[at]; {
			w := window{after: after, fence: r.fences[at]}
			if w.groups, err = r.queue(at).read(ctx, r.epoch, after, min(w.fence, after+wire.Seq(r.config.BatchSize)), maxBatchBytes); len(w.groups) == 0 {
				return cmp.Or(err, r.queue(at).explainGap(ctx, r.epoch, after), backend.ErrFenced)
			}
			w.at, w.sessions, after = at, decode(at, w.groups), w.end()
			for i := range w.sessions[:min(after, w.fence)-w.groups[0].after] {
				r.taint.recollect(&w.sessions[i], roots)
			}
			err = cmp.Or(err, r.passed(ctx, &w))
		}
	}
	return err
}

// countFormerShards keeps new rejections after those of the shards that have been given up.
func (r *repairer) countFormerShards(ctx context.Context) error {
	for at := shard.ID(r.epoch.Shards().Len()); at < shard.Max; at++ {
		history, err := r.Store.History(ctx, at)
		if err != nil || history.Fence.Epoch == 0 {
			return err
		}
		r.taint.tally = max(r.taint.tally, history.Rejected)
	}
	return nil
}

// rootsSince returns, by name, the sessions that were rejected after a tally, each with the one
// that began it.
func (r *repairer) rootsSince(ctx context.Context, since backend.Tally) (map[string]backend.RejectionID, error) {
	roots := map[string]backend.RejectionID{}
	for after, more := backend.SessionID(since+1, ""), since < math.MaxInt64; more; {
		page, err := r.Store.Rejections(ctx, after, backend.MaxLoad)
		if err != nil {
			return nil, err
		}
		for _, rejection := range page {
			after, roots[rejection.ID.Name()] = rejection.ID, rejection.Root()
		}
		more = len(page) == backend.MaxLoad
	}
	return roots, nil
}

// passed removes the mappings to what a window's fence has passed, and remembers the rest for step 4.
func (r *repairer) passed(ctx context.Context, w *window) error {
	groups, sessions := w.applied()
	return r.queue(w.at).unmap(ctx, r.epoch, groups, sessions, &r.left[w.at])
}

// proceed applies the next batch or, if none is left, takes the last two steps.
func (r *repairer) proceed(ctx context.Context) (done bool, err error) {
	open := func(ctx context.Context, at shard.ID) (w window, err error) {
		if w.extent, err = r.queue(at).claim(ctx, r.epoch, seize); err == nil && (w.trimmed > r.fences[at] || w.rejected > r.acted[at]) {
			err = backend.ErrFenced // another has got further, or has finished
		} else if err == nil && w.tail < r.fences[at] {
			err = r.Epochs.End(ctx, r.epoch)
		}
		// If the halt has lapsed after step 3, some of these sessions never saw the taint.
		w.after, w.rejected, r.taint.cleansed[at] = r.fences[at], r.rejected[at], epoch.ParseCleansings(w.cleansed)
		return w, err
	}
	for at := range r.epoch.Shards().All() {
		c := cutter{Applier: r.Applier, epoch: r.epoch, open: open}
		first, err := c.window(ctx, at)
		if err != nil {
			return false, err
		} else if first.after == first.tail {
			continue
		}
		b, err := c.cut(ctx, first, first.tail)
		if err != nil {
			return false, err
		} else if b == nil {
			return false, c.loosen(ctx)
		}
		return false, r.apply(ctx, b)
	}
	return r.conclude(ctx)
}

func (r *repairer) apply(ctx context.Context, b *batch) error {
	b.taint = r.taint
	if r.foreseeing {
		r.taint.sift(b.arrange())
		for at := range b.shards.All() {
			r.fences[at] = b.last[at]
		}
		return nil
	}
	err := r.commit(ctx, b, b.arrange(), nil)
	for at := range b.shards.All() {
		w := b.windows[at]
		r.fences[at], r.rejected[at] = w.fence, w.rejected
		err = cmp.Or(err, r.passed(ctx, w))
	}
	return err
}

func (r *repairer) conclude(ctx context.Context) (done bool, err error) {
	if r.taint.blind {
		return false, r.Epochs.End(ctx, r.epoch) // which drops every entry
	}
	if !r.foreseeing {
		r.judged = r.fences
	}
	for at := range r.epoch.Shards().All() {
		reply, err := r.Redis.Of(at).Run(ctx, cleanseScript, r.epoch, r.taint.touched(at), int64(r.fences[at]), int64(r.judged[at]))
		if err != nil || reply.Int() == 0 {
			return false, err
		}
	}
	if r.foreseeing {
		return true, nil
	}
	return true, r.epoch.Shards().Each(func(at shard.ID) error {
		return r.queue(at).trim(ctx, r.epoch, r.fences[at], r.left[at], r.rejected[at])
	})
}
