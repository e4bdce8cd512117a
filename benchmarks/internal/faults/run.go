// Package faults harms real processes under load, and checks the store and every read
// against what was acknowledged. docs/faults.md gives the method.
//
// Its invariant: it harms only what it started, and only as far as the durability level covers.
package faults

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// Config describes a run.
type Config struct {
	Seed     uint64
	Duration time.Duration
	Level    Level
	Store    servers.StoreKind
	// Only names the faults to inject. If it is empty, all are that the level covers.
	Only []string
	// Log hears of each fault, and gets the workers' logs. It has to be safe for concurrent use.
	Log io.Writer
}

// A Result is what a run found.
type Result struct {
	history.Report
	Faults int            `json:"faults"`
	Kinds  map[string]int `json:"kinds"`
	Seed   uint64         `json:"seed"`
	Level  string         `json:"level"`
	// Verified says that there were writes and faults, that the backlog drained, and that every promise held.
	Verified bool `json:"verified"`
}

const (
	// overtime limits the faults that are under way when the time is up.
	overtime = 2 * time.Minute
	// endLimit limits each step after that.
	endLimit = time.Minute
	// maxClockStep allows for reading two clocks. Any more, and the wall clock was set during the run.
	maxClockStep = time.Millisecond
)

// Run makes one run. An error means that it could not be checked.
func Run(ctx context.Context, config Config) (result Result, err error) {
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
	h := &history.History{Began: history.Now(), Volatile: config.Level.volatile()}
	if result.Kinds, err = r.inject(ctx, decks); err != nil {
		return result, err
	}

	// A worker that crashed or a backlog that is stuck fails the run, and the check says how badly.
	trouble := errors.Join(r.finish(ctx), r.drain(ctx))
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
	result.Report, result.Seed, result.Level = h.Check(store), config.Seed, config.Level.String()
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

// drain applies the backlog from a client that has declared nothing.
func (r *rig) drain(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, endLimit)
	defer cancel()
	options, err := dial.Redis(r.redisURL())
	if err != nil {
		return err
	}
	client, err := writeback.Open(ctx, writeback.Config{
		Redis: options, Store: r.db.Store, BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.NewTextHandler(r.Log, nil)),
	})
	if err == nil {
		err = errors.Join(client.Flush(ctx), client.Close(ctx))
	}
	if err != nil {
		return fmt.Errorf("the backlog did not drain: %w", err)
	}
	return nil
}
