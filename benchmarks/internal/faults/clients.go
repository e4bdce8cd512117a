package faults

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
)

func (r *rig) kill(ctx context.Context, random *rand.Rand) error {
	return r.replace(ctx, oneOf(random, r.seats...))
}

func (r *rig) freeze(ctx context.Context, random *rand.Rand) error {
	return frozen(ctx, oneOf(random, r.seats...).worker.Freeze, between(random, leaseTTL/2, 4*leaseTTL))
}

func frozen(ctx context.Context, freeze func() (func(), error), d time.Duration) error {
	thaw, err := freeze()
	if err != nil {
		return err
	}
	defer thaw()
	return backoff.Sleep(ctx, d)
}

// trap catches a worker at one of the points.
func (r *rig) trap(ctx context.Context, random *rand.Rand, points ...failpoint.Point) (*seat, error) {
	var workers []*worker.Process
	for _, s := range r.seats {
		workers = append(workers, s.worker)
	}
	caught, err := worker.Trap(ctx, workers, oneOf(random, points...), 3*time.Second)
	if err != nil {
		return nil, err
	} else if caught == nil {
		return nil, errMissed
	}
	return r.seats[caught.Seat], nil
}

func (r *rig) killApplying(ctx context.Context, random *rand.Rand) error {
	s, err := r.trap(ctx, random, failpoint.AfterFence, failpoint.BeforeCommit, failpoint.AfterCommit, failpoint.BeforeTrim)
	if err != nil {
		return err
	}
	return r.replace(ctx, s)
}

// freezeApplying lasts long enough for another process to take over, and at times for the store
// to end the transaction.
func (r *rig) freezeApplying(ctx context.Context, random *rand.Rand) error {
	s, err := r.trap(ctx, random, failpoint.AfterLoad, failpoint.BeforeBegin, failpoint.AfterFence, failpoint.BeforeCommit, failpoint.AfterCommit, failpoint.BeforeTrim)
	if err != nil {
		return err
	}
	return frozen(ctx, s.worker.Freeze, between(random, 2*leaseTTL, 7*leaseTTL))
}

// committing has the steps of a session across shards.
var committing = []failpoint.Point{failpoint.BeforePart, failpoint.AfterParts, failpoint.BeforeFinish}

func (r *rig) killCommitting(ctx context.Context, random *rand.Rand) error {
	s, err := r.trap(ctx, random, committing...)
	if err != nil {
		return err
	}
	return r.replace(ctx, s)
}

// freezeCommitting lasts long enough for others to finish or abort the session.
func (r *rig) freezeCommitting(ctx context.Context, random *rand.Rand) error {
	s, err := r.trap(ctx, random, committing...)
	if err != nil {
		return err
	}
	return frozen(ctx, s.worker.Freeze, between(random, leaseTTL, 4*leaseTTL))
}

// A storm chooses the weather of a worker's network.
type storm func(*rand.Rand) tcpproxy.Weather

func cut(random *rand.Rand) tcpproxy.Weather {
	return oneOf(random, tcpproxy.Weather{Refuse: true}, tcpproxy.Weather{HoldRequests: true, HoldReplies: true})
}

// delay may hold requests until their sender has given up on them.
func delay(random *rand.Rand) tcpproxy.Weather {
	return oneOf(random, tcpproxy.Weather{HoldRequests: true}, tcpproxy.Weather{Delay: between(random, 5*time.Millisecond, 200*time.Millisecond)})
}

func loseReplies(random *rand.Rand) tcpproxy.Weather {
	some := tcpproxy.Weather{LoseEvery: 7 + random.IntN(24)}
	return oneOf(random, some, some, tcpproxy.Weather{HoldReplies: true})
}

func onRedis(s storm) func(*rig, context.Context, *rand.Rand) error {
	return func(r *rig, ctx context.Context, random *rand.Rand) error {
		return s.blow(ctx, random, slices.Collect(maps.Values(oneOf(random, r.seats...).redis))...)
	}
}

func onStore(s storm) func(*rig, context.Context, *rand.Rand) error {
	return func(r *rig, ctx context.Context, random *rand.Rand) error {
		return s.blow(ctx, random, oneOf(random, r.seats...).store)
	}
}

// blow lasts up to a little longer than a client goes on asking for a commit's outcome.
func (s storm) blow(ctx context.Context, random *rand.Rand, proxies ...*tcpproxy.Proxy) error {
	weather := s(random)
	for _, p := range proxies {
		p.Set(weather)
		defer p.Set(tcpproxy.Weather{})
	}
	return backoff.Sleep(ctx, between(random, 200*time.Millisecond, 3500*time.Millisecond))
}
