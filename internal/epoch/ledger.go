package epoch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A ledger holds this client's last acknowledged writes in each shard and epoch. Losses take the end
// of a history, so if those survive, the earlier ones do.
type ledger struct {
	mu   sync.Mutex
	last [shard.Max][]receipt
	// lost has those that did not survive, until the application is told or a restore brings them back.
	lost [shard.Max][]receipt
	// newest has the latest history that they have been held against.
	newest [shard.Max]backend.History
}

// A receipt's position has a zero for a design with no write to vouch for.
type receipt struct {
	epoch wire.Epoch
	wire.Position
}

// Acknowledged notes writes that the application was told are committed.
func (k *Keeper) Acknowledged(epoch wire.Epoch, at shard.ID, last wire.Position) {
	l := &k.acked
	l.mu.Lock()
	defer l.mu.Unlock()
	receipts := l.last[at]
	for i := len(receipts) - 1; i >= 0; i-- {
		if r := &receipts[i]; r.epoch == epoch {
			r.Seq, r.Mark = max(r.Seq, last.Seq), max(r.Mark, last.Mark)
			return
		}
	}
	if len(receipts) > backend.MaxEpochs {
		receipts = slices.Delete(receipts, 0, 1) // the next one is too old for the store to vouch for, too
	}
	l.last[at] = append(receipts, receipt{epoch, last})
}

// CheckLoss returns ErrLost, once, if writes of this client have been lost in the epochs before now.
func (k *Keeper) CheckLoss(ctx context.Context, now wire.Epoch) error {
	l := &k.acked
	var doubtful shard.Set
	l.mu.Lock()
	for at := range shard.ID(shard.Max) {
		if slices.ContainsFunc(l.last[at], func(r receipt) bool { return r.epoch < now }) {
			doubtful |= at.Set()
		}
	}
	l.mu.Unlock()
	for at := range doubtful.All() {
		history, err := k.Store.History(ctx, at)
		if err != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
		k.audit(at, history, now)
	}
	return l.report()
}

// report returns ErrLost, once, for the losses that are known.
func (l *ledger) report() (lost error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for at, receipts := range l.lost {
		if l.lost[at] = nil; len(receipts) > 0 {
			lost = fmt.Errorf("%w: Redis lost the end of epoch %d before the store had it", fault.ErrLost, receipts[len(receipts)-1].epoch)
		}
	}
	return lost
}

// LastCheck is CheckLoss for a client that is leaving, and may not have followed the store into its epoch.
// If the store does not answer, it goes by what is known.
func (k *Keeper) LastCheck(ctx context.Context) error {
	if history, err := k.Store.History(ctx, 0); err == nil {
		if err := k.CheckLoss(ctx, history.Fence.Epoch); errors.Is(err, fault.ErrLost) {
			return err
		}
	}
	return k.acked.report()
}

func (r receipt) survives(h backend.History) bool {
	return h.Survives(r.epoch, r.Seq) && h.RecordsSurvive(r.epoch, r.Mark)
}

// audit settles the receipts of the epochs before now whose writes are in the store, or lost.
func (k *Keeper) audit(at shard.ID, history backend.History, now wire.Epoch) {
	l := &k.acked
	l.mu.Lock()
	defer l.mu.Unlock()
	if history.Fence.Epoch < l.newest[at].Fence.Epoch {
		history = l.newest[at] // its reader was held up, and it would undo what that has settled
	}
	l.newest[at] = history
	l.lost[at] = slices.DeleteFunc(l.lost[at], func(r receipt) bool {
		if !r.survives(history) {
			return false
		}
		l.last[at] = slices.Insert(l.last[at], 0, r)
		k.Log.Warn("a restore has brought back the writes that this client had lost", "epoch", r.epoch, "shard", at)
		return true
	})
	l.last[at] = slices.DeleteFunc(l.last[at], func(r receipt) bool {
		if r.epoch >= now {
			return false
		} else if r.survives(history) {
			// Partitions are read after the epochs, and a later epoch may have lost the mark and used it again.
			torn := slices.ContainsFunc(history.Partitions, func(p backend.Progress) bool { return p.Epoch > history.Fence.Epoch })
			return !torn && r.Seq <= history.Fence.Seq && r.Mark <= history.Clean()
		}
		if len(l.lost[at]) <= backend.MaxEpochs { // after that, the first is too old to come back
			l.lost[at] = append(l.lost[at], r)
		}
		k.Losses.Add(1)
		k.Log.Error("Redis has lost, or may have lost, writes that this client acknowledged", "epoch", r.epoch, "shard", at)
		return true
	})
}
