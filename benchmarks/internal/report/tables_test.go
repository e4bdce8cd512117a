package report

import (
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/backlog"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/testenv"
)

func rates(variant string, values ...float64) (s series) {
	for _, v := range values {
		s = append(s, run{Variant: variant, Load: harness.Result{Sustained: v, Acked: v + 1, P50: 10, P99: 20}})
	}
	return s
}

func TestASpreadIsTheMedianAndTheRange(t *testing.T) {
	testenv.Equal(t, spreadOf(nil), spread{})
	testenv.Equal(t, spreadOf([]float64{9, 1, 2}), spread{2, 1, 9, 3})
	testenv.Equal(t, spreadOf([]float64{9, 1, 2, 4}), spread{3, 1, 9, 4})
}

func TestRatiosAreTakenRunByRun(t *testing.T) {
	base := rates(direct, 10, 20, 40)
	testenv.Equal(t, rates(writeBack, 100, 40, 120).over(base, sustained), spread{3, 2, 10, 3})
	testenv.Equal(t, rates(writeThrough, 5).over(base, sustained), spread{0.5, 0.5, 0.5, 1})
	testenv.Equal(t, base.over(rates(direct, 0), sustained), spread{})
}

func TestNumbersAreRoundedAndGrouped(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 0.1234: "0.123", 99.96: "100", 999.6: "1,000", 1234567: "1,234,567", -123456: "-123,456"} {
		testenv.Equal(t, number(v), want)
	}
}

func TestTheTablesJudgeEachTargetByItsMedian(t *testing.T) {
	text := results{
		"counter": {Setting: setting{Date: "then"}, Runs: append(rates(direct, 1000, 1000, 1000), rates(writeBack, 9000, 12000, 13000)...)},
		"ycsb-a":  {Runs: append(rates(cacheAside, 10), rates(writeBack, 34)...)},
		"rows":    {Runs: append(rates("few", 200), rates("many", 100)...)},
		"backlog": {Runs: []run{
			{Variant: "short", Cost: backlog.Result{Miss: 100, Drain: 10}},
			{Variant: "long", Cost: backlog.Result{Miss: 150, Drain: 16, Pinned: 200, Encoded: 120}},
		}},
	}.markdown()
	for _, want := range []string{
		"on then, for counter\n",
		"| Counter | at least 12× direct | 12.00× (9.00 to 13.00) | 3 | met |",
		"| YCSB A, Zipf | at least 3.5× cache-aside | 3.40× | 1 | **missed** |",
		"| YCSB A, Zipf: p99 | below 1× cache-aside | 1.00× | 1 | **missed** |",
		"| LinkBench | at least 2.5× direct |  | 0 | not run |",
		"time for each operation | at most 1.5× | 2.00× | 1 | **missed** |",
		"a pending row | at most 1.5× | 1.50× | 1 | met |",
		"drain time for each write | at most 1.5× | 1.60× | 1 | **missed** |",
		"| at most 150 bytes | 80 bytes | 1 | met |",
		"| direct | 3 | 1,000 | 1,001 | 10 | 20 | baseline |",
		"| write-back | 3 | 12,000 | 12,001 | 10 | 20 | 12.00× (9.00 to 13.00) |",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}
