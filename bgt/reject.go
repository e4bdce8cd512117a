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

// reasonFor returns what to keep of a refusal, if there is room for another rejection.
func (a *Applier) reasonFor(ctx context.Context, refusal error) (string, error) {
	n, err := a.Store.CountRejections(ctx)
	if err == nil && n >= maxRejected {
		err = fmt.Errorf("%d rejected writes are waiting to be retried or discarded, so no more are taken; the next: %s", n, refusal.Error())
	}
	reason := refusal.Error()
	return strings.ReplaceAll(strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "?"), "\x00", "?"), err
}

func writes(s wire.Session) bool {
	return s.Damaged || slices.ContainsFunc(s.Changes, func(c wire.Change) bool { return c.Op.Stored() })
}

// blame finds the first of some sessions that the store refuses. The fences cannot stop among them,
// so it halves them in transactions that it rolls back.
func (a *Applier) blame(ctx context.Context, b *batch, sessions []wire.Session, refusal error) error {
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
	reason, err := a.reasonFor(ctx, refusal)
	if err == nil {
		b.taint.refused[nameOf(&suspects[refused-1])] = reason
	}
	return err
}
