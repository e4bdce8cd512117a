// Package scale measures what an operation costs each primary of a Cluster, which predicts how
// throughput grows with nodes where one machine cannot show it. docs/scaling.md gives the method.
//
// Its invariant: a cost is counted until the store has the writes, so background threads are in it.
package scale

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// Config describes a run.
type Config struct {
	Store servers.StoreKind
	// Primaries has the sizes of Cluster to measure.
	Primaries []int
	// Shards is 0 for the library's default.
	Shards int
	// Operations is how many there are of each kind, shared among Threads.
	Operations, Threads int
	Seed                uint64
	Log                 io.Writer
}

// A Result is what one kind of operation cost on one Cluster.
type Result struct {
	Operation string `json:"operation"`
	Primaries int    `json:"primaries"`
	// Each has every primary's use, over the number of operations, and Total their sum.
	Each  []Use `json:"each"`
	Total Use   `json:"total"`
	// Skew is the busiest primary's use over the even share.
	Skew Use `json:"skew"`
	// Verified says that the store then held exactly what was acknowledged.
	Verified bool `json:"verified"`
}

// Run measures each size of Cluster in turn, and reports each result as soon as it has it.
func Run(ctx context.Context, config Config, report func(Result) error) (err error) {
	store, err := servers.StartStore(ctx, config.Store)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	db, err := dial.Store(ctx, store.URL, 20)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	for _, primaries := range config.Primaries {
		cluster, err := servers.StartCluster(ctx, servers.Shape{Primaries: primaries})
		if err != nil {
			return err
		}
		m, err := newMeter(ctx, cluster.Nodes)
		if err == nil {
			err = config.measure(ctx, cluster.URL, m, db, report)
		}
		if err := errors.Join(err, cluster.Close()); err != nil {
			return fmt.Errorf("on %d primaries: %w", primaries, err)
		}
	}
	return nil
}

// measure runs every kind of operation on a Cluster that has no replicas and no other client.
func (c Config) measure(ctx context.Context, url string, m *meter, db *dial.Database, report func(Result) error) (err error) {
	options, err := dial.Redis(url)
	if err != nil {
		return err
	}
	scratch := dial.NewScratch("scale", options)
	defer func() { err = errors.Join(err, scratch.Remove(ctx, db)) }()
	client, err := writeback.Open(ctx, writeback.Config{
		Redis: options, Store: db.Store, Namespace: scratch.Name, Shards: c.Shards, Logger: slog.New(slog.NewTextHandler(c.Log, nil)),
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close(ctx)) }()
	b, err := openBank(ctx, client, db, scratch.Name)
	if err != nil {
		return err
	}

	for i, kind := range kinds {
		run := func(operations int, stream uint64) error {
			if err := c.drive(ctx, b, kind.do, operations, stream); err != nil {
				return fmt.Errorf("%s: %w", kind.name, err)
			}
			return client.Flush(ctx)
		}
		// The first few make the connections and load the scripts.
		if err := run(c.Operations/10, uint64(2*i)); err != nil {
			return err
		}
		uses, err := m.during(ctx, func() error { return run(c.Operations, uint64(2*i+1)) })
		if err != nil {
			return err
		}
		r := summarize(kind.name, uses, c.Operations)
		if r.Verified, err = b.verify(ctx); err != nil {
			return err
		} else if err := report(r); err != nil {
			return err
		}
	}
	return nil
}

func (c Config) drive(ctx context.Context, b *bank, do operation, operations int, stream uint64) error {
	all, ctx := errgroup.WithContext(ctx)
	var begun atomic.Int64
	for thread := range uint64(c.Threads) {
		random := rand.New(rand.NewPCG(c.Seed, stream<<32|thread))
		all.Go(func() (err error) {
			for err == nil && begun.Add(1) <= int64(operations) {
				err = do(b, ctx, random)
			}
			return err
		})
	}
	return all.Wait()
}

func summarize(name string, uses []Use, operations int) Result {
	r := Result{Operation: name, Primaries: len(uses)}
	var most Use
	for _, use := range uses {
		use = Use{}.plus(use, 1/float64(operations))
		r.Each, r.Total = append(r.Each, use), r.Total.plus(use, 1)
		most = Use{max(most.CPU, use.CPU), max(most.Bytes, use.Bytes), max(most.Commands, use.Commands)}
	}
	skew := func(most, total float64) float64 {
		if total <= 0 { // a short run's CPU time can be lost in the noise of the idle Cluster's
			return 0
		}
		return most * float64(len(uses)) / total
	}
	r.Skew = Use{skew(most.CPU, r.Total.CPU), skew(most.Bytes, r.Total.Bytes), skew(most.Commands, r.Total.Commands)}
	return r
}
