package worker

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/writeback"
)

// A writer is one thread that fills pages of one shape, in both designs.
type writer struct {
	*load
	index int
	shape history.Shape
	open  [openPages]struct {
		page history.Page
		next int // the slot to write; 0 begins a new page
	}
}

func (w *writer) step(ctx context.Context, random *rand.Rand) error {
	place := random.IntN(openPages)
	at := &w.open[place]
	if at.next == 0 {
		at.page = history.NewPage(w.Process, w.pages.Add(1), w.shape, history.Design(place%2))
		if err := w.post(w.index, place, at.page); err != nil {
			return err
		}
	}
	if w.index%128 == 0 {
		// These give up at any point of a call, which has to leave its error true as well.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(random.Int64N(int64(200*time.Millisecond))))
		defer cancel()
	}

	e := history.Event{Kind: history.Write, Outcome: history.Unknown, Page: at.page, Slot: at.next, Start: history.Now()}
	w.record(e)
	err := w.write(ctx, at.page, at.next)
	e.End, e.Outcome = history.Now(), outcomeOf(err)
	w.record(e)
	if at.next = (at.next + 1) % history.Slots; err != nil {
		at.next = 0
	}
	return err
}

func outcomeOf(err error) history.Outcome {
	switch {
	case err == nil:
		return history.Acked
	case errors.Is(err, writeback.ErrOutcomeUnknown):
		return history.Unknown
	case errors.Is(err, writeback.ErrNotFound), errors.Is(err, writeback.ErrExists):
		return history.Denied
	}
	return history.Failed
}

// tallies is a table, or a session's view of it.
type tallies interface {
	Put(ctx context.Context, row tally) error
	Update(ctx context.Context, key int64, changes ...writeback.Change) error
}

func mark(ctx context.Context, t tallies, row int64, slot int) error {
	if slot == 0 {
		return t.Put(ctx, tally{row, history.Mark(0)})
	}
	return t.Update(ctx, row, writeback.Inc("marks", history.Mark(slot)))
}

func (l *load) write(ctx context.Context, page history.Page, slot int) error {
	t := l.tables[page.Design(0)]
	if page.Shape() == history.Single {
		return mark(ctx, t.tallies, page.Row(0), slot)
	}
	return l.client.Transact(ctx, func(s *writeback.Session) error {
		if page.Shape() == history.Transfer {
			return transfer(ctx, t.tallies.In(s), page, slot)
		}
		for leg := range page.Legs() {
			if err := mark(ctx, l.tables[page.Design(leg)].tallies.In(s), page.Row(leg), slot); err != nil {
				return err
			}
		}
		if pot, ok := page.Pot(); ok {
			return t.tallies.In(s).Update(ctx, history.PotRow(pot), writeback.Inc("marks", 1))
		}
		if page.Shape() != history.Relay {
			return nil
		}
		if err := t.tokens.In(s).Insert(ctx, token{page.Token(slot), int64(page), history.Mark(slot)}); err != nil || slot == 0 {
			return err
		}
		return t.tokens.In(s).Delete(ctx, page.Token(slot-1))
	})
}

// transfer computes new values from those it reads, so a stale read would lose a write.
func transfer(ctx context.Context, t writeback.SessionTable[int64, tally], page history.Page, slot int) error {
	pot, _ := page.Pot()
	keys := []int64{page.Row(0), page.Row(1), history.PotRow(pot)}
	rows, err := t.GetMany(ctx, keys)
	if err != nil {
		return err
	}
	for i, amount := range []int64{history.Mark(slot), history.Mark(slot), 1} {
		if err := t.Put(ctx, tally{keys[i], rows[keys[i]].Marks + amount}); err != nil {
			return err
		}
	}
	return nil
}
