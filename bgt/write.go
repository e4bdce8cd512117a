package bgt

import (
	"context"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// Write applies sessions in one transaction. If the store refuses a lone session
// merged, it gets it again as it was written, before the session is blamed.
func Write(ctx context.Context, store backend.Conn, tables *catalog.Catalog, guard backend.Guard, sessions []wire.Session) error {
	statements, err := merge(ctx, tables, sessions)
	if err == nil {
		err = store.Apply(ctx, guard, statements)
	}
	if !errors.Is(err, backend.ErrRefused) || len(sessions) > 1 {
		return err
	}
	tables.Forget() // the writer may have known a newer schema
	if statements, err = unmerged(ctx, tables, sessions); err != nil {
		return err
	}
	return store.Apply(ctx, guard, statements)
}

// commit gets a batch into the store, or as much of its front as the store takes.
// merged is the batch's statements, if they could be made. It returns how many
// sessions the store now has, by this call or by another's.
func (a *Applier) commit(ctx context.Context, epoch wire.Epoch, sessions []wire.Session, merged []backend.Statement) (done int, err error) {
	for size := len(sessions); done < len(sessions); merged = nil {
		part := sessions[done:min(done+size, len(sessions))]
		from := backend.Fence{Epoch: epoch, Seq: part[0].Seq - 1}
		advance := backend.Advance{From: from, To: part[len(part)-1].Seq}
		if merged != nil && len(part) > 1 {
			err = a.Store.Apply(ctx, advance, merged)
		} else {
			err = Write(ctx, a.Store, a.Tables, advance, part)
		}

		switch {
		case err == nil:
			done, size = done+len(part), min(2*size, len(sessions))
		case errors.Is(err, backend.ErrFenced):
			history, err := a.Store.History(ctx)
			if err != nil {
				return done, err
			}
			if history.Fence.Epoch != epoch || history.Fence.Seq <= from.Seq {
				return done, fault.ErrEpoch
			}
			done = min(done+int(history.Fence.Seq-from.Seq), len(sessions))
		case !errors.Is(err, backend.ErrRefused):
			a.Tables.Forget()
			return done, err
		case len(part) > 1: // halve it until the session at fault stands alone
			size = (len(part) + 1) / 2
		default:
			return done, refusal(part[0].Seq, err)
		}
	}
	return done, nil
}

func refusal(seq wire.Seq, cause error) error {
	return fmt.Errorf("%w: session %d and those after it are kept in Redis until the cause is removed: %w", fault.ErrRejected, seq, cause)
}
