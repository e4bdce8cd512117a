package report

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// A route is a way to the store.
type route int

const (
	nearby route = iota
	proxied
	distant
)

func (r route) String() string {
	return [...]string{"no proxy", "proxy, no delay", "proxy, delayed"}[r]
}

func (r route) delay() time.Duration {
	if r == distant {
		return time.Millisecond
	}
	return 0
}

// roundTrips are the median times of a ping to the store, from one caller and from all at once.
// They differ through the proxy, as an idle process wakes late from a short sleep.
type roundTrips struct {
	Idle float64 `json:"idle_us"`
	Busy float64 `json:"busy_us"`
}

func timeRoundTrips(ctx context.Context, db *sql.DB, threads int) (roundTrips, error) {
	idle, errIdle := ping(ctx, db, 1)
	busy, errBusy := ping(ctx, db, threads)
	return roundTrips{idle, busy}, errors.Join(errIdle, errBusy)
}

func ping(ctx context.Context, db *sql.DB, callers int) (us float64, err error) {
	const pings = 50
	times := make([]float64, callers*pings)
	var group errgroup.Group
	for own := range slices.Chunk(times, pings) {
		group.Go(func() error {
			for i := range own {
				start := time.Now()
				if err := db.PingContext(ctx); err != nil {
					return err
				}
				own[i] = float64(time.Since(start).Microseconds())
			}
			return nil
		})
	}
	err = group.Wait()
	return spreadOf(times).median, err
}
