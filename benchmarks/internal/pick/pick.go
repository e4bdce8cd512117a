// Package pick chooses records with the skews that the workloads call for.
package pick

import (
	"math"
	"math/rand/v2"
)

// Theta is the exponent of YCSB's Zipf distribution.
const Theta = 0.99

// A Zipf draws ranks from 0, the likeliest, by the method of Gray and others,
// "Quickly generating billion-record synthetic databases". The standard library's
// cannot take an exponent below 1.
type Zipf struct {
	items                  int64
	theta, power, firstTwo float64
	zeta, eta              float64
}

// NewZipf returns YCSB's distribution over n items.
func NewZipf(n int64) Zipf { return NewSkewed(n, Theta) }

// NewSkewed returns the distribution over n items with an exponent between 0 and 1.
func NewSkewed(n int64, theta float64) Zipf {
	power := math.Round(1e9/(1-theta)) / 1e9 // for Theta a whole number, with which Pow is quicker
	return Zipf{theta: theta, power: power, firstTwo: 1 + math.Pow(0.5, theta)}.Grown(n)
}

// Grown returns the distribution over n items, at the cost of the added ones only.
func (z Zipf) Grown(n int64) Zipf {
	// Far enough out, the sum is its integral to within rounding.
	const exactTerms = 1_000_000
	for ; z.items < min(n, exactTerms); z.items++ {
		z.zeta += math.Pow(float64(z.items+1), -z.theta)
	}
	if n > z.items {
		z.zeta += (math.Pow(float64(n)+0.5, 1-z.theta) - math.Pow(float64(z.items)+0.5, 1-z.theta)) / (1 - z.theta)
		z.items = n
	}
	z.eta = (1 - math.Pow(2/float64(n), 1-z.theta)) / (1 - z.firstTwo/z.zeta)
	return z
}

// Items returns the number of items.
func (z Zipf) Items() int64 { return z.items }

// Next draws a rank.
func (z Zipf) Next(r *rand.Rand) int64 {
	u := r.Float64()
	switch mass := u * z.zeta; {
	case mass < 1:
		return 0
	case mass < z.firstTwo:
		return 1
	}
	return min(int64(float64(z.items)*math.Pow(z.eta*u-z.eta+1, z.power)), z.items-1)
}

// ScrambledItems is how many items YCSB's zipfian ranks before it hashes them onto
// the records.
const ScrambledItems = 10_000_000_000

// Hash is the 64-bit FNV-1a of a number's bytes, made positive, as YCSB uses it.
func Hash(n int64) int64 {
	h := uint64(0xCBF29CE484222325)
	for range 8 {
		h, n = (h^uint64(n&0xFF))*0x100000001B3, n>>8
	}
	return max(int64(h), -int64(h), 0)
}
