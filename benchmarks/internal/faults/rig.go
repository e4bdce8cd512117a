package faults

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
	"github.com/cadsdb/cads/writeback"
)

const (
	seats    = 4 // the last is aloof
	leaseTTL = 500 * time.Millisecond
)

// A rig is the servers and the workers of a run.
type rig struct {
	Config
	store    *servers.Store
	db       *dial.Database
	group    *servers.Group   // nil on a Cluster
	cluster  *servers.Cluster // nil otherwise
	redisURL string
	seats    []*seat
	closers  []io.Closer

	// clients is held by each fault on the workers or their networks, so that none undoes another.
	clients sync.Mutex
	// journals has one for each process that was ever started.
	journals []string
	gaps     []history.Gap
}

// A seat is a place for a worker, with a network of its own.
type seat struct {
	worker   *worker.Process
	spec     worker.Spec
	redis    map[*servers.Server]*tcpproxy.Proxy
	sentinel *tcpproxy.Proxy // nil on a Cluster
	store    *tcpproxy.Proxy // nil for SQLite
}

func (r *rig) start(ctx context.Context) (err error) {
	if r.store, err = servers.StartStore(ctx, r.Store); err != nil {
		return err
	}
	r.closers = append(r.closers, r.store)
	if r.db, err = dial.Store(ctx, r.store.URL, 4); err != nil {
		return err
	}
	r.closers = append(r.closers, r.db)
	if err := worker.CreateTables(ctx, r.db); err != nil {
		return err
	}
	if err := r.startRedis(ctx); err != nil {
		return err
	}
	for i := range seats {
		if err := r.addSeat(ctx, i); err != nil {
			return err
		}
		// The first goes ahead alone, to create the bookkeeping tables.
		if err := r.seats[0].worker.Ready(ctx); err != nil {
			return err
		}
	}
	for _, s := range r.seats {
		if err := s.worker.Ready(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) addSeat(ctx context.Context, i int) (err error) {
	aloof := i == seats-1
	s := &seat{redis: map[*servers.Server]*tcpproxy.Proxy{}, spec: worker.Spec{
		Seat: i, Seats: seats, Seed: r.Seed, Dir: r.store.Dir, Redis: r.redisURL, Store: r.store.URL, Shards: r.Shards, Routes: map[string]string{},
		Durability: writeback.Durability(r.Level), LeaseTTL: leaseTTL, BGT: bgt.Config{Delay: 100 * time.Millisecond, Disabled: aloof}, Aloof: aloof,
		LocalCache: r.LocalCache,
	}}
	route := func(known, target string) (*tcpproxy.Proxy, error) {
		p, err := tcpproxy.Start(ctx, target)
		if err == nil {
			r.closers, s.spec.Routes[known] = append(r.closers, p), p.Addr
		}
		return p, err
	}
	for known, n := range r.nodes() {
		if s.redis[n], err = route(known, n.Addr); err != nil {
			return err
		}
	}
	if !r.Cluster {
		if s.sentinel, err = route(r.group.Sentinel.Addr, r.group.Sentinel.Addr); err != nil {
			return err
		}
	}
	if server := r.store.Server; server != nil {
		if s.store, err = route(server.Addr, server.Addr); err != nil {
			return err
		}
		s.spec.Store = r.store.Via(s.store.Addr)
	}
	if err := r.replace(ctx, s); err != nil {
		return err
	}
	r.seats = append(r.seats, s)
	return nil
}

// replace kills a seat's worker, if it has one, and starts another.
func (r *rig) replace(ctx context.Context, s *seat) error {
	if s.worker != nil {
		if err := s.worker.Alive(); err != nil {
			return err
		}
		s.worker.Kill()
	}
	s.spec.Process = len(r.journals) + 1
	next, err := worker.Start(ctx, s.spec, r.Log)
	if err == nil {
		s.worker, r.journals = next, append(r.journals, s.spec.Journal())
	}
	return err
}

func (r *rig) close() (err error) {
	for _, s := range r.seats {
		s.worker.Kill()
	}
	for _, c := range slices.Backward(r.closers) {
		err = errors.Join(err, c.Close())
	}
	return err
}
