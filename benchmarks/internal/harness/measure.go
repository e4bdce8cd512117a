package harness

import (
	"cmp"
	"context"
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

	"github.com/cadsdb/cads/writeback"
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

// A Judge is a Trial that checks each read against the writes around it.
type Judge interface {
	// Stale returns how many reads were stale since the last call, and what the first one saw.
	Stale() (reads int64, first error)
}

// A Shop is a Trial whose figure is TPC-C's.
type Shop interface {
	// NewOrders returns how many New-Order transactions have ended.
	NewOrders() int64
}

// Load is how hard, and for how long, a trial runs.
type Load struct {
	Threads int
	Workers int // background threads; 0 is the library's default
	Shards  int // 0 is the library's default
	Design  Design
	Reading Reading
	Seed    uint64
	// Durability and Backlog are the client's. NoBGT leaves all applying to Flush.
	Durability writeback.Durability
	Backlog    writeback.BacklogLimit
	NoBGT      bool
	// Sample watches the backlog through the run, at a small cost to the policies of CADS.
	Sample bool
	// The run ends after Duration or, if that is zero, after Operations.
	Duration   time.Duration
	Operations int64
	// Evict, if set, is the pause between evictions of half the cache, which go on through the run.
	Evict time.Duration
	// Profile, if set, is a file for a CPU profile of the timed part.
	Profile string
	// SoAR searches for the best number of threads, up to Threads. Progress hears of each run.
	SoAR     bool
	Progress func(Result)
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
	Threads   int     `json:"threads"`
	P95       int64   `json:"p95_us"`
	MetSLA    bool    `json:"sla_met"`
	// Stale is set for a Judge, and SoAR after a search.
	Stale *int64   `json:"stale,omitempty"`
	SoAR  *float64 `json:"soar,omitempty"`
	// TpmC, the New-Orders sustained in a minute, is set for a Shop, and Evicted under Load.Evict.
	TpmC    *float64 `json:"tpmc,omitempty"`
	Evicted *int     `json:"evicted,omitempty"`
	// Operations is set for a Mix.
	Operations []Latencies `json:"operations,omitempty"`
	// Backlog is set under Load.Sample, for the policies of CADS.
	Backlog *Backlog `json:"backlog,omitempty"`

	// Problem is the first failed operation, and why the check failed.
	Problem error `json:"-"`
}

// Run runs a workload under a policy, on tables and in a namespace of its own.
func Run(ctx context.Context, servers Servers, policy Policy, load Load, workload Workload) (result Result, err error) {
	err = With(ctx, servers, policy, load, func(system *System) error {
		trial, err := workload(ctx, system)
		if err != nil {
			return err
		}
		run := func(threads int) (Result, error) {
			load := load
			load.Threads = threads
			return measure(ctx, system, policy, trial, load)
		}
		if load.SoAR {
			result, err = searchSoAR(load.Threads, run, load.Progress)
		} else {
			result, err = run(load.Threads)
		}
		return err
	})
	return result, err
}

// Repeat loads and warms once, and then times and checks several runs. Each has the next seed,
// as a replay would find its own writes already made.
func Repeat(ctx context.Context, servers Servers, policy Policy, load Load, workload Workload, runs int, each func(Result) error) error {
	return With(ctx, servers, policy, load, func(system *System) error {
		trial, err := workload(ctx, system)
		if err != nil {
			return err
		}
		for range runs {
			result, err := measure(ctx, system, policy, trial, load)
			if err != nil {
				return err
			} else if err := each(result); err != nil {
				return err
			}
			load.Seed++
		}
		return nil
	})
}

// measure times a trial until the store has its writes, and then checks it.
func measure(ctx context.Context, system *System, policy Policy, trial Trial, load Load) (result Result, err error) {
	fillPool := system.fillPool
	if system.Collection != nil {
		fillPool = system.Collection.fillPool
	}
	if err := fillPool(ctx, load.Threads); err != nil {
		return result, err
	}
	runtime.GC()
	stopProfile, err := profile(load.Profile)
	if err != nil {
		return result, err
	}

	shop, isShop := trial.(Shop)
	var earlierOrders int64
	if isShop {
		earlierOrders = shop.NewOrders()
	}
	stopSampling := system.watchBacklog(ctx, load.Sample)
	stopEvicting := system.evict(ctx, load.Evict, load.Seed)
	start := time.Now()
	result = drive(ctx, trial, load)
	acked := time.Since(start)
	result.Backlog, err = stopSampling()
	if system.Client != nil {
		err = errors.Join(err, system.Client.Flush(ctx))
	}
	sustained := time.Since(start)
	evicted, errEvicting := stopEvicting()
	if err = errors.Join(err, errEvicting, stopProfile(), ctx.Err()); err != nil {
		return result, err
	}
	if load.Evict > 0 {
		result.Evicted = &evicted
	}
	if isShop {
		result.TpmC = new(float64(shop.NewOrders()-earlierOrders) / sustained.Minutes())
	}

	result.Policy, result.Acked, result.Sustained = policy, float64(result.Ops)/acked.Seconds(), float64(result.Ops)/sustained.Seconds()
	wrong := trial.Verify(ctx)
	if result.Verified = wrong == nil; wrong != nil {
		result.Problem = errors.Join(result.Problem, fmt.Errorf("the store is wrong: %w", wrong))
	}
	if judge, ok := trial.(Judge); ok {
		stale, first := judge.Stale()
		if result.Stale = &stale; stale > 0 && policy != CacheAside { // which promises nothing
			result.Verified = false
			result.Problem = errors.Join(result.Problem, fmt.Errorf("%d reads were stale; the first: %w", stale, first))
		}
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

// A tally is the outcomes of all threads' operations.
type tally struct {
	mu        sync.Mutex
	latencies *hdrhistogram.Histogram
	byKind    []*hdrhistogram.Histogram // for a Mix
	prompt    int64                     // operations within the SLA's limit
	errors    int64
	first     error
}

// A sample is one operation's latency in microseconds, and its kind if it is of a Mix.
type sample struct {
	us   int64
	kind int
}

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, time.Hour.Microseconds(), 2) }

func newTally(kinds int) *tally {
	t := &tally{latencies: newHistogram()}
	for range kinds {
		t.byKind = append(t.byKind, newHistogram())
	}
	return t
}

// add takes latencies, and a failure or nil. Threads gather some before
// they call it, as recording each would cost a fast policy a twentieth of its speed.
func (t *tally) add(latencies []sample, failure error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range latencies {
		us := min(s.us, t.latencies.HighestTrackableValue())
		_ = t.latencies.RecordValue(us) // which is in range
		if t.byKind != nil {
			_ = t.byKind[s.kind].RecordValue(us)
		}
		if us <= slaLimit.Microseconds() {
			t.prompt++
		}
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
	var kinds []string
	if mix, ok := trial.(Mix); ok {
		kinds = mix.Kinds()
	}
	t := newTally(len(kinds))
	for i := range load.Threads {
		operate := trial.Thread(rand.New(rand.NewPCG(load.Seed, uint64(i))))
		threads.Go(func() {
			ctx, kind := ctx, new(int)
			if kinds != nil {
				ctx = context.WithValue(ctx, kindKey{}, kind)
			}
			latencies := make([]sample, 0, 64)
			// A thread that starts late still has its part in a timed run.
			for first := load.Duration > 0; first || !stop.Load() && (load.Duration > 0 || started.Add(1) <= load.Operations); first = false {
				start := time.Now()
				err := operate(ctx)
				if err == nil {
					latencies = append(latencies, sample{time.Since(start).Microseconds(), *kind})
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
	ops, quantile := t.latencies.TotalCount(), t.latencies.ValueAtQuantile
	return Result{
		Threads: load.Threads, Ops: ops, P50: quantile(50), P95: quantile(95), P99: quantile(99),
		MetSLA: meetsSLA(t.prompt, ops+t.errors), Errors: t.errors, Problem: t.first,
		Operations: latenciesOf(kinds, t.byKind),
	}
}
