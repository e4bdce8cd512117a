package pick

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestZipfOverTenBillionHasYCSBsConstant(t *testing.T) {
	if got := NewZipf(ScrambledItems).zeta; math.Abs(got-26.469028) > 1e-5 {
		t.Fatalf("zeta is %v", got)
	}
}

func TestZipfDrawsTheFirstRanksAsOftenAsItShould(t *testing.T) {
	const draws = 200_000
	for z, shares := range map[Zipf][]float64{ // 1 and 2^-theta, over the sum to 1,000
		NewZipf(10).Grown(1000): {0.1294, 0.0651},
		NewSkewed(1000, 0.73):   {0.0482, 0.0290},
	} {
		r, counts := rand.New(rand.NewPCG(1, 2)), make([]float64, 1000)
		for range draws {
			counts[z.Next(r)]++
		}
		for rank, want := range shares {
			if got := counts[rank] / draws; math.Abs(got-want) > 0.003 {
				t.Errorf("under %v, rank %d has the share %v, want %v", z.theta, rank, got, want)
			}
		}
	}
}
