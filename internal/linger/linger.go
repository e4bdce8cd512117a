// Package linger gives work that must not stop halfway a little longer than its caller will wait.
package linger

import (
	"context"
	"time"
)

// For returns a context that has the values of ctx, and ends d after it, or after now if it has ended.
// It has a deadline if ctx has one, as nothing else ends a read in go-redis.
func For(ctx context.Context, d time.Duration) (longer context.Context, cancel context.CancelFunc) {
	longer = context.WithoutCancel(ctx)
	if ctx.Err() != nil {
		return context.WithTimeout(longer, d)
	}
	var end context.CancelFunc
	if deadline, ok := ctx.Deadline(); ok {
		longer, end = context.WithTimeout(longer, max(time.Until(deadline), 0)+d)
	} else {
		longer, end = context.WithCancel(longer)
	}
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(d, end) })
	return longer, func() {
		stop()
		end()
	}
}

// Within is For, and ends after the limit in any case.
func Within(ctx context.Context, d, limit time.Duration) (context.Context, context.CancelFunc) {
	longer, stop := For(ctx, d)
	bounded, cancel := context.WithTimeout(longer, limit)
	return bounded, func() {
		cancel()
		stop()
	}
}
