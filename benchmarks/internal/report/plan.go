package report

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/backlog"
	"github.com/cadsdb/cads/benchmarks/internal/bg"
	"github.com/cadsdb/cads/benchmarks/internal/counter"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/linkbench"
	"github.com/cadsdb/cads/benchmarks/internal/tpcc"
	"github.com/cadsdb/cads/benchmarks/internal/ycsb"
	"github.com/cadsdb/cads/writeback"
)

// The variants that tables, targets or plots look for. The first five are also policies.
const (
	direct       = "direct"
	cacheAside   = "cache-aside"
	writeAround  = "write-around"
	writeThrough = "write-through"
	writeBack    = "write-back"
	oneShard     = "write-back, one shard"
	defaultReads = "default"
	boundedReads = "up to 100 ms old"
	replicaReads = "from a replica"
)

// A scale is the size of the data.
type scale struct {
	threads, terminals int
	// records is for the targets, and sweepRecords for the experiments that vary a setting.
	records, sweepRecords, pending int64
	bg                             bg.Config
	linkbench                      linkbench.Config
	warehouses, shrink             int
	pinnedKiB                      []int64
}

var (
	fullScale = scale{
		threads: 64, terminals: 16, records: 100_000, sweepRecords: 20_000, pending: 500_000,
		bg: bg.Config{Reads: 90, Users: 5000, Friends: 100, Pending: 10}, linkbench: linkbench.Config{Nodes: 20_000},
		warehouses: 4, shrink: 1, pinnedKiB: []int64{256, 1 << 10, 8 << 10, 64 << 10},
	}
	quickScale = scale{
		threads: 4, terminals: 4, records: 200, sweepRecords: 100, pending: 400,
		bg: bg.Config{Reads: 90, Users: 30, Friends: 16, Pending: 2}, linkbench: linkbench.Config{Nodes: 20},
		warehouses: 2, shrink: 300, pinnedKiB: []int64{16, 64, 256, 1 << 10},
	}
)

// A planner lays out each experiment's steps.
type planner struct {
	scale    scale
	runs     int
	duration time.Duration
}

// step returns one run of a workload under write-back.
func (p planner) step(workload harness.Workload, setUp, check time.Duration) step {
	load := harness.Load{Threads: p.scale.threads, Duration: p.duration, Seed: 1}
	return step{workload: workload, load: load, runs: 1, setUp: setUp, check: check}.under(writeBack)
}

func (p planner) ycsb(name string, records int64, properties ...string) step {
	properties = append([]string{fmt.Sprint("recordcount=", records), "writeallfields=true"}, properties...)
	workload := func(ctx context.Context, s *harness.System) (harness.Trial, error) {
		config, err := ycsb.Parse([]string{name}, properties)
		if err != nil {
			return nil, err
		}
		return config.Workload(ctx, s)
	}
	return p.step(workload, time.Duration(records)*40*time.Microsecond, time.Duration(records)*8*time.Microsecond)
}

func (p planner) sweep() step { return p.ycsb("workloada", p.scale.sweepRecords) }

func (s step) under(policy harness.Policy) step {
	s.policy = policy
	return s.named(string(policy))
}

func (s step) named(variant string) step {
	s.run.Variant = variant
	return s
}

func (s step) times(runs int) step {
	s.runs = runs
	return s
}

func (s step) setUpIn(guess time.Duration) step {
	s.setUp = guess
	return s
}

// durable gives a step a level, and a Redis that can meet it.
func (s step) durable(level writeback.Durability) step {
	s.load.Durability, s.redis = level, harness.RedisShape{Replicas: level.Replicas, Fsync: level.Disk}
	return s
}

// inTurn alternates steps on fresh data, so that a drift in the machine's speed touches them alike.
func (p planner) inTurn(steps ...step) (all []step) {
	for round := range p.runs {
		for _, s := range steps {
			s.load.Seed += uint64(round)
			all = append(all, s)
		}
	}
	return all
}

// others returns one run of each policy but a baseline and write-back.
func (s step) others(baseline harness.Policy) (steps []step) {
	for _, policy := range []harness.Policy{direct, cacheAside, writeAround, writeThrough} {
		if policy != baseline {
			steps = append(steps, s.under(policy))
		}
	}
	return steps
}

func (p planner) everyPolicy(s step, baseline harness.Policy) []step {
	return slices.Concat(s.others(baseline), p.inTurn(s.under(baseline), s))
}

func (p planner) counter() []step { return p.everyPolicy(p.step(counter.Workload, 0, 0), direct) }

func ycsbPolicies(name string, properties ...string) func(planner) []step {
	return func(p planner) []step { return p.everyPolicy(p.ycsb(name, p.scale.records, properties...), cacheAside) }
}

