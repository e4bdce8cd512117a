// Package backoff spaces out retries. Every wait is jittered, so that callers
// who collided once do not collide again.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// A Backoff waits about Min at first and twice as long each time, up to Max.
type Backoff struct {
	Min, Max time.Duration
	// Limit is for Spent.
	Limit time.Duration

	last  time.Duration
	began time.Time
}

// Spent reports whether Limit has passed since it was first asked.
func (b *Backoff) Spent() bool {
	if b.began.IsZero() {
		b.began = time.Now()
	}
	return time.Since(b.began) > b.Limit
}

// Wait sleeps for the next interval, or until ctx ends.
func (b *Backoff) Wait(ctx context.Context) error {
	b.last = min(max(2*b.last, b.Min), b.Max)
	return Sleep(ctx, b.last/2+rand.N(b.last))
}

// Reset starts the intervals over.
func (b *Backoff) Reset() { b.last = 0 }

// Sleep waits for d, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
