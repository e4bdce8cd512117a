package report

import "slices"

// A spread is the median and range of n values. With none it is zero.
type spread struct {
	median, low, high float64
	n                 int
}

func spreadOf(values []float64) spread {
	n := len(values)
	if n == 0 {
		return spread{}
	}
	sorted := slices.Sorted(slices.Values(values))
	return spread{(sorted[(n-1)/2] + sorted[n/2]) / 2, sorted[0], sorted[n-1], n}
}

func (s series) spread(of measure) spread {
	var values []float64
	for _, r := range s {
		values = append(values, of(r))
	}
	return spreadOf(values)
}

// over divides each run by the same run of base, as far as both go.
func (s series) over(base series, of measure) spread {
	var ratios []float64
	for i := range min(len(s), len(base)) {
		if divisor := of(base[i]); divisor > 0 {
			ratios = append(ratios, of(s[i])/divisor)
		}
	}
	return spreadOf(ratios)
}
