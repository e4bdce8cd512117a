package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/servers"
)

// A track is a series of faults, one at a time. The tracks run side by side.
type track int

const (
	onServers track = iota
	onClients
	tracks
)

// A fault does its harm, mends it, and returns.
type fault struct {
	name  string
	track track
	// fits says whether a run can take it; nil if all can.
	fits   func(Config) bool
	inject func(r *rig, ctx context.Context, random *rand.Rand) error
}

// errMissed says that a fault found nothing to harm, and does not count.
var errMissed = errors.New("missed")

func hasServer(c Config) bool       { return c.Store != servers.SQLiteStore }
func survivesRestart(c Config) bool { return c.Level.Disk || c.Level.Store }

// At the memory level a failover loses writes, and the check is of what it may lose.
func takesFailover(c Config) bool { return c.Level.Replicas > 0 || c.Level.Store || c.Level.volatile() }

func sharded(c Config) bool       { return c.shards() > 1 }
func onCluster(c Config) bool     { return c.Cluster }
func underSentinel(c Config) bool { return !c.Cluster }
func inMemory(c Config) bool      { return c.Level.volatile() }

func both(a, b func(Config) bool) func(Config) bool {
	return func(c Config) bool { return a(c) && b(c) }
}

var catalog = []fault{
	{"kill", onClients, nil, (*rig).kill},
	{"kill-applying", onClients, nil, (*rig).killApplying},
	{"freeze", onClients, nil, (*rig).freeze},
	{"freeze-applying", onClients, nil, (*rig).freezeApplying},
	{"kill-committing", onClients, sharded, (*rig).killCommitting},
	{"freeze-committing", onClients, sharded, (*rig).freezeCommitting},
	{"redis-cut", onClients, nil, onRedis(cut)},
	{"redis-delay", onClients, nil, onRedis(delay)},
	{"redis-lost-replies", onClients, nil, onRedis(loseReplies)},
	{"store-cut", onClients, hasServer, onStore(cut)},
	{"store-delay", onClients, hasServer, onStore(delay)},
	{"store-lost-replies", onClients, hasServer, onStore(loseReplies)},
	{"evict", onServers, nil, (*rig).evict},
	{"maxmemory", onServers, nil, (*rig).maxMemory},
	{"store-restart", onServers, hasServer, (*rig).restartStore},
	{"redis-freeze", onServers, nil, (*rig).freezeRedis},
	{"redis-restart", onServers, both(underSentinel, survivesRestart), (*rig).restartPrimary},
	{"replica-restart", onServers, underSentinel, (*rig).restartReplica},
	{"failover", onServers, both(underSentinel, takesFailover), (*rig).failover},
	{"depose", onServers, both(underSentinel, takesFailover), (*rig).depose},
	{"redis-restart", onServers, both(onCluster, survivesRestart), (*rig).restartNode},
	{"replica-restart", onServers, onCluster, (*rig).restartNodeReplica},
	{"failover", onServers, both(onCluster, takesFailover), (*rig).failNode},
	{"switchover", onServers, onCluster, (*rig).switchOver},
	{"migrate", onServers, onCluster, (*rig).migrate},
	{"wipe", onServers, both(onCluster, inMemory), (*rig).wipe},
}

// decks returns the faults of each track.
func (c Config) decks() (decks [tracks][]fault, err error) {
	var names []string
	for _, f := range catalog {
		if f.fits != nil && !f.fits(c) {
			continue
		}
		if names = append(names, f.name); len(c.Only) == 0 || slices.Contains(c.Only, f.name) {
			decks[f.track] = append(decks[f.track], f)
		}
	}
	for _, name := range c.Only {
		if !slices.Contains(names, name) {
			return decks, fmt.Errorf("there is no fault %q at the level %s on %s; choose from %q", name, &c.Level, c.Store, names)
		}
	}
	return decks, nil
}

// deal returns a function that gives each fault of a deck once before any comes again, with the
// source of its choices. So how many choices a fault makes does not change those after it.
func deal(deck []fault, seed uint64, t track) func() (fault, *rand.Rand) {
	random := rand.New(rand.NewPCG(seed, uint64(t)))
	var order []int
	return func() (fault, *rand.Rand) {
		if len(order) == 0 {
			order = random.Perm(len(deck))
		}
		f := deck[order[0]]
		order = order[1:]
		return f, rand.New(rand.NewPCG(random.Uint64(), 0))
	}
}

// inject runs the tracks until the time is up and there has been a fault, and counts the faults by name.
func (r *rig) inject(ctx context.Context, decks [tracks][]fault) (map[string]int, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Duration+overtime)
	defer cancel()
	all, ctx := errgroup.WithContext(ctx)
	began, counts := time.Now(), map[string]int{}
	var counting sync.Mutex
	over := func() bool {
		counting.Lock()
		defer counting.Unlock()
		late := time.Since(began) - r.Duration
		return late >= 0 && len(counts) > 0 || late >= overtime/2
	}
	for t, deck := range decks {
		next := deal(deck, r.Seed, track(t))
		all.Go(func() error {
			for len(deck) > 0 {
				f, random := next()
				// The servers' faults stop every worker, so they leave more time between them.
				rest := [tracks]time.Duration{onServers: 6 * time.Second, onClients: 3 * time.Second}[t]
				rest = between(random, 0, min(rest, r.Duration/5))
				if err := backoff.Sleep(ctx, rest); err != nil || over() {
					return err
				}
				from := time.Since(began)
				err := r.apply(ctx, f, random)
				if errors.Is(err, errMissed) {
					continue
				} else if err != nil {
					return fmt.Errorf("injecting %s: %w", f.name, err)
				}
				counting.Lock()
				counts[f.name]++
				counting.Unlock()
				fmt.Fprintf(r.Log, "%.3fs to %.3fs: %s\n", from.Seconds(), time.Since(began).Seconds(), f.name)
			}
			return nil
		})
	}
	return counts, all.Wait()
}

func (r *rig) apply(ctx context.Context, f fault, random *rand.Rand) error {
	if f.track == onClients {
		r.clients.Lock()
		defer r.clients.Unlock()
		return f.inject(r, ctx, random)
	}
	if err := f.inject(r, ctx, random); err != nil {
		return err
	}
	return r.settle(ctx)
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)+1))
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }
