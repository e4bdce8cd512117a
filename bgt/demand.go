package bgt

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

//go:embed backlog.lua
var backlogLua string

var backlogScript = cache.NewScript(PendingLua, backlogLua)

// A Backlog is what a shard has buffered.
type Backlog struct {
	// Last has the last session and the last mark, each zero if nothing up to it is pending.
	Last wire.Position
	// Sessions and Records count what is not known to be in the store.
	Sessions, Records int64
	Bytes             int64
	Age               time.Duration
	// Recalled is the clock when entries were last dropped because they showed rejected writes.
	Recalled int64
	// Applied counts the sessions and records that have left it.
	Applied int64
	// Owner is the process that owns the queue, if any does.
	Owner string

	through wire.Seq  // the last session that has left it
	clock   int64     // Redis's time, in milliseconds
	carried wire.Mark // no refused write that is still pending is older; 0 if there is none
}

// Backlog looks at the writes of both designs.
func (a *Applier) Backlog(ctx context.Context, epoch wire.Epoch, at shard.ID) (b Backlog, err error) {
	r, err := a.Redis.Of(at).Run(ctx, backlogScript, epoch, nil)
	if err != nil {
		return b, err
	}
	b.Last.Seq, b.Sessions, b.Last.Mark, b.Records = r.Seq(), r.Int(), r.Mark(), r.Int()
	b.through = b.Last.Seq - wire.Seq(b.Sessions)
	if b.Bytes, b.Age, b.Recalled = r.Int(), time.Duration(r.Int())*time.Millisecond, r.Int(); b.Sessions == 0 {
		b.Last.Seq = 0
	}
	b.Applied, b.Owner, b.clock, b.carried = r.Int(), r.Text(), r.Int(), r.Mark()
	return b, nil
}

// Backlogs has a Backlog for each shard.
type Backlogs []Backlog

// Backlogs looks at every shard.
func (a *Applier) Backlogs(ctx context.Context, epoch wire.Epoch) (Backlogs, error) {
	all := make(Backlogs, epoch.Shards().Len())
	return all, epoch.Shards().Each(func(at shard.ID) (err error) {
		all[at], err = a.Backlog(ctx, epoch, at)
		return err
	})
}

// last returns where each shard's pending writes end.
func (all Backlogs) last() []wire.Position {
	last := make([]wire.Position, len(all))
	for i, b := range all {
		last[i] = b.Last
	}
	return last
}

// carry reports whether a refused write from up to the positions may still be pending.
func (all Backlogs) carry(last []wire.Position) bool {
	for i, p := range last {
		if all[i].carried != 0 && all[i].carried <= p.Mark {
			return true
		}
	}
	return false
}

// Total adds the counts and sizes up, and has the greatest Age and Recalled.
func (all Backlogs) Total() (t Backlog) {
	for _, b := range all {
		t.Sessions, t.Records, t.Bytes = t.Sessions+b.Sessions, t.Records+b.Records, t.Bytes+b.Bytes
		t.Age, t.Recalled = max(t.Age, b.Age), max(t.Recalled, b.Recalled)
	}
	return t
}

// Drain is catchUp for all that was acknowledged before the call.
func (a *Applier) Drain(ctx context.Context, epoch wire.Epoch) error {
	all, err := a.Backlogs(ctx, epoch)
	if err != nil {
		return err
	}
	return a.DrainFrom(ctx, epoch, all)
}

// DrainFrom is Drain for a caller who has just looked.
func (a *Applier) DrainFrom(ctx context.Context, epoch wire.Epoch, all Backlogs) error {
	err := a.catchUp(ctx, epoch, all.last())
	if err != nil || len(all) == 1 || all.Total().Sessions == 0 {
		return err
	}
	// A session across shards adds its per-record writes only as it is finished.
	if all, err = a.Backlogs(ctx, epoch); err != nil {
		return err
	}
	last := all.last()
	for i := range last {
		last[i].Seq = 0
	}
	return a.catchUp(ctx, epoch, last)
}

// CatchUpIn is catchUp for one shard.
func (a *Applier) CatchUpIn(ctx context.Context, epoch wire.Epoch, at shard.ID, last wire.Position) error {
	if last == (wire.Position{}) {
		return nil
	}
	return a.catchUp(ctx, epoch, append(make([]wire.Position, at), last))
}

