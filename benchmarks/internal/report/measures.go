package report

import "github.com/cadsdb/cads/benchmarks/internal/harness"

const mebibyte = 1 << 20

// A measure takes one figure from a run.
type measure func(run) float64

func sustained(r run) float64 { return r.Load.Sustained }
func acked(r run) float64     { return r.Load.Acked }
func p50(r run) float64       { return float64(r.Load.P50) }
func p99(r run) float64       { return float64(r.Load.P99) }
func tpmC(r run) float64      { return orZero(r.Load.TpmC) }
func stale(r run) float64     { return float64(orZero(r.Load.Stale)) }

func appliedPercent(r run) float64 { return 100 * sampled(r).Applied }
func peakPinned(r run) float64     { return float64(sampled(r).PeakBytes) / mebibyte }
func fallbacks(r run) float64      { return float64(sampled(r).Fallbacks) }

func ackTime(r run) float64   { return r.Cost.Ack }
func missTime(r run) float64  { return r.Cost.Miss }
func drainTime(r run) float64 { return r.Cost.Drain }
func pinned(r run) float64    { return r.Cost.Pinned }
func encoded(r run) float64   { return r.Cost.Encoded }
func overhead(r run) float64  { return r.Cost.Pinned - r.Cost.Encoded }
func heap(r run) float64      { return float64(r.Cost.Heap) / mebibyte }
func peakHeap(r run) float64  { return float64(r.Cost.PeakHeap) / mebibyte }

func idleTrip(r run) float64 { return r.Link.Idle }
func busyTrip(r run) float64 { return r.Link.Busy }

func sampled(r run) harness.Backlog { return orZero(r.Load.Backlog) }

func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
