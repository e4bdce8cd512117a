package report

import "slices"

// policiesName stands for all the experiments that compare the policies on one benchmark.
const policiesName = "policies"

// An experiment is the unit that is run again, and has one table.
type experiment struct {
	name, title string
	// baseline is the variant, in each group, that ratios are to. If it is empty, that is the first.
	baseline string
	// benchmark says that it compares the policies.
	benchmark bool
	note      string
	columns   []column
	plan      func(planner) []step
}

const (
	warmedNote  = "Each variant's runs follow one another on one warmed system."
	skippedNote = warmedNote + " The other policies that have a cache are left out, as each takes too long to warm."
)

// experiments are in the order of the report.
var experiments = []experiment{
	{name: "counter", title: "Counter", baseline: direct, benchmark: true, columns: loadColumns, plan: planner.counter},
	{name: "ycsb-a", title: "YCSB A, Zipf", baseline: cacheAside, benchmark: true, columns: loadColumns, plan: ycsbPolicies("workloada")},
	{
		name: "ycsb-a-uniform", title: "YCSB A, uniform", baseline: cacheAside, benchmark: true, columns: loadColumns,
		plan: ycsbPolicies("workloada", "requestdistribution=uniform"),
	},
	{name: "ycsb-b", title: "YCSB B", baseline: cacheAside, benchmark: true, columns: loadColumns, plan: ycsbPolicies("workloadb")},
	{name: "ycsb-d", title: "YCSB D", baseline: cacheAside, benchmark: true, columns: loadColumns, plan: warmedYCSB("workloadd"), note: warmedNote},
	{name: "ycsb-s", title: "YCSB S", baseline: cacheAside, benchmark: true, columns: loadColumns, plan: warmedYCSB("workloads"), note: warmedNote},
	{
		name: "bg", title: "BG, 90% reads", baseline: direct, benchmark: true, plan: planner.bg, note: skippedNote,
		columns: withLoad(column{"Stale reads", stale}),
	},
	{name: "linkbench", title: "LinkBench", baseline: direct, benchmark: true, columns: loadColumns, plan: planner.linkbench, note: skippedNote},
	{
		name: "tpcc", title: "TPC-C", baseline: direct, benchmark: true, plan: planner.tpcc, columns: withLoad(column{"tpmC", tpmC}),
		note: "Write-back has a queue for each warehouse, unless it has one shard. " + skippedNote,
	},
	{
		name: "fsync", title: "YCSB A with appendfsync always", columns: loadColumns, plan: planner.fsync,
		note: "The Redis of cache-aside persists nothing.",
	},
	{name: "latency", title: "One thread's writes", columns: loadColumns, plan: planner.latency, note: "YCSB's updates alone. " + warmedNote},
	{name: "rows", title: "Ten times the rows", columns: loadColumns, plan: planner.rows, note: "YCSB A under write-back. " + warmedNote},
	{
		name: "backlog", title: "Ten times the backlog", plan: planner.backlog,
		note: "Each write sets 100 bytes in a cached row of its own, with no BGTs. The heap's peak includes garbage.",
		columns: []column{
			{"Write p50, µs", ackTime}, {"Miss p50, µs", missTime}, {"Drain, µs a write", drainTime},
			{"Pinned, bytes a write", pinned}, {"Encoded, bytes a write", encoded}, {"Heap, MiB", heap}, {"Peak heap in the drain, MiB", peakHeap},
		},
	},
	{name: "reads", title: "Read paths", columns: loadColumns, plan: planner.reads, note: "YCSB B under write-back. " + warmedNote},
	{
		name: "bgt", title: "Background threads", plan: planner.bgt,
		columns: withLoad(column{"Applied, %", appliedPercent}, column{"Peak pinned, MiB", peakPinned}),
		note:    "YCSB A. The share applied when the load stops is of sessions in the queue, and of dirty rows in the per-record design.",
	},
	{
		name: "pinned", title: "Limited pinned memory", plan: planner.pinned, note: "YCSB A. A write that finds the backlog full is written through.",
		columns: withLoad(column{"Peak pinned, MiB", peakPinned}, column{"Found it full", fallbacks}),
	},
	{name: "copies", title: "One copy against three", columns: loadColumns, plan: planner.copies, note: "YCSB A. The replicas share the same cores."},
	{name: "durability", title: "Durability levels", columns: loadColumns, plan: planner.durability, note: "YCSB A. The disk level has appendfsync always."},
	{
		name: "distance", title: "A store 1 ms away", plan: planner.distance,
		columns: withLoad(column{"Round trip of one caller, µs", idleTrip}, column{"Of all callers, µs", busyTrip}),
		note: "YCSB A. A proxy holds each reply for 1 ms, and sleeps overrun, so the round trips are measured, by pings before the run. " +
			"The proxy also takes CPU time, which its rows with no delay show.",
	},
}

// Names returns what Config.Only takes.
func Names() []string {
	names := []string{policiesName}
	for _, e := range experiments {
		names = append(names, e.name)
	}
	return names
}

func (e experiment) among(names []string) bool {
	return len(names) == 0 || slices.Contains(names, e.name) || e.benchmark && slices.Contains(names, policiesName)
}

// baselineOf returns the series that the ratios of s are to.
func (e experiment) baselineOf(r results, s series) series {
	for _, other := range r.variants(e.name) {
		if other[0].Group == s[0].Group && (e.baseline == "" || other[0].Variant == e.baseline) {
			return other
		}
	}
	return nil
}
