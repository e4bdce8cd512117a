package bgt

import (
	"context"
	"errors"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// maxPasses bounds how often a caller goes back to writes that were refused, but may only
// have been waiting for a row of the other design or of another partition.
const maxPasses = 16

// A Backlog is what Redis has buffered.
type Backlog struct {
	// Last has the last session and the last mark, each zero if nothing up to it is pending.
	Last wire.Position
	// Sessions and Records count what is not known to be in the store.
	Sessions, Records int64
}

// Backlog looks at the writes of both designs.
func (a *Applier) Backlog(ctx context.Context, epoch wire.Epoch) (b Backlog, err error) {
	e, err := a.queue.claim(ctx, epoch, look)
	if err != nil {
		return b, err
	}
	c, err := a.generations.claim(ctx, epoch, "", look, 0)
	if b.Sessions = int64(e.tail - e.trimmed); b.Sessions > 0 {
		b.Last.Seq = e.tail
	}
	if b.Records = c.dirty + c.left; b.Records > 0 {
		b.Last.Mark = c.mark
	}
	return b, err
}

// Drain returns once the store has all that was acknowledged before the call.
func (a *Applier) Drain(ctx context.Context, epoch wire.Epoch) error {
	b, err := a.Backlog(ctx, epoch)
	if err != nil {
		return err
	}
	return a.CatchUp(ctx, epoch, b.Last)
}

// CatchUp returns once the store has the writes up to a position. It takes the work from
// other processes, which may be dead or frozen, instead of waiting.
func (a *Applier) CatchUp(ctx context.Context, epoch wire.Epoch, last wire.Position) error {
	if last == (wire.Position{}) {
		return nil
	}
	var before Backlog
	for pass := 1; ; pass++ {
		refusal := a.applySessions(ctx, epoch, last.Seq)
		if refusal != nil && !errors.Is(refusal, fault.ErrRejected) {
			return refusal
		}
		if err := a.applyRecords(ctx, epoch, last.Mark); errors.Is(err, fault.ErrRejected) {
			refusal = errors.Join(refusal, err)
		} else if err != nil || refusal == nil {
			return err
		}
		now, err := a.Backlog(ctx, epoch)
		if err != nil {
			return err
		}
		if last.Mark == 0 && now.Records == 0 || pass == maxPasses || pass > 1 && now.Sessions >= before.Sessions && now.Records >= before.Records {
			return refusal
		}
		before, last.Mark = now, now.Last.Mark
	}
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

func (a *Applier) applyRecords(ctx context.Context, epoch wire.Epoch, last wire.Mark) error {
	if last == 0 {
		return nil
	}
	thread, poll := cache.NewToken(), backoff.Backoff{Min: 500 * time.Microsecond, Max: 10 * time.Millisecond}
	return a.insist(ctx, func() (bool, error) {
		switch c, err := a.generations.claim(ctx, epoch, thread, look, last); {
		case err != nil, c.sealed.Clean >= last, c.dirty+c.left == 0:
			return true, err
		case c.finished() >= last:
			return true, c.refused()
		}
		c, err := a.recordStep(ctx, epoch, thread, seize, last)
		if err == nil && c.end == 0 && c.theirs > 0 { // threads of this process have the rest
			err = poll.Wait(ctx)
		}
		return false, err
	})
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
		case errors.Is(err, fault.ErrEpoch), errors.Is(err, fault.ErrRejected), errors.Is(err, fault.ErrClosed):
			return err
		case !errors.Is(err, backend.ErrContended) && !errors.Is(err, errBefore):
			outages++
		}
		if outages == maxOutages || errors.Is(err, fault.ErrUnavailable) || time.Now().After(giveUp) || pause.Wait(ctx) != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
	}
}
