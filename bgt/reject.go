package bgt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// maxRejected bounds the rejected table. Past it, a refused write holds up the later ones.
	maxRejected = 100_000
	maxReason   = 2000
)

// checkRoom fails if no more rejections are taken. They always are while an epoch is being joined, as
// nothing can be discarded until it has been.
func (a *Applier) checkRoom(ctx context.Context, epoch wire.Epoch, refusal error) error {
	if a.Epochs.Current() != epoch {
		return nil
	}
	n, err := a.Store.CountRejections(ctx)
	if err == nil && n >= maxRejected {
		err = fmt.Errorf("%d rejected writes are waiting to be retried or discarded, so no more are taken; the next: %s", n, refusal.Error())
	}
	return err
}

// reasonFor returns what to keep of a refusal.
func reasonFor(refusal error) string {
	reason := refusal.Error()
	return strings.ReplaceAll(strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "?"), "\x00", "?")
}

func writes(s wire.Session) bool {
	return s.Damaged || slices.ContainsFunc(s.Changes, func(c wire.Change) bool { return c.Op.Stored() })
}

// blame finds the first of some sessions that the store refuses. The fences cannot stop among them,
// so it halves them in transactions that it rolls back.
func (a *Applier) blame(ctx context.Context, b *batch, sessions []wire.Session, refusal error) error {
	// A repair that has begun has to end, or nothing could be discarded to make room.
	if !b.taint.begun {
		if err := a.checkRoom(ctx, b.epoch, refusal); err != nil {
			return err
		}
	}
	suspects, _ := b.taint.clone().sift(sessions)
	suspects = slices.DeleteFunc(suspects, func(s wire.Session) bool { return !writes(s) })
	trial := b.guard(sessions, nil)
	trial.Trial = true
	taken, refused := 0, len(suspects)
	for refused-taken > 1 {
		n := (taken + refused) / 2
		switch err := Write(ctx, a.Store, a.Tables, trial, suspects[:n]); {
		case err == nil:
			taken = n
		case errors.Is(err, backend.ErrRefused):
			refused, refusal = n, err
		default:
			return err
		}
	}
	b.taint.refused[nameOf(&suspects[refused-1])] = reasonFor(refusal)
	return nil
}
