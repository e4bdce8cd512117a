package epoch

import (
	"log/slog"
	"testing"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
)

func TestAnOlderHistoryDoesNotUndoALoss(t *testing.T) {
	k := NewKeeper(Env{Log: slog.New(slog.DiscardHandler)})
	k.Acknowledged(1, 0, wire.Position{Seq: 5})
	older := backend.History{Fence: backend.Fence{Epoch: 2}, Epochs: []backend.Epoch{{Number: 1}, {Number: 2, After: 5}}}
	newer := backend.History{Fence: backend.Fence{Epoch: 3}, Epochs: append(older.Epochs, backend.Epoch{Number: 3, After: 4})}
	k.audit(0, newer, 3)
	k.audit(0, older, 2)
	if len(k.acked.lost[0]) != 1 || len(k.acked.last[0]) != 0 {
		t.Fatalf("%v is lost, and %v is not", k.acked.lost[0], k.acked.last[0])
	}
}

func TestPartitionsOfALaterEpochVouchForNothing(t *testing.T) {
	k := NewKeeper(Env{Log: slog.New(slog.DiscardHandler)})
	k.Acknowledged(1, 0, wire.Position{Mark: 5})
	h := backend.History{
		Fence: backend.Fence{Epoch: 2}, Epochs: []backend.Epoch{{Number: 1}, {Number: 2, Records: 5}},
		Partitions: []backend.Progress{{Generation: backend.Generation{ID: 9, Records: 1}, Done: 1, Epoch: 3}},
	}
	k.audit(0, h, 2)
	h.Fence.Epoch, h.Epochs = 3, append(h.Epochs, backend.Epoch{Number: 3})
	if k.audit(0, h, 3); len(k.acked.lost[0]) != 1 {
		t.Fatalf("%v is lost", k.acked.lost[0])
	}
}
