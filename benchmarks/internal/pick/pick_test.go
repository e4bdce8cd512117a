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
	z, r, counts := NewZipf(10).Grown(1000), rand.New(rand.NewPCG(1, 2)), make([]float64, 1000)
	for range draws {
		counts[z.Next(r)]++
	}
	for rank, want := range []float64{0.1294, 0.0651} { // 1 and 2^-0.99, over the sum to 1,000
		if got := counts[rank] / draws; math.Abs(got-want) > 0.003 {
			t.Errorf("rank %d has the share %v, want %v", rank, got, want)
		}
	}
}
