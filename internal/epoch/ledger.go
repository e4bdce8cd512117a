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

// CheckLoss returns ErrLost, once, for each loss of this client's writes in the
// epochs before now.
func (k *Keeper) CheckLoss(ctx context.Context, now wire.Epoch) error {
	l := &k.acked
	l.mu.Lock()
	doubtful := slices.DeleteFunc(slices.Clone(l.last), func(r receipt) bool { return r.epoch >= now })
	l.mu.Unlock()
	if len(doubtful) == 0 {
		return nil
	}
	history, err := k.store.History(ctx)
	if err != nil {
		return fault.Unavailable(ctx, "the store", err)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	var lost error
	for _, r := range doubtful {
		survives := history.Survives(r.epoch, r.Seq) && history.RecordsSurvive(r.epoch, r.Mark)
		if !survives {
			lost = fmt.Errorf("%w: Redis lost the end of epoch %d before the store had it", fault.ErrLost, r.epoch)
		}
		if !survives || r.Seq <= history.Fence.Seq && r.Mark <= history.Clean() {
			l.last = slices.DeleteFunc(l.last, func(other receipt) bool { return other == r })
		}
	}
	return lost
}
