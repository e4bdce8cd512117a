package bgt

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Write applies sessions in one transaction. If the store refuses them merged, it gets them again
// as they were written, before they are blamed.
func Write(ctx context.Context, store backend.Conn, tables *catalog.Catalog, guard backend.Guard, sessions []wire.Session) error {
	err := writeMerged(ctx, store, tables, guard, sessions)
	if !errors.Is(err, backend.ErrRefused) {
		return err
	}
	tables.Forget() // the writer may have known a newer schema
	statements, err := unmerged(ctx, tables, sessions)
	if err != nil {
		return err
	}
	return store.Apply(ctx, guard, statements)
}

func writeMerged(ctx context.Context, store backend.Conn, tables *catalog.Catalog, guard backend.Guard, sessions []wire.Session) error {
	statements, err := merge(ctx, tables, sessions)
	if err != nil {
		return err
	}
	return store.Apply(ctx, guard, statements)
}

// commit gets a batch's sessions into the store, and moves its windows' fences as it goes, also
// where that is another's work. merged is their statements, if those could be made.
func (a *Applier) commit(ctx context.Context, b *batch, sessions []wire.Session, merged []backend.Statement) (err error) {
	if slices.ContainsFunc(sessions, isLost) && b.taint == nil {
		// That is also how it looks while another process is trimming what it has applied.
		if sessions, err = a.followFences(ctx, b, sessions); err != nil {
			return err
		} else if merged = nil; slices.ContainsFunc(sessions, isLost) {
			return errRepair
		}
	}
	size, suspect := len(sessions), 0
	if b.taint != nil {
		size = 1 // what needs repair is most likely the first
	}
	for ; len(sessions) > 0; merged = nil {
		part, lone := prefix(sessions, size)
		if merged != nil && !lone {
			err = b.advance(part, nil, func(g backend.Guard) error { return a.Store.Apply(ctx, g, merged) })
		} else {
			err = a.write(ctx, b, part, lone)
		}

		switch refused := errors.Is(err, backend.ErrRefused); {
		case err == nil:
			sessions, size, b.won = sessions[len(part):], 2*len(part), true
		case refused && !lone: // halve it until the session at fault stands alone
			size = len(part) / 2
		case refused && suspect != len(sessions): // it may only be ahead of a row of a per-record table
			suspect, err = len(sessions), a.settleRecords(ctx, b.epoch)
		case refused && b.taint != nil:
			err = a.blame(ctx, b, part, err)
		case refused:
			return errRepair
		case errors.Is(err, backend.ErrFenced) && b.taint == nil:
			sessions, err = a.followFences(ctx, b, sessions)
		}
		if err != nil && !errors.Is(err, backend.ErrRefused) {
			a.Tables.Forget()
			return err
		}
	}
	return nil
}

func isLost(s wire.Session) bool { return s.Joint != nil && s.Joint.Lost }

// prefix returns the most sessions, up to size, that the fences can move past; or failing that, the
// fewest. lone says that it cannot be made shorter.
func prefix(sessions []wire.Session, size int) (part []wire.Session, lone bool) {
	least := 1
	for least < len(sessions) && sessions[least-1].Knotted {
		least++
	}
	n := min(size, len(sessions))
	for n > least && n < len(sessions) && sessions[n-1].Knotted {
		n--
	}
	return sessions[:max(n, least)], n <= least
}

// write applies the next sessions of a batch.
func (a *Applier) write(ctx context.Context, b *batch, sessions []wire.Session, lone bool) error {
	write := writeMerged
	if lone {
		write = Write
	}
	if b.taint == nil {
		return b.advance(sessions, nil, func(g backend.Guard) error { return write(ctx, a.Store, a.Tables, g, sessions) })
	}
	next := b.taint.clone()
	kept, rejections := next.sift(sessions)
	err := b.advance(sessions, &verdicts{rejections, next.tally}, func(g backend.Guard) error { return write(ctx, a.Store, a.Tables, g, kept) })
	if err == nil {
		next.fresh = append(next.fresh, rejections...)
		if *b.taint = *next; len(rejections) > 0 {
			b.taint.begun = true
			failpoint.Hit(failpoint.AfterReject)
		}
	} else if !slices.ContainsFunc(kept, writes) {
		err = fault.Unclassified(err, backend.ErrRefused)
	}
	return err
}

