package report

import "fmt"

// A target is a figure, and the bound that its median has to keep.
type target struct {
	name   string
	figure spread
	bound  bound
	limit  float64
	// unit follows each number, and of follows the limit.
	unit, of string
}

type bound string

const (
	atLeast bound = "at least"
	atMost  bound = "at most"
	below   bound = "below"
	unbound bound = ""
)

func (t target) verdict() string {
	switch m := t.figure.median; {
	case t.figure.n == 0:
		return "not run"
	case t.bound == unbound:
		return ""
	case t.bound == atLeast && m >= t.limit, t.bound == atMost && m <= t.limit, t.bound == below && m < t.limit:
		return "met"
	}
	return "**missed**"
}

func (t target) wanted() string {
	if t.bound == unbound {
		return "none; shown" + t.of
	}
	return fmt.Sprintf("%s %v%s%s", t.bound, t.limit, t.unit, t.of)
}

// ends returns an experiment's small and large variants, or nothing unless it has both.
func (r results) ends(experiment string) (small, large series) {
	if both := r.variants(experiment); len(both) == 2 {
		return both[0], both[1]
	}
	return nil, nil
}

func (r results) targets() []target {
	ratio := func(experiment, variant, baseline string, of measure) spread {
		return r.find(experiment, "", variant).over(r.find(experiment, "", baseline), of)
	}
	faster := func(name, experiment, baseline string, limit float64) target {
		return target{name, ratio(experiment, writeBack, baseline, sustained), atLeast, limit, times, " " + baseline}
	}
	fewRows, manyRows := r.ends("rows")
	short, long := r.ends("backlog")
	tenfold := func(name string, of measure) target {
		return target{"Ten times the backlog: " + name, long.over(short, of), atMost, 1.5, times, ""}
	}
	return []target{
		faster("YCSB A, Zipf", "ycsb-a", cacheAside, 3.5),
		{"YCSB A, Zipf: p99", ratio("ycsb-a", writeBack, cacheAside, p99), below, 1, times, " " + cacheAside},
		faster("YCSB A, uniform", "ycsb-a-uniform", cacheAside, 3),
		faster("YCSB B, Zipf", "ycsb-b", cacheAside, 2.4),
		faster("YCSB A, Zipf, appendfsync always", "fsync", cacheAside, 1.8),
		faster("Counter", "counter", direct, 12),
		{"One thread: direct's write p50", ratio("latency", direct, writeBack, p50), atLeast, 3, times, " write-back's"},
		faster("BG, 90% reads", "bg", direct, 3),
		{"BG, 90% reads: stale reads", r.find("bg", "", writeBack).spread(stale), atMost, 0, "", ""},
		faster("LinkBench", "linkbench", direct, 2.5),
		faster("TPC-C, a queue for each warehouse", "tpcc", direct, 3),
		{"TPC-C, one shard", ratio("tpcc", oneShard, direct, sustained), atLeast, 3, times, " " + direct},
		{"Pinned for each write, less its encoded change", long.spread(overhead), atMost, 150, " bytes", ""},
		{"Ten times the rows: time for each operation", fewRows.over(manyRows, sustained), atMost, 1.5, times, ""},
		tenfold("time to acknowledge a write", ackTime),
		tenfold("time for a miss on a pending row", missTime),
		tenfold("drain time for each write", drainTime),
		tenfold("the client's heap", heap),
		tenfold("its peak while draining", peakHeap),
		{"YCSB B, reads up to 100 ms old", ratio("reads", boundedReads, defaultReads, sustained), atLeast, 2, times, " the default path"},
		{"YCSB B, reads from a replica", ratio("reads", replicaReads, defaultReads, sustained), unbound, 0, times, " against the default path"},
	}
}
