// Package propagation compares the three ways in which changes reach local caches, on real processes.
//
// Its invariant: every mode gets the same seeded operations at the same pace, and ends with each
// process's copies checked against the primary.
package propagation

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
)

// Config describes a run.
type Config struct {
	Store     servers.StoreKind
	Processes int
	// Rows is how many there are, and Rate how many operations each process makes in a second.
	Rows, Rate int
	// Duration is how long each mode runs.
	Duration time.Duration
	Seed     uint64
	Log      io.Writer
}

// A Result is one mode's figures, over all the processes.
type Result struct {
	Mode    harness.Push `json:"mode"`
	Reads   int64        `json:"reads"`
	Writes  int64        `json:"writes"`
	Hits    int64        `json:"hits"`
	HitRate float64      `json:"hit_rate"`
	// Bytes is what Redis sent to keep the copies up.
	Bytes int64 `json:"notified_bytes"`
	// Verified says that in the end every process's copies agreed with the primary.
	Verified bool `json:"verified"`
}

// Run runs each mode in turn, and reports its result.
func Run(ctx context.Context, config Config, report func(Result) error) (err error) {
	store, err := servers.StartStore(ctx, config.Store)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	redis, err := servers.Redis(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, redis.Close()) }()
	db, err := dial.Store(ctx, store.URL, 1)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	for _, mode := range []harness.Push{harness.PushAlways, harness.PushNever, harness.PushAdaptive} {
		s := spec{Redis: redis.URL, Store: store.URL, Mode: mode, Rows: config.Rows, Rate: config.Rate, Duration: config.Duration, Seed: config.Seed}
		if _, err := db.ExecContext(ctx, s.createTable()); err != nil {
			return err
		}
		result, err := config.run(ctx, s)
		if err == nil {
			err = report(result)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", mode, err)
		}
	}
	return nil
}

// A child is a process that takes one step at a time, and answers each with its tally.
type child struct {
	*exec.Cmd
	orders  *json.Encoder
	answers *json.Decoder
}

func (c Config) start(ctx context.Context) (child, error) {
	program, err := os.Executable()
	if err != nil {
		return child{}, err
	}
	cmd := servers.Child(ctx, program, verb)
	cmd.Stderr = c.Log
	in, errIn := cmd.StdinPipe()
	out, errOut := cmd.StdoutPipe()
	if err := errors.Join(errIn, errOut); err != nil {
		return child{}, err
	}
	return child{cmd, json.NewEncoder(in), json.NewDecoder(out)}, cmd.Start()
}

func (c Config) run(ctx context.Context, s spec) (total Result, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.Duration+5*time.Minute)
	var children []child
	defer func() {
		cancel()
		for _, child := range children {
			_ = child.Wait() // it has been killed
		}
	}()
	for range c.Processes {
		child, err := c.start(ctx)
		if err != nil {
			return total, err
		}
		children = append(children, child)
	}

	// No process begins a step until all have ended the last.
	for range steps {
		for i, child := range children {
			s.Process = i
			if err := child.orders.Encode(s); err != nil {
				return total, err
			}
		}
		total = Result{Mode: s.Mode, Verified: true}
		for i, child := range children {
			var r Result
			if err := child.answers.Decode(&r); err != nil {
				return total, errors.Join(fmt.Errorf("process %d failed; --verbose shows why", i), ctx.Err())
			}
			total.Reads, total.Writes, total.Hits, total.Bytes = total.Reads+r.Reads, total.Writes+r.Writes, total.Hits+r.Hits, total.Bytes+r.Bytes
			total.Verified = total.Verified && r.Verified
		}
	}
	total.HitRate = float64(total.Hits) / float64(max(total.Reads, 1))
	return total, nil
}
