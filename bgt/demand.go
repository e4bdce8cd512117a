package bgt

import (
	"context"
	_ "embed"
	"errors"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

//go:embed backlog.lua
var backlogLua string

var backlogScript = cache.NewScript(PendingLua, backlogLua)

// A Backlog is what Redis has buffered.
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
}

// Backlog looks at the writes of both designs.
func (a *Applier) Backlog(ctx context.Context, epoch wire.Epoch) (b Backlog, err error) {
	r, err := a.Redis.Run(ctx, backlogScript, epoch, nil)
	if err != nil {
		return b, err
	}
	b.Last.Seq, b.Sessions, b.Last.Mark, b.Records = r.Seq(), r.Int(), r.Mark(), r.Int()
	if b.Bytes, b.Age, b.Recalled = r.Int(), time.Duration(r.Int())*time.Millisecond, r.Int(); b.Sessions == 0 {
		b.Last.Seq = 0
	}
	b.Applied, b.Owner = r.Int(), r.Text()
	return b, nil
}

// Recalled returns that field of the backlog.
func (a *Applier) Recalled(ctx context.Context, epoch wire.Epoch) (int64, error) {
	b, err := a.Backlog(ctx, epoch)
	return b.Recalled, err
}

// Drain is CatchUp for all that was acknowledged before the call.
func (a *Applier) Drain(ctx context.Context, epoch wire.Epoch) error {
	b, err := a.Backlog(ctx, epoch)
	if err != nil {
		return err
	}
	return a.CatchUp(ctx, epoch, b.Last)
}

// CatchUp returns once the writes up to a position are in the store, or rejected. It takes the
// work from other processes, which may be dead or frozen, instead of waiting.
func (a *Applier) CatchUp(ctx context.Context, epoch wire.Epoch, last wire.Position) error {
	// A record that is refused is left to the next generation. After this many, each with the
	// queue applied first, it has got in or been rejected.
	for range maxTries + 1 {
		if err := a.applySessions(ctx, epoch, last.Seq); err != nil {
			return err
		}
		if carried, err := a.applyRecords(ctx, epoch, last.Mark); !carried {
			return err
		}
		now, err := a.Backlog(ctx, epoch)
		if err != nil {
			return err
		}
		last = now.Last
	}
	return nil
}

// settleRecords gives the pending per-record writes their tries, without waiting for the queue.
func (a *Applier) settleRecords(ctx context.Context, epoch wire.Epoch) error {
	for range maxTries - 1 {
		now, err := a.Backlog(ctx, epoch)
		if err != nil {
			return err
		}
		if carried, err := a.applyRecords(ctx, epoch, now.Last.Mark); !carried {
			return err
		}
	}
	return nil
}

func (a *Applier) applySessions(ctx context.Context, epoch wire.Epoch, last wire.Seq) error {
	if last == 0 {
		return nil
	}
	return a.insist(ctx, func() (bool, error) {
		step, err := a.step(ctx, epoch, seize, last)
		return step.trimmed >= min(last, step.tail), err
	})
}

// applyRecords goes through the generations up to a mark, and reports whether they left records to the next.
func (a *Applier) applyRecords(ctx context.Context, epoch wire.Epoch, last wire.Mark) (carried bool, err error) {
	if last == 0 {
		return false, nil
	}
	thread, poll := cache.NewToken(), backoff.Backoff{Min: 500 * time.Microsecond, Max: 10 * time.Millisecond}
	err = a.insist(ctx, func() (bool, error) {
		c, err := a.generations.claim(ctx, epoch, thread, look, last)
		if err != nil || c.sealed.Clean >= last || c.dirty+c.left == 0 {
			return true, err
		} else if carried = c.finished() >= last; carried {
			return true, nil
		}
		if c, err = a.recordStep(ctx, epoch, thread, seize, last); err == nil && c.end == 0 && c.theirs > 0 {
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
