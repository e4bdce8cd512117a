package bgt

import (
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/shard"
)

// holdings is which queues a process believes that it owns.
type holdings struct {
	mu    sync.Mutex
	until [shard.Max]time.Time
	// knitUntil is in the future while sessions across shards keep its queues together.
	knitUntil time.Time
}

func (h *holdings) note(at shard.ID, owned, renewed bool, life time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !owned {
		h.until[at] = time.Time{}
	} else if renewed || h.until[at].IsZero() {
		h.until[at] = time.Now().Add(life)
	}
}

func (h *holdings) knit(life time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.knitUntil = time.Now().Add(life)
}

// besides returns how many other queues it owns, and how many of those it could do without.
func (h *holdings) besides(at shard.ID) (others, spare int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	for i := range h.until {
		if i != int(at) && h.until[i].After(now) {
			others++
		}
	}
	if h.knitUntil.After(now) {
		return others, 0
	}
	return others, others
}
