package bgt

import (
	"context"
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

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
