package worker

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/writeback"
)

// observe records a read of some page, if it works.
func (l *load) observe(kind history.Kind, random *rand.Rand, fits func(history.Shape) bool, read func(history.Page, *[3]int64) error) error {
	page, ok := l.choose(random, fits)
	if !ok {
		time.Sleep(time.Millisecond)
		return nil
	}
	return l.timed(history.Event{Kind: kind, Page: page}, func(values *[3]int64) error { return read(page, values) })
}

func (l *load) timed(e history.Event, read func(*[3]int64) error) error {
	e.Start = history.Now()
	if err := read(&e.Values); err != nil {
		return err
	}
	e.End = history.Now()
	l.record(e)
	return nil
}

// marksOf takes a row that is absent as one with no marks.
func marksOf(row tally, err error) (int64, error) {
	if errors.Is(err, writeback.ErrNotFound) {
		return 0, nil
	}
	return row.Marks, err
}

func (l *load) readLegs(ctx context.Context, random *rand.Rand) error {
	fits := func(s history.Shape) bool { return s != history.Relay }
	return l.observe(history.Read, random, fits, func(page history.Page, values *[3]int64) (err error) {
		t := l.tables[page.Design(0)].tallies
		switch {
		case page.Legs() == 1:
			values[0], err = marksOf(t.Get(ctx, page.Row(0)))
			return err
		case page.Shape() == history.Pair:
			rows, err := t.GetMany(ctx, []int64{page.Row(0), page.Row(1)})
			values[0], values[1] = rows[page.Row(0)].Marks, rows[page.Row(1)].Marks
			return err
		}
		return l.client.View(ctx, func(s *writeback.Session) (err error) {
			for leg := 0; leg < 2 && err == nil; leg++ {
				values[leg], err = marksOf(l.tables[page.Design(leg)].tallies.In(s).Get(ctx, page.Row(leg)))
			}
			return err
		})
	})
}

// readRelay reads a page's row, its list and its adjusted query in one session.
func (l *load) readRelay(ctx context.Context, random *rand.Rand) error {
	fits := func(s history.Shape) bool { return s == history.Relay }
	return l.observe(history.Read, random, fits, func(page history.Page, values *[3]int64) error {
		t := l.tables[page.Design(0)]
		return l.client.View(ctx, func(s *writeback.Session) (err error) {
			*values = [3]int64{}
			if values[2], err = t.worth.In(s).Get(ctx, int64(page)); err != nil {
				return err
			}
			tokens, err := t.listed.In(s).Get(ctx, int64(page), history.Slots)
			if err != nil {
				return err
			}
			for _, token := range tokens {
				values[1] += token.Worth
			}
			values[0], err = marksOf(t.tallies.In(s).Get(ctx, page.Row(0)))
			return err
		})
	})
}

func (l *load) readPot(ctx context.Context, random *rand.Rand) error {
	design, pot := random.IntN(len(l.tables)), random.IntN(history.Pots)
	return l.timed(history.Event{Kind: history.ReadPot, Page: history.Page(design), Slot: pot}, func(values *[3]int64) (err error) {
		values[0], err = marksOf(l.tables[design].tallies.Get(ctx, history.PotRow(pot)))
		return err
	})
}

// readSQL looks at a pair as another reader of the store would.
func (l *load) readSQL(ctx context.Context, random *rand.Rand) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	fits := func(s history.Shape) bool { return s == history.Pair }
	return l.observe(history.ReadSQL, random, fits, func(page history.Page, values *[3]int64) error {
		query := fmt.Sprintf("SELECT id, marks FROM %s WHERE id IN (%d, %d)", tallyTables[page.Design(0)], page.Row(0), page.Row(1))
		rows, err := pairs[int64](ctx, l.db, query)
		if err != nil {
			return fmt.Errorf("%w: %w", writeback.ErrUnavailable, err)
		}
		values[0], values[1] = rows[page.Row(0)], rows[page.Row(1)]
		return nil
	})
}
