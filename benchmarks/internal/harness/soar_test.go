package harness

import (
	"errors"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
)

func TestTheSLATakes95InAHundred(t *testing.T) {
	tally := newTally(0)
	tally.add([]sample{{us: 1}, {us: 100_000}, {us: 100_001}}, errors.New("refused"))
	testenv.Equal(t, tally.prompt, 2)
	testenv.Equal(t, []bool{meetsSLA(95, 100), meetsSLA(94, 100), meetsSLA(0, 0)}, []bool{true, false, false})
}

func TestSoARIsTheFastestRunThatMeetsTheSLA(t *testing.T) {
	for name, c := range map[string]struct {
		most, slaUpTo, peak, broken int
		tried                       []int
		threads                     int
		soar                        float64
	}{
		"the SLA limits it":    {most: 4096, slaUpTo: 21, peak: 4096, tried: []int{1, 2, 4, 8, 16, 32, 24, 20, 22}, threads: 20, soar: 20},
		"the rate falls first": {most: 4096, slaUpTo: 4, peak: 2, tried: []int{1, 2, 4, 8, 6, 5}, threads: 2, soar: 2},
		"the flag limits it":   {most: 6, slaUpTo: 100, peak: 100, tried: []int{1, 2, 4, 6}, threads: 6, soar: 6},
		"no run meets it":      {most: 64, peak: 64, tried: []int{1}, threads: 1},
		"a run fails":          {most: 64, slaUpTo: 64, peak: 64, broken: 4, tried: []int{1, 2, 4}, threads: 4},
	} {
		t.Run(name, func(t *testing.T) {
			var tried []int
			got, err := searchSoAR(c.most, func(threads int) (Result, error) {
				r := Result{Threads: threads, Sustained: float64(min(threads, 2*c.peak-threads)), MetSLA: threads <= c.slaUpTo, Stale: new(int64(1))}
				if threads == c.broken {
					r.Problem = errors.New("the store is wrong")
				}
				return r, nil
			}, func(r Result) { tried = append(tried, r.Threads) })
			testenv.Must(t, err)
			testenv.Equal(t, tried, c.tried)
			testenv.Equal(t, got.Threads, c.threads)
			testenv.Equal(t, *got.SoAR, c.soar)
			testenv.Equal(t, *got.Stale, int64(len(tried)))
			testenv.Equal(t, got.Problem != nil, c.broken > 0)
		})
	}
}