// verdicts are the rejections of one transaction, and the tally of the last.
type verdicts struct {
	rejections []backend.Rejection
	tally      backend.Tally
}

// guard returns the guard that moves the fences past the next sessions of a batch.
func (b *batch) guard(sessions []wire.Session, v *verdicts) (joint backend.Joint) {
	var to [shard.Max]wire.Seq
	for i := range sessions {
		for p := range places(&sessions[i]) {
			to[p.Shard] = max(to[p.Shard], p.Seq)
		}
	}
	for at := range b.shards.All() {
		if w := b.windows[at]; to[at] > 0 {
			move := backend.Advance{Shard: at, From: backend.Fence{Epoch: b.epoch, Seq: w.fence}, To: to[at], Rejected: w.rejected}
			if v != nil && len(v.rejections) > 0 {
				if move.Rejects = v.tally; len(joint.Guards) == 0 {
					move.Rejections = v.rejections
				}
			}
			joint.Guards = append(joint.Guards, move)
		}
	}
	return joint
}

// advance runs the transaction for the next sessions of a batch, and follows it with the windows.
func (b *batch) advance(sessions []wire.Session, v *verdicts, run func(backend.Guard) error) error {
	joint := b.guard(sessions, v)
	if err := run(joint); err != nil {
		return err
	}
	for _, g := range joint.Guards {
		if move, ok := g.(backend.Advance); ok {
			w := b.windows[move.Shard]
			w.fence, w.rejected = move.To, max(w.rejected, move.Rejects)
		}
	}
	return nil
}

// places yields where a session is in the queues.
func places(s *wire.Session) func(yield func(wire.Place) bool) {
	return func(yield func(wire.Place) bool) {
		if s.Joint == nil {
			yield(wire.Place{Shard: s.Shard, Seq: s.Seq})
			return
		}
		slices.Values(s.Joint.Places)(yield)
	}
}

// followFences moves a batch to where a rival has left the store, and returns the sessions that are left.
func (a *Applier) followFences(ctx context.Context, b *batch, sessions []wire.Session) ([]wire.Session, error) {
	// The fences are read in turn, so the rival may have moved one past a session since it was read. That
	// session would stay in its queue, and a miss would lay it over later writes.
	for moved := true; moved; moved = moved && slices.ContainsFunc(sessions, b.straddles) {
		moved = false
		for at := range b.shards.All() {
			w := b.windows[at]
			history, err := a.history(ctx, b.epoch, at, w.fence, w.rejected)
			if err != nil {
				return nil, err
			} else if history.Rejected > w.rejected {
				return nil, errRepair
			}
			w.fence, moved = history.Fence.Seq, moved || history.Fence.Seq > w.fence
		}
	}
	return slices.DeleteFunc(slices.Clone(sessions), func(s wire.Session) bool {
		passed, _ := b.sides(&s)
		return passed
	}), nil
}

// sides reports whether the fences have passed any of a session's places, and whether any is left.
func (b *batch) sides(s *wire.Session) (passed, left bool) {
	for p := range places(s) {
		fence := b.windows[p.Shard].fence
		passed, left = passed || p.Seq <= fence, left || p.Seq > fence
	}
	return passed, left
}

func (b *batch) straddles(s wire.Session) bool {
	passed, left := b.sides(&s)
	return passed && left
}

// history reads a shard's, in which the store is known to have reached a session and a rejection.
func (a *Applier) history(ctx context.Context, epoch wire.Epoch, at shard.ID, reached wire.Seq, rejected backend.Tally) (backend.History, error) {
	history, err := a.Store.History(ctx, at)
	switch {
	case err != nil:
	case history.Fence.Epoch != epoch:
		err = fault.ErrEpoch
	case history.Fence.Seq < reached, history.Rejected < rejected:
		err = a.Epochs.End(ctx, epoch) // the store has gone back in time
	}
	return history, err
}
