package harness

import (
	"context"

	"golang.org/x/sync/errgroup"
)

// Warmers is how many callers warm a cache at once.
const Warmers = 16

// Warm splits the numbers below n into batches, and calls warm for several at a time.
func Warm(ctx context.Context, n, batch int64, warm func(ctx context.Context, from, to int64) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(Warmers)
	for from := int64(0); from < n; from += batch {
		group.Go(func() error { return warm(ctx, from, min(from+batch, n)) })
	}
	return group.Wait()
}
