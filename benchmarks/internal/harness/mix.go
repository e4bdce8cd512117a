package harness

import (
	"context"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// A Mix is a Trial whose kinds of operation are also timed apart. Each operation calls [CountAs].
type Mix interface {
	// Kinds returns their names.
	Kinds() []string
}

type kindKey struct{}

// CountAs gives the operation that was passed ctx its kind, as a place in [Mix.Kinds].
func CountAs(ctx context.Context, kind int) {
	if current, ok := ctx.Value(kindKey{}).(*int); ok {
		*current = kind
	}
}

// Latencies are the figures of one kind of operation.
type Latencies struct {
	Name string `json:"name"`
	Ops  int64  `json:"ops"`
	P50  int64  `json:"p50_us"`
	P95  int64  `json:"p95_us"`
	P99  int64  `json:"p99_us"`
	P999 int64  `json:"p999_us"`
}

func latenciesOf(kinds []string, histograms []*hdrhistogram.Histogram) (all []Latencies) {
	for i, h := range histograms {
		at := h.ValueAtQuantile
		all = append(all, Latencies{Name: kinds[i], Ops: h.TotalCount(), P50: at(50), P95: at(95), P99: at(99), P999: at(99.9)})
	}
	return all
}
