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

// A ledger holds this client's last acknowledged session in each epoch. Losses
// take the end of a queue, so if that session survives, the earlier ones do.
type ledger struct {
	mu   sync.Mutex
	last []backend.Fence
}

// Acknowledged notes a session that the application was told is committed.
func (k *Keeper) Acknowledged(epoch wire.Epoch, seq wire.Seq) {
	l := &k.acked
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := len(l.last) - 1; i >= 0; i-- {
		if l.last[i].Epoch == epoch {
			l.last[i].Seq = max(l.last[i].Seq, seq)
			return
		}
	}
	if len(l.last) > backend.MaxEpochs {
		l.last = slices.Delete(l.last, 0, 1) // the next one is too old for the store to vouch for, too
	}
	l.last = append(l.last, backend.Fence{Epoch: epoch, Seq: seq})
}

// CheckLoss returns ErrLost, once, for each loss of this client's sessions in the
// epochs before now.
func (k *Keeper) CheckLoss(ctx context.Context, now wire.Epoch) error {
	l := &k.acked
	l.mu.Lock()
	doubtful := slices.DeleteFunc(slices.Clone(l.last), func(f backend.Fence) bool { return f.Epoch >= now })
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
	for _, f := range doubtful {
		survives := history.Survives(f.Epoch, f.Seq)
		if !survives {
			lost = fmt.Errorf("%w: Redis lost the end of epoch %d before the store had it", fault.ErrLost, f.Epoch)
		}
		if !survives || f.Seq <= history.Fence.Seq {
			l.last = slices.DeleteFunc(l.last, func(g backend.Fence) bool { return g == f })
		}
	}
	return lost
}
