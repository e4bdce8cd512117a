package report

import (
	"fmt"
	"image/color"
	"slices"
	"strings"
)

const (
	rateAxis = "Sustained throughput (operations/s)"
	p50Axis  = "Latency, p50 (µs)"
	p99Axis  = "Latency, p99 (µs)"
)

// figures returns the plots that have something to show.
func (r results) figures() []figure {
	all := []figure{
		{name: "headline", columns: 1, panels: []panel{r.headline()}},
		{name: "policies-throughput", columns: 2, panels: r.byBenchmark(rateAxis, sustained)},
		{name: "policies-p50", columns: 2, panels: r.byBenchmark(p50Axis, p50)},
		{name: "policies-p99", columns: 2, panels: r.byBenchmark(p99Axis, p99)},
		{name: "backlog", columns: 2, panels: []panel{
			r.bars("backlog", "Acknowledging a write", p50Axis, ackTime),
			r.bars("backlog", "A miss on a pending row", p50Axis, missTime),
			r.bars("backlog", "Draining", "Time for each write (µs)", drainTime),
			r.bars("backlog", "Pinned beyond the encoded change", "Memory for each write (bytes)", overhead),
			r.bars("backlog", "The client's heap", "Live heap (MiB)", heap),
			r.bars("backlog", "Its peak while draining", "Heap, with garbage (MiB)", peakHeap),
		}},
		{name: "bgt", columns: 3, panels: []panel{
			r.byThreads("Throughput, YCSB A", rateAxis, sustained),
			r.byThreads("Applied when the load stops", "Share of the buffered writes (%)", appliedPercent),
			r.byThreads("Peak pinned memory", "Pinned memory (MiB)", peakPinned),
		}},
		r.rateAndTail("reads", "Read paths, YCSB B"),
		r.rateAndTail("pinned", "Limited pinned memory, YCSB A"),
		r.rateAndTail("copies", "One copy against three, YCSB A"),
		r.rateAndTail("durability", "Durability levels, YCSB A"),
		r.rateAndTail("distance", r.distanceTitle()),
	}
	for i := range all {
		all[i].panels = slices.DeleteFunc(all[i].panels, panel.empty)
	}
	return slices.DeleteFunc(all, func(f figure) bool { return len(f.panels) == 0 })
}

// distanceTitle gives the round trip that was measured, not the one that was asked for.
func (r results) distanceTitle() string {
	us := r.find("distance", distant.String(), cacheAside).spread(idleTrip).median
	return fmt.Sprintf("A store %.1f ms away, YCSB A", us/1000)
}

func (r results) headline() panel {
	p := barPanel{
		title: "Write-back against its baseline", unit: times, reference: 1,
		axis: "Sustained throughput, as a multiple of the baseline's (median and range; the dashed line is 1×)",
	}
	for _, e := range experiments {
		ratio := r.find(e.name, "", writeBack).over(r.find(e.name, "", e.baseline), sustained)
		if e.benchmark && ratio.n > 0 {
			p.bars = append(p.bars, bar{e.title + " vs " + e.baseline, ratio, skyBlue})
		}
	}
	return p
}

func (r results) byBenchmark(axis string, of measure) (panels []panel) {
	for _, e := range experiments {
		if e.benchmark {
			p := r.bars(e.name, e.title, axis, of)
			slices.SortStableFunc(p.bars, func(a, b bar) int { return policyRank(a.label) - policyRank(b.label) })
			panels = append(panels, p)
		}
	}
	return panels
}

func policyRank(variant string) int {
	return slices.IndexFunc([]string{direct, cacheAside, writeAround, writeThrough, writeBack}, func(policy string) bool {
		return strings.HasPrefix(variant, policy)
	})
}

func (r results) rateAndTail(experiment, title string) figure {
	return figure{name: experiment, columns: 2, panels: []panel{
		r.bars(experiment, title, rateAxis, sustained), r.bars(experiment, "Tail latency", p99Axis, p99),
	}}
}

func (r results) bars(experiment, title, axis string, of measure) barPanel {
	p := barPanel{title: title, axis: axis}
	for _, s := range r.variants(experiment) {
		p.bars = append(p.bars, bar{s.label(), s.spread(of), fillOf(s[0])})
	}
	return p
}

// fillOf tells write-back, the other policies of CADS, and the baselines apart.
func fillOf(r run) color.Color {
	switch r.Load.Policy {
	case direct, cacheAside:
		return grey
	case writeAround, writeThrough:
		return orange
	}
	return skyBlue
}

func (r results) byThreads(title, axis string, of measure) panel {
	p := linePanel{title: title, xAxis: "Background threads (count)", yAxis: axis}
	for _, s := range r.variants("bgt") {
		if len(p.lines) == 0 || p.lines[len(p.lines)-1].label != s[0].Group {
			p.lines = append(p.lines, line{label: s[0].Group})
		}
		p.lines[len(p.lines)-1].add(s[0].X, s.spread(of).median)
	}
	return p
}
