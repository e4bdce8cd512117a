package harness

import (
	"context"
	"math/rand/v2"
	"time"
)

// EvictAll deletes all of the namespace's cached entries.
func (s *System) EvictAll(ctx context.Context) error {
	_, err := s.scratch.Evict(ctx, nil)
	return err
}

// evict deletes a random half of the namespace's cached entries, as a Redis that is short of memory
// might, and again after each pause. stop ends that after the first pass, and returns how many went.
func (s *System) evict(ctx context.Context, pause time.Duration, seed uint64) (stop func() (int, error)) {
	if pause == 0 || s.Client == nil {
		return func() (int, error) { return 0, nil }
	}
	later, cancel := context.WithCancel(ctx)
	coin := rand.New(rand.NewPCG(seed, 0))
	var evicted int
	failure := make(chan error, 1)
	go func() {
		defer close(failure)
		for pass := ctx; pass.Err() == nil; pass = later {
			n, err := s.scratch.Evict(pass, func() bool { return coin.IntN(2) == 0 })
			if evicted += n; err != nil && pass.Err() == nil {
				failure <- err
				return
			}
			select {
			case <-later.Done():
			case <-time.After(pause):
			}
		}
	}()
	return func() (int, error) {
		cancel()
		err := <-failure
		return evicted, err
	}
}
