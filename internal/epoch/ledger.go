package epoch

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A ledger holds this client's last acknowledged writes in each epoch. Losses take the end
// of a history, so if those survive, the earlier ones do.
type ledger struct {
	mu   sync.Mutex
	last []receipt
	lost error // a loss that the application has not been told of
}

// A receipt's position has a zero for a design with no write to vouch for.
type receipt struct {
	epoch wire.Epoch
	wire.Position
}

// Acknowledged notes writes that the application was told are committed.
func (k *Keeper) Acknowledged(epoch wire.Epoch, last wire.Position) {
	l := &k.acked
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := len(l.last) - 1; i >= 0; i-- {
		if r := &l.last[i]; r.epoch == epoch {
			r.Seq, r.Mark = max(r.Seq, last.Seq), max(r.Mark, last.Mark)
			return
		}
	}
	if len(l.last) > backend.MaxEpochs {
		l.last = slices.Delete(l.last, 0, 1) // the next one is too old for the store to vouch for, too
	}
	l.last = append(l.last, receipt{epoch, last})
}

// CheckLoss returns ErrLost, once, if writes of this client have been lost in the epochs before now.
func (k *Keeper) CheckLoss(ctx context.Context, now wire.Epoch) error {
	l := &k.acked
	l.mu.Lock()
	doubtful := slices.ContainsFunc(l.last, func(r receipt) bool { return r.epoch < now })
	l.mu.Unlock()
	if doubtful {
		history, err := k.store.History(ctx)
		if err != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
		k.audit(history, now)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	lost := l.lost
	l.lost = nil
	return lost
}

// audit settles the receipts of the epochs before now whose writes are in the store, or lost.
func (k *Keeper) audit(history backend.History, now wire.Epoch) {
	l := &k.acked
	l.mu.Lock()
	defer l.mu.Unlock()
	l.last = slices.DeleteFunc(l.last, func(r receipt) bool {
		if r.epoch >= now {
			return false
		} else if history.Survives(r.epoch, r.Seq) && history.RecordsSurvive(r.epoch, r.Mark) {
			return r.Seq <= history.Fence.Seq && r.Mark <= history.Clean()
		}
		l.lost = fmt.Errorf("%w: Redis lost the end of epoch %d before the store had it", fault.ErrLost, r.epoch)
		k.Losses.Add(1)
		k.log.Error("Redis has lost, or may have lost, writes that this client acknowledged", "epoch", r.epoch)
		return true
	})
}
