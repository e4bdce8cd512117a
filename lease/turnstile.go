package lease

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/schema"
)

// A turnstile lines up the sessions of one process that keep losing on the same
// rows. They wake one another in turn, instead of all polling Redis. It is only a
// courtesy: no promise depends on it.
type turnstile struct {
	mu    sync.Mutex
	lines map[schema.RowID]*line
}

type line struct {
	turn  chan struct{} // full while it is someone's turn; senders wait in order
	users int
}

// take waits for the turn on each row, which must be sorted so that two callers
// cannot deadlock. Like a lease, a turn ends by itself after ttl.
func (t *turnstile) take(ctx context.Context, rows []schema.RowID, ttl time.Duration) (end func(), err error) {
	rows = slices.Clone(rows)
	for i, row := range rows {
		select {
		case t.join(row).turn <- struct{}{}:
		case <-ctx.Done():
			t.leave(rows[:i], true)
			t.leave(rows[i:i+1], false)
			return nil, ctx.Err()
		}
	}
	leave := sync.OnceFunc(func() { t.leave(rows, true) })
	expiry := time.AfterFunc(ttl, leave)
	return func() {
		expiry.Stop()
		leave()
	}, nil
}

func (t *turnstile) join(row schema.RowID) *line {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.lines[row]
	if l == nil {
		if t.lines == nil {
			t.lines = map[schema.RowID]*line{}
		}
		l = &line{turn: make(chan struct{}, 1)}
		t.lines[row] = l
	}
	l.users++
	return l
}

func (t *turnstile) leave(rows []schema.RowID, hadTurn bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, row := range rows {
		l := t.lines[row]
		if hadTurn {
			<-l.turn
		}
		if l.users--; l.users == 0 {
			delete(t.lines, row)
		}
	}
}
