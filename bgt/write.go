package bgt

import (
	"context"
	"errors"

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

// commit gets a batch into the store, but for the sessions that it has to reject. merged is the
// batch's statements, if they could be made. It returns how many sessions the fence has passed,
// by this call or by another's.
func (a *Applier) commit(ctx context.Context, b *batch, sessions []wire.Session, merged []backend.Statement) (done int, err error) {
	var suspect wire.Seq
	for size := len(sessions); done < len(sessions); merged = nil {
		part := sessions[done:min(done+size, len(sessions))]
		advance := backend.Advance{From: backend.Fence{Epoch: b.epoch, Seq: part[0].Seq - 1}, To: part[len(part)-1].Seq, Rejected: b.rejected}
		if merged != nil && len(part) > 1 && len(b.condemned) == 0 {
			err = a.Store.Apply(ctx, advance, merged)
		} else {
			err = a.writeSparing(ctx, b, advance, part)
		}

		switch lone := len(part) == 1; {
		case !errors.Is(err, backend.ErrRefused) || !lone:
		case suspect != advance.To: // it may only be ahead of a row of a per-record table
			if suspect, err = advance.To, a.settleRecords(ctx, b.epoch); err == nil {
				continue
			}
		default:
			err = a.reject(ctx, b, advance, part[0], err)
		}

		switch {
		case err == nil:
			done, size, b.won = done+len(part), min(2*size, len(sessions)), true
		case errors.Is(err, backend.ErrFenced):
			passed, err := a.followFence(ctx, b, advance)
			if err != nil {
				return done, err
			}
			done = min(done+passed, len(sessions))
		case errors.Is(err, backend.ErrRefused) && len(part) > 1: // halve it until the session at fault stands alone
			size = (len(part) + 1) / 2
		default:
			a.Tables.Forget()
			return done, err
		}
	}
	return done, nil
}

// followFence returns how many sessions a rival has passed, and catches up with any that it rejected.
func (a *Applier) followFence(ctx context.Context, b *batch, tried backend.Advance) (passed int, err error) {
	history, err := a.Store.History(ctx)
	switch {
	case err != nil:
		return 0, err
	case history.Fence.Epoch != b.epoch:
		return 0, fault.ErrEpoch
	case history.Fence.Seq < tried.From.Seq, history.Rejected < tried.Rejected:
		return 0, a.Epochs.End(ctx, b.epoch) // the store has gone back in time
	case history.Rejected > tried.Rejected:
		err = a.quarantine(ctx, b, history.Rejected)
	}
	return int(history.Fence.Seq - tried.From.Seq), err
}
