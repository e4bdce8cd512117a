// Package worker runs clients of CADS in processes of their own, to be killed and frozen. A
// worker is this program run again, which Divert recognizes.
//
// Its invariant: a write is in the journal before it is sent, and its outcome only afterwards.
package worker

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// verb is the argument that makes this program a worker.
const verb = "faults-worker"

// A Spec is what a worker is to do.
type Spec struct {
	// Process is not 0, and is never used again. Seat is the place that it takes among Seats.
	// With no Seats it makes no calls, and only applies what others write.
	Process, Seat, Seats int
	Seed                 uint64
	// Aloof keeps to calls that Redis answers alone. With no background threads either, nothing
	// but its own periodic check tells it that its primary has been deposed.
	Aloof bool
	// Dir is shared by the workers of a run.
	Dir string

	Redis, Store string
	// Routes gives the proxy by which to reach each address of Redis, if it has any.
	Routes     map[string]string
	Shards     int
	Durability writeback.Durability
	LocalCache writeback.LocalCache
	BGT        bgt.Config
	LeaseTTL   time.Duration
}

// Journal is the path of the worker's journal.
func (s Spec) Journal() string { return filepath.Join(s.Dir, "journal-"+strconv.Itoa(s.Process)) }

// The lines that a worker prints, and those that it reads besides the names of failpoints.
const (
	saysReady   = "ready"
	saysTrapped = "trapped"
	doRelease   = "release"
	doFinish    = "finish"
)

// A Process is a running worker.
type Process struct {
	Spec

	process *os.Process
	orders  io.WriteCloser
	ready   chan struct{}
	trapped chan struct{}
	exited  chan struct{}
	err     error // set before exited is closed
}

// Start starts a worker, which goes on trying until it has opened its client. Its log goes to log.
func Start(ctx context.Context, spec Spec, log io.Writer) (*Process, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if spec.Seats > 0 {
		// A worker may be killed before it has made anything.
		if err := os.WriteFile(spec.Journal(), nil, 0o600); err != nil {
			return nil, err
		}
	}
	p := &Process{Spec: spec, ready: make(chan struct{}), trapped: make(chan struct{}, 1), exited: make(chan struct{})}
	cmd := servers.Child(context.WithoutCancel(ctx), program, verb)
	cmd.Stderr = log
	if p.orders, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("starting a worker: %w", err)
	}
	p.process = cmd.Process
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			switch lines.Text() {
			case saysReady:
				close(p.ready)
			case saysTrapped:
				p.trapped <- struct{}{}
			}
		}
		p.err = cmd.Wait()
		close(p.exited)
	}()
	if err := json.NewEncoder(p.orders).Encode(spec); err != nil {
		p.Kill()
		return nil, fmt.Errorf("instructing a worker: %w", err)
	}
	return p, nil
}

// order ignores errors, since Alive and Finish report a worker that has gone.
func (p *Process) order(line string) { fmt.Fprintln(p.orders, line) }

// Alive returns an error if the worker has ended.
func (p *Process) Alive() error {
	select {
	case <-p.exited:
		return errors.Join(fmt.Errorf("worker %d ended by itself; --verbose shows its log", p.Process), p.err)
	default:
		return nil
	}
}

// Ready waits until the worker has opened its client.
func (p *Process) Ready(ctx context.Context) error {
	select {
	case <-p.ready:
		return nil
	case <-p.exited:
		return p.Alive()
	case <-time.After(time.Minute):
		return fmt.Errorf("worker %d could not open a client in a minute; --verbose shows why", p.Process)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Kill ends the worker with SIGKILL, and waits for it.
func (p *Process) Kill() {
	_ = p.process.Kill() // it may have ended already
	<-p.exited
}

// Freeze stops the worker with SIGSTOP. thaw also lets it out of a trap.
func (p *Process) Freeze() (thaw func(), err error) {
	resume, err := servers.Freeze(p.process)
	return func() {
		resume()
		p.order(doRelease)
	}, err
}

// Finish has the worker end its calls, learn whether it has lost writes, and exit.
func (p *Process) Finish(ctx context.Context) error {
	p.order(doFinish)
	select {
	case <-p.exited:
		if p.err != nil {
			return fmt.Errorf("worker %d failed; --verbose shows its log: %w", p.Process, p.err)
		}
		return nil
	case <-ctx.Done():
		return fmt.Errorf("worker %d did not finish: %w", p.Process, ctx.Err())
	}
}

// bait is the file that the one worker to be trapped removes.
func bait(dir string) string { return filepath.Join(dir, "bait") }

// Trap returns the first worker to reach a point, with that thread held there, to be killed
// or frozen. It returns nil if none gets there in time.
func Trap(ctx context.Context, workers []*Process, point failpoint.Point, patience time.Duration) (*Process, error) {
	path := bait(workers[0].Dir) + string(point)
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return nil, err
	}
	for _, p := range workers {
		p.order(string(point))
	}
	for giveUp := time.Now().Add(patience); ctx.Err() == nil; time.Sleep(time.Millisecond) {
		for _, p := range workers {
			select {
			case <-p.trapped:
				return p, nil
			case <-p.exited:
				return nil, p.Alive()
			default:
			}
		}
		if time.Now().After(giveUp) && os.Remove(path) == nil {
			return nil, nil
		}
	}
	return nil, ctx.Err()
}
