package harness

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// A Workload creates and loads its table in a system, and warms the cache.
type Workload func(ctx context.Context, s *System) (Trial, error)

// A Trial is a workload that is ready to run.
type Trial interface {
	// Thread returns the function that does one thread's next operation.
	Thread(r *rand.Rand) func(ctx context.Context) error
	// Verify checks the store against the operations that were acknowledged.
	Verify(ctx context.Context) error
}

// Load is how hard, and for how long, a trial runs.
type Load struct {
	Threads int
	Workers int // background threads; 0 is the library's default
	Seed    uint64
	// The run ends after Duration or, if that is zero, after Operations.
	Duration   time.Duration
	Operations int64
	// Profile, if set, is a file for a CPU profile of the timed part.
	Profile string
}

// A Result is one policy's figures.
type Result struct {
	Policy    Policy  `json:"policy"`
	Ops       int64   `json:"ops"`
	Acked     float64 `json:"acked_per_sec"`
	Sustained float64 `json:"sustained_per_sec"`
	P50       int64   `json:"p50_us"`
	P99       int64   `json:"p99_us"`
	Errors    int64   `json:"errors"`
	Verified  bool    `json:"verified"`

	// Problem is the first failed operation, and why the check failed.
	Problem error `json:"-"`
}

// Run runs a workload under a policy, on a table and in a namespace of its own.
func Run(ctx context.Context, servers Servers, policy Policy, load Load, workload Workload) (result Result, err error) {
	system, err := open(ctx, servers, policy, load.Workers)
	defer func() { err = errors.Join(err, system.close(ctx)) }()
	if err != nil {
		return result, err
	}
	trial, err := workload(ctx, system)
	if err != nil {
		return result, err
	}
	if err := fillPool(ctx, servers.DB.DB, load.Threads); err != nil {
		return result, err
	}
	runtime.GC()
	stopProfile, err := profile(load.Profile)
	if err != nil {
		return result, err
	}

	start := time.Now()
	result = drive(ctx, trial, load)
	acked := time.Since(start)
	if system.Client != nil {
		err = system.Client.Flush(ctx)
	}
	sustained := time.Since(start)
	if err = errors.Join(err, stopProfile(), ctx.Err()); err != nil {
		return result, err
	}

	result.Policy, result.Acked, result.Sustained = policy, float64(result.Ops)/acked.Seconds(), float64(result.Ops)/sustained.Seconds()
	wrong := trial.Verify(ctx)
	if result.Verified = wrong == nil; wrong != nil {
		result.Problem = errors.Join(result.Problem, fmt.Errorf("the store is wrong: %w", wrong))
	}
	return result, nil
}

func profile(name string) (stop func() error, err error) {
	if name == "" {
		return func() error { return nil }, nil
	}
	file, err := os.Create(name)
	if err != nil {
		return nil, err
	}
	return func() error {
		pprof.StopCPUProfile()
		return file.Close()
	}, pprof.StartCPUProfile(file)
}

// fillPool connects ahead, so that no policy is timed doing it.
func fillPool(ctx context.Context, db *sql.DB, n int) error {
	if limit := db.Stats().MaxOpenConnections; n == 0 || limit > 0 && db.Stats().InUse >= limit {
		return nil
	}
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	return errors.Join(fillPool(ctx, db, n-1), conn.Close())
}

// A tally is the outcomes of all threads' operations.
type tally struct {
	mu        sync.Mutex
	latencies *hdrhistogram.Histogram
	errors    int64
	first     error
}

// add takes latencies in microseconds, and a failure or nil. Threads gather some before
// they call it, as recording each would cost a fast policy a twentieth of its speed.
func (t *tally) add(latencies []int64, failure error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, us := range latencies {
		_ = t.latencies.RecordValue(min(us, t.latencies.HighestTrackableValue())) // which is in range
	}
	if failure != nil {
		t.errors, t.first = t.errors+1, cmp.Or(t.first, failure)
	}
}

func drive(ctx context.Context, trial Trial, load Load) Result {
	var stop atomic.Bool
	defer context.AfterFunc(ctx, func() { stop.Store(true) })()
	if load.Duration > 0 {
		defer time.AfterFunc(load.Duration, func() { stop.Store(true) }).Stop()
	}
	ctx = context.WithoutCancel(ctx) // an operation that is cut short would have no known outcome

	var threads sync.WaitGroup
	var started atomic.Int64
	t := tally{latencies: hdrhistogram.New(1, time.Hour.Microseconds(), 2)}
	for i := range load.Threads {
		operate := trial.Thread(rand.New(rand.NewPCG(load.Seed, uint64(i))))
		threads.Go(func() {
			latencies := make([]int64, 0, 64)
			for !stop.Load() && (load.Duration > 0 || started.Add(1) <= load.Operations) {
				start := time.Now()
				err := operate(ctx)
				if err == nil {
					latencies = append(latencies, time.Since(start).Microseconds())
				}
				if err != nil || len(latencies) == cap(latencies) {
					t.add(latencies, err)
					latencies = latencies[:0]
				}
			}
			t.add(latencies, nil)
		})
	}
	threads.Wait()
	return Result{
		Ops: t.latencies.TotalCount(), P50: t.latencies.ValueAtQuantile(50), P99: t.latencies.ValueAtQuantile(99), Errors: t.errors, Problem: t.first,
	}
}
