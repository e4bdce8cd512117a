package ycsb

import (
	"context"
	"fmt"
	"math/rand/v2"
)

func (t *trial) scanLength(r *rand.Rand) int {
	if t.ZipfianScans {
		return int(t.MinScan + t.lengths.Next(r))
	}
	return int(t.MinScan + r.Int64N(t.MaxScan-t.MinScan+1))
}

// scan fails unless it gets the right keys, in order, with whole records.
func (t *trial) scan(ctx context.Context, from string, limit int) ([]record, error) {
	acked := t.order.acked.Load()
	got, err := t.access.scan(ctx, from, limit)
	for i := 0; i < len(got) && err == nil; i++ {
		err = t.checkLength(&got[i])
	}
	if err != nil {
		return nil, err
	}
	return got, t.order.check(from, limit, acked, got)
}

// scanAll pages through every record as the policy scans them.
func (t *trial) scanAll(ctx context.Context, each func(*record) error) error {
	const page = 1000
	for from, skip := "", 0; ; skip = 1 {
		got, err := t.scan(ctx, from, page)
		for i := skip; i < len(got) && err == nil; i++ {
			err = each(&got[i])
		}
		if err != nil || len(got) < page {
			return err
		}
		from = got[page-1].Key
	}
}

// verifyScans checks the values that scans return, now that no write is in flight.
func (t *trial) verifyScans(ctx context.Context) error {
	if t.Scan == 0 || t.system.Aside != nil { // cache-aside may keep an old value
		return nil
	}
	if err := t.verifyRecords(ctx, t.scanAll); err != nil {
		return fmt.Errorf("as the policy scans it, %w", err)
	}
	return nil
}
