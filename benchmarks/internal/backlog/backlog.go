// Package backlog measures what pending writes cost: in Redis, in the client, and in time.
//
// Its invariant: each pending write is on a cached row of its own, and none is applied before the
// drain, so nothing merges and the backlog has exactly the size that was asked for.
package backlog

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/writeback"
)

const (
	bodyBytes = 100
	maxMisses = 500
)

// Config describes a run.
type Config struct {
	// Pending of the table's Rows are written, and the last Timed of those are timed.
	Rows, Pending, Timed int64
	Threads              int
}

// A Result is what a run that passed its checks measured.
type Result struct {
	// Ack and Miss are medians, and Drain is the drain's time for each write.
	Ack   float64 `json:"ack_us"`
	Miss  float64 `json:"miss_us"`
	Drain float64 `json:"drain_us"`
	// Pinned is Redis's MEMORY USAGE for each write, and Encoded the part that is its record.
	Pinned  float64 `json:"pinned_bytes"`
	Encoded float64 `json:"encoded_bytes"`
	// Heap is the process's live heap with the writes pending. PeakHeap is the most while they
	// drain, and includes garbage.
	Heap     uint64 `json:"heap_bytes"`
	PeakHeap uint64 `json:"peak_heap_bytes"`
}

type row struct {
	ID   int64  `db:"id"`
	Body string `db:"body"`
}

func loadedBody(id int64) string  { return fmt.Sprintf("a%0*d", bodyBytes-1, id) }
func writtenBody(id int64) string { return fmt.Sprintf("b%0*d", bodyBytes-1, id) }

type bench struct {
	Config
	system *harness.System
	table  *writeback.Table[int64, row]
}

// Run builds a backlog, measures it, drains it and checks the store.
func Run(ctx context.Context, servers harness.Servers, config Config) (r Result, err error) {
	load := harness.Load{NoBGT: true, Backlog: writeback.BacklogLimit{MaxBytes: -1}}
	err = harness.With(ctx, servers, harness.Policy(writeback.WriteBack.String()), load, func(s *harness.System) (err error) {
		b := &bench{Config: config, system: s}
		if err = b.load(ctx); err != nil {
			return err
		}
		if r.Ack, err = b.write(ctx); err != nil {
			return err
		}
		r.Heap = liveHeap()
		pinned, encoded, err := weigh(ctx, servers.Redis, s.Table)
		if err != nil {
			return err
		}
		r.Pinned, r.Encoded = float64(pinned)/float64(b.Pending), float64(encoded)/float64(b.Pending)
		if r.Miss, err = b.miss(ctx); err != nil {
			return err
		}
		if r.Drain, r.PeakHeap, err = b.drain(ctx); err != nil {
			return err
		}
		return b.verify(ctx)
	})
	return r, err
}

func (b *bench) load(ctx context.Context) (err error) {
	s := b.system
	if _, err = s.DB.ExecContext(ctx, "CREATE TABLE "+s.Table+" (id BIGINT PRIMARY KEY, body VARCHAR(100) NOT NULL)"); err != nil {
		return err
	}
	if err = s.Fill(ctx, s.Table, b.Rows, 2, func(args []any, id int64) []any { return append(args, id, loadedBody(id)) }); err != nil {
		return err
	}
	if b.table, err = harness.NewTable[int64, row](ctx, s, s.Table); err != nil {
		return err
	}
	return harness.Warm(ctx, b.Pending, 500, func(ctx context.Context, from, to int64) error {
		var ids []int64
		for id := from; id < to; id++ {
			ids = append(ids, id)
		}
		_, err := b.table.GetMany(ctx, ids)
		return err
	})
}

func (b *bench) write(ctx context.Context) (us float64, err error) {
	times, untimed := make([]time.Duration, b.Timed), b.Pending-b.Timed
	threads, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range b.Threads {
		threads.Go(func() error {
			for id := next.Add(1) - 1; id < b.Pending; id = next.Add(1) - 1 {
				change := writeback.Set("body", writtenBody(id))
				start := time.Now()
				if err := b.table.Update(ctx, id, change); err != nil {
					return err
				} else if id >= untimed {
					times[id-untimed] = time.Since(start)
				}
			}
			return nil
		})
	}
	err = threads.Wait()
	return medianMicros(times), err
}

// miss reads rows from all through the backlog, one at a time, with nothing cached.
func (b *bench) miss(ctx context.Context) (us float64, err error) {
	if err := b.system.EvictAll(ctx); err != nil {
		return 0, err
	}
	times := make([]time.Duration, min(maxMisses, b.Timed))
	for i := range times {
		id, start := int64(i)*b.Pending/int64(len(times)), time.Now()
		got, err := b.table.Get(ctx, id)
		if times[i] = time.Since(start); err != nil {
			return 0, err
		} else if got.Body != writtenBody(id) {
			return 0, fmt.Errorf("a miss on row %d did not see its pending write", id)
		}
	}
	return medianMicros(times), nil
}

func (b *bench) drain(ctx context.Context) (us float64, peakHeap uint64, err error) {
	if pending, err := b.system.Client.Backlog(ctx); err != nil {
		return 0, 0, err
	} else if pending != b.Pending {
		return 0, 0, fmt.Errorf("%d writes are pending before the drain, not %d", pending, b.Pending)
	}
	stop := watchHeap()
	start := time.Now()
	err = b.system.Client.Flush(ctx)
	us = micros(time.Since(start)) / float64(b.Pending)
	return us, stop(), err
}

func (b *bench) verify(ctx context.Context) error {
	var got row
	var seen int64
	err := b.system.Scan(ctx, b.system.Table, []any{&got.ID, &got.Body}, func() error {
		want := loadedBody
		if seen++; got.ID < b.Pending {
			want = writtenBody
		}
		if got.Body != want(got.ID) {
			return fmt.Errorf("the store is wrong: row %d is not as the acknowledged writes left it", got.ID)
		}
		return nil
	})
	if err == nil && seen != b.Rows {
		err = fmt.Errorf("the store is wrong: it has %d rows, not %d", seen, b.Rows)
	}
	return err
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func medianMicros(times []time.Duration) float64 {
	slices.Sort(times)
	return micros(times[len(times)/2])
}