// catchUp returns once each shard's writes up to a position are in the store, or rejected. It takes
// the work from other processes, which may be dead or frozen, instead of waiting.
func (a *Applier) catchUp(ctx context.Context, epoch wire.Epoch, last []wire.Position) error {
	// A record that is refused is left to the next generation. It gets in or is rejected after a few,
	// each with the rest of the backlog applied first.
	for wanted := last; ; {
		if err := a.eachShard(last, func(at shard.ID) error { return a.applySessions(ctx, epoch, at, last[at].Seq) }); err != nil {
			return err
		}
		if carried, err := a.applyAllRecords(ctx, epoch, last); !carried || err != nil {
			return err
		}
		now, err := a.Backlogs(ctx, epoch)
		if err != nil || !now.carry(wanted) {
			return err
		}
		last = now.last()
	}
}

// eachShard runs fn for the shards that have something pending, as many at once as there are threads.
func (a *Applier) eachShard(last []wire.Position, fn func(shard.ID) error) error {
	var pending shard.Set
	for i, p := range last {
		if p != (wire.Position{}) {
			pending |= shard.ID(i).Set()
		}
	}
	slots := make(chan struct{}, a.workers.Load())
	return pending.Each(func(at shard.ID) error {
		slots <- struct{}{}
		defer func() { <-slots }()
		return fn(at)
	})
}

func (a *Applier) applyAllRecords(ctx context.Context, epoch wire.Epoch, last []wire.Position) (carried bool, err error) {
	var each [shard.Max]bool
	err = a.eachShard(last, func(at shard.ID) (err error) {
		each[at], err = a.applyRecords(ctx, epoch, at, last[at].Mark)
		return err
	})
	return cmp.Or(each[:]...), err
}

// settleRecords tries the pending per-record writes a few times, without waiting for the queues.
func (a *Applier) settleRecords(ctx context.Context, epoch wire.Epoch) error {
	for range maxTries - 1 {
		now, err := a.Backlogs(ctx, epoch)
		if err != nil {
			return err
		}
		if carried, err := a.applyAllRecords(ctx, epoch, now.last()); !carried || err != nil {
			return err
		}
	}
	return nil
}

func (a *Applier) applySessions(ctx context.Context, epoch wire.Epoch, at shard.ID, last wire.Seq) error {
	if last == 0 {
		return nil
	}
	return a.insist(ctx, func() (bool, error) {
		step, err := a.step(ctx, epoch, at, seize, last)
		return step.trimmed >= min(last, step.tail), err
	})
}

// applyRecords goes through the generations up to a mark, and reports whether they left records to the next.
func (a *Applier) applyRecords(ctx context.Context, epoch wire.Epoch, at shard.ID, last wire.Mark) (carried bool, err error) {
	if last == 0 {
		return false, nil
	}
	thread, poll := cache.NewToken(), backoff.Backoff{Min: 500 * time.Microsecond, Max: 10 * time.Millisecond}
	err = a.insist(ctx, func() (bool, error) {
		c, err := a.generations(at).claim(ctx, epoch, thread, look, last)
		if err != nil || c.sealed.Clean >= last || c.dirty+c.left == 0 {
			return true, err
		} else if carried = c.finished() >= last; carried {
			return true, nil
		}
		if c, err = a.recordStep(ctx, epoch, at, thread, seize, last); err == nil && c.end == 0 && c.theirs > 0 {
			err = poll.Wait(ctx) // threads of this process have the rest
		}
		return false, err
	})
	return carried, err
}

// insist repeats a step until it reports that it is done, and rides out a short outage.
func (a *Applier) insist(ctx context.Context, step func() (done bool, err error)) error {
	const maxOutages = 3
	pause := backoff.Backoff{Min: 10 * time.Millisecond, Max: time.Second}
	giveUp, outages := time.Now().Add(a.Timeout), 0
	for {
		done, err := step()
		switch {
		case err == nil && done:
			return nil
		case err == nil:
			giveUp, outages = time.Now().Add(a.Timeout), 0
			continue
		case errors.Is(err, fault.ErrEpoch), errors.Is(err, fault.ErrClosed):
			return err
		case !errors.Is(err, backend.ErrContended) && !errors.Is(err, errBefore):
			outages++
		}
		if outages == maxOutages || errors.Is(err, fault.ErrUnavailable) || time.Now().After(giveUp) || pause.Wait(ctx) != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
	}
}