// warmedYCSB is for the workloads that leave the cache of cache-aside as warm as they found it.
func warmedYCSB(name string) func(planner) []step {
	return func(p planner) []step {
		s := p.ycsb(name, p.scale.records)
		return append(s.others(cacheAside), s.under(cacheAside).times(p.runs), s.times(p.runs))
	}
}

func (p planner) bg() []step {
	s := p.step(p.scale.bg.Workload, 8*time.Second, time.Second).times(p.runs)
	return []step{s.under(direct), s.setUpIn(30 * time.Second)}
}

func (p planner) linkbench() []step {
	s := p.step(p.scale.linkbench.Workload, 3*time.Second, 2*time.Second).times(p.runs)
	return []step{s.under(direct), s.setUpIn(20 * time.Second)}
}

// tpcc runs direct first, on tables that no restore has left with rows to purge.
func (p planner) tpcc() []step {
	bench := &tpcc.Bench{Warehouses: p.scale.warehouses, Shrink: p.scale.shrink}
	s := p.step(bench.Workload, 50*time.Second, 4*time.Second).times(p.runs)
	s.load.Threads, s.load.Shards = p.scale.terminals, p.scale.warehouses
	single := s.named(oneShard)
	single.load.Shards, single.finish = 1, bench.Close
	return []step{s.under(direct), s, single}
}

func (p planner) fsync() []step {
	s := p.ycsb("workloada", p.scale.records)
	return p.inTurn(s.under(cacheAside), s.durable(writeback.Durability{Disk: true}))
}

// latency needs less time, as a median settles sooner than a rate.
func (p planner) latency() []step {
	s := p.ycsb("workloada", p.scale.records, "readproportion=0", "updateproportion=1").times(p.runs)
	s.load.Threads, s.load.Duration = 1, (p.duration+1)/2
	return []step{s.under(direct), s}
}

func (p planner) rows() (steps []step) {
	for _, n := range []int64{p.scale.records / 10, p.scale.records} {
		steps = append(steps, p.ycsb("workloada", n).named(number(float64(n))+" rows").times(p.runs))
	}
	return steps
}

// backlog needs several batches in its short variant too. One alone ends before the heap has reached
// the size at which it stays.
func (p planner) backlog() []step {
	var steps []step
	most := p.scale.pending
	for _, n := range []int64{most / 10, most} {
		steps = append(steps, step{
			backlog: &backlog.Config{Rows: most, Pending: n, Timed: most / 20, Threads: p.scale.threads},
			setUp:   time.Duration(most+4*n) * 10 * time.Microsecond,
		}.named(number(float64(n))+" pending"))
	}
	return p.inTurn(steps...)
}

func (p planner) reads() []step {
	s := p.ycsb("workloadb", p.scale.records).times(p.runs)
	bounded, replica := s.named(boundedReads), s.named(replicaReads)
	bounded.load.Reading.MaxStaleness, bounded.load.Reading.LocalCache.MaxBytes = 100*time.Millisecond, harness.LocalCacheBytes
	replica.load.Reading.FromReplicas, replica.redis.Replicas = true, 1
	return []step{s.named(defaultReads), bounded, replica}
}

func (p planner) bgt() (steps []step) {
	for _, design := range []harness.Design{harness.Queue, harness.PerRecord} {
		for _, n := range []int{1, 2, 4, 8} {
			s := p.sweep()
			s.run = run{Group: string(design), Variant: fmt.Sprint(n, " BGT"), X: float64(n)}
			s.load.Design, s.load.Workers, s.load.Sample = design, n, true
			steps = append(steps, s)
		}
	}
	return steps
}

func (p planner) pinned() []step {
	steps := []step{p.sweep().under(writeThrough)}
	for _, kib := range p.scale.pinnedKiB {
		s := p.sweep().named(fmt.Sprintf("write-back, %d KiB", kib))
		if kib >= 1<<10 {
			s = s.named(fmt.Sprintf("write-back, %d MiB", kib>>10))
		}
		s.load.Backlog.MaxBytes, s.load.Sample = kib<<10, true
		steps = append(steps, s)
	}
	return steps
}

func (p planner) copies() []step {
	s := p.sweep()
	return []step{s.named("one copy"), s.named("three copies").durable(writeback.Durability{Replicas: 2})}
}

func (p planner) durability() []step {
	s := p.sweep()
	return []step{
		s.named("memory"),
		s.named("one replica").durable(writeback.Durability{Replicas: 1}),
		s.named("disk").durable(writeback.Durability{Disk: true}),
		s.named("store").durable(writeback.Durability{Store: true}),
	}
}

func (p planner) distance() (steps []step) {
	for _, way := range []route{nearby, proxied, distant} {
		s := p.sweep()
		s.run.Group, s.route, s.timeLink = way.String(), way, true
		steps = append(steps, s.under(cacheAside), s)
	}
	return steps
}
