// Package faults harms real processes under load, and checks the store and every read
// against what was acknowledged. docs/faults.md gives the method.
//
// Its invariant: it harms only what it started, and only as far as the durability level covers.
package faults

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// Config describes a run.
type Config struct {
	Seed     uint64
	Duration time.Duration
	Level    Level
	Store    servers.StoreKind
	// Cluster asks for a Cluster in place of a group under Sentinel.
	Cluster bool
	// Shards is 0 for as many as the library would choose.
	Shards     int
	LocalCache writeback.LocalCache
	// Only names the faults to inject. If it is empty, all are that the level covers.
	Only []string
	// Log hears of each fault, and gets the workers' logs. It has to be safe for concurrent use.
	Log io.Writer
}

func (c Config) shards() int {
	if c.Cluster {
		return cmp.Or(c.Shards, clusterShards)
	}
	return cmp.Or(c.Shards, 1)
}

// A Result is what a run found.
type Result struct {
	history.Report
	Faults int            `json:"faults"`
	Kinds  map[string]int `json:"kinds"`
	Seed   uint64         `json:"seed"`
	Level  string         `json:"level"`
	Shards int            `json:"shards"`
	// Verified says that there were writes and faults, that the backlog drained, and that every promise held.
	Verified bool `json:"verified"`
}

const (
	clusterShards = 16
	// overtime limits the faults that are under way when the time is up.
	overtime = 2 * time.Minute
	// endLimit limits each step after that.
	endLimit = time.Minute
	// maxClockStep allows for reading two clocks. Any more, and the wall clock was set during the run.
	maxClockStep = time.Millisecond
)

// Run makes one run. An error means that it could not be checked.
func Run(ctx context.Context, config Config) (result Result, err error) {
	config.Shards = config.shards()
	decks, err := config.decks()
	if err != nil {
		return result, err
	}
	r := &rig{Config: config}
	defer func() { err = errors.Join(err, r.close()) }()
	began := time.Now()
	if err := r.start(ctx); err != nil {
		return result, err
	}
	h := &history.History{Began: history.Now(), Volatile: config.Level.volatile(), Shards: config.Shards}
	if result.Kinds, err = r.inject(ctx, decks); err != nil {
		return result, err
	}

	// A worker that crashed or a backlog that is stuck fails the run, and the check says how badly.
	trouble := errors.Join(r.finish(ctx), r.drain(ctx, h))
	if now := time.Now(); (now.Sub(began) - now.Round(0).Sub(began.Round(0))).Abs() > maxClockStep {
		return result, errors.New("the system's clock was set during the run, so its calls cannot be put in order; run it again")
	}
	reading, cancel := context.WithTimeout(ctx, endLimit)
	defer cancel()
	store, err := worker.ReadStore(reading, r.db)
	if err != nil {
		return result, fmt.Errorf("reading the store: %w", err)
	}
	for _, path := range r.journals {
		if err := history.Replay(path, h.Add); err != nil {
			return result, fmt.Errorf("reading a journal: %w", err)
		}
	}
	h.Gaps = r.gaps
	result.Report, result.Seed, result.Level, result.Shards = h.Check(store), config.Seed, config.Level.String(), config.Shards
	for _, n := range result.Kinds {
		result.Faults += n
	}
	if result.Acked == 0 || result.Faults == 0 {
		trouble = errors.Join(trouble, errors.New("a run with no writes or no faults proves nothing; give it a longer --duration"))
	}
	if trouble != nil {
		result.Examples = append(result.Examples, trouble.Error())
	}
	result.Verified = trouble == nil && result.Clean()
	return result, nil
}

func (r *rig) finish(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, endLimit)
	defer cancel()
	var all errgroup.Group
	for _, s := range r.seats {
		all.Go(func() error {
			defer s.worker.Kill()
			return s.worker.Finish(ctx)
		})
	}
	return all.Wait()
}

// drain applies the backlog, and adds what was rejected to the history.
func (r *rig) drain(ctx context.Context, h *history.History) error {
	err := r.visit(ctx, func(ctx context.Context, client *writeback.Client) (err error) {
		if err = flush(ctx, client); err == nil {
			h.Rejections, err = worker.ReadRejections(ctx, client.Inspector())
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("the backlog did not drain: %w", err)
	}
	return nil
}
