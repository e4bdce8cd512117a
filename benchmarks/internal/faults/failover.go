package faults

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
)

// deposedBound is how long a client may go on using a deposed primary after the first use of the
// new one: the 5 seconds of docs/guarantees.md.
const deposedBound = 5 * time.Second

// lag cuts the primary off from its replicas and Sentinel, and lets it take writes for a while.
// It returns when the replicas last had everything.
func (r *rig) lag(ctx context.Context, random *rand.Rand) (history.Time, error) {
	whole := history.Now()
	if err := r.group.Settle(ctx); err != nil {
		return 0, err
	}
	// Some Syncs come in between, and no later loss may take what they vouched for.
	if err := backoff.Sleep(ctx, between(random, 0, 500*time.Millisecond)); err != nil {
		return 0, err
	}
	r.group.Primary.Front.Set(tcpproxy.Weather{HoldRequests: true, HoldReplies: true})
	return whole, backoff.Sleep(ctx, between(random, 50*time.Millisecond, 500*time.Millisecond))
}

// failover kills a primary whose replicas are behind.
func (r *rig) failover(ctx context.Context, random *rand.Rand) error {
	old := r.group.Primary
	from, err := r.lag(ctx, random)
	if err != nil {
		return err
	}
	old.Kill()
	r.gaps = append(r.gaps, history.Gap{From: from, To: history.Now()})
	if err := r.group.Failover(ctx); err != nil {
		return err
	}
	return r.group.Restart(ctx, old)
}

// depose fails over from a primary that stays up. One worker, the straggler, hears nothing from
// Sentinel and stays attached to it until after the bound. The bound is promised only to a client
// that can reach the store, so the workers suffer no other fault meanwhile.
func (r *rig) depose(ctx context.Context, random *rand.Rand) error {
	r.clients.Lock()
	defer r.clients.Unlock()
	old, straggler := r.group.Primary, oneOf(random, r.seats[seats-1], oneOf(random, r.seats...))
	if err := straggler.worker.Ready(ctx); err != nil {
		return err
	}
	from, err := r.lag(ctx, random)
	if err != nil {
		return err
	}
	straggler.sentinel.Set(tcpproxy.Weather{HoldRequests: true, HoldReplies: true})
	defer straggler.sentinel.Set(tcpproxy.Weather{})
	for _, s := range r.seats {
		if s != straggler {
			s.redis[old.Server].Set(tcpproxy.Weather{Refuse: true})
			defer s.redis[old.Server].Set(tcpproxy.Weather{})
		}
	}
	gap := history.Gap{From: from, To: history.Now(), Straggler: straggler.worker.Process}
	if err := r.group.Failover(ctx); err != nil {
		return err
	}
	// The old primary now learns that its replicas have left, as it would if they had been told to.
	old.Front.Set(tcpproxy.Weather{Refuse: true})
	if err := r.awaitUse(ctx); err != nil {
		return err
	}
	gap.Bound = history.Now() + history.Time(deposedBound)
	r.gaps = append(r.gaps, gap)
	if err := backoff.Sleep(ctx, deposedBound+time.Second); err != nil {
		return err
	}
	return r.group.Restart(ctx, old)
}

// awaitUse waits until a new primary has been written to, which is when its namespace's state
// first changes while it is open.
func (r *rig) awaitUse(ctx context.Context) error {
	var last string
	for {
		// Both fields are read at one instant.
		state, err := r.group.Primary.Admin.HMGet(ctx, keysOf(0).State, "closure", "clock").Result()
		if err != nil {
			return err
		}
		if clock, _ := state[1].(string); state[0] == nil {
			if last != "" && clock != last {
				return nil
			}
			last = clock
		}
		if err := backoff.Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}
