package result_test

import (
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/result"
	"github.com/cadsdb/cads/internal/testenv"
)

type report struct {
	Name   string
	Bytes  []byte
	Totals map[string][]float64
	Pair   [2]int8
	When   time.Time
	Huge   *big.Int
	Addr   netip.Addr
	Parts  []report
}

func FuzzDecode(f *testing.F) {
	whole, err := result.Encode(report{
		"a", []byte{1}, map[string][]float64{"b": {1.5}}, [2]int8{1, 2}, time.Unix(1e9, 5).UTC(), new(big.Int).Lsh(big.NewInt(1), 80), netip.IPv6Loopback(), []report{{}},
	})
	testenv.Must(f, err)
	// Whole, cut short, and with lengths of two thousand million.
	for _, text := range []string{whole, whole[:len(whole)/2], "\xa1\x65Parts\x9a\x7f\xff\xff\xff", "\xa1\x66Totals\xba\x7f\xff\xff\xff", "\xa1\x65Bytes\x5a\x7f\xff\xff\xff"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		testenv.Bounded(t, len(text), func() {
			if r, err := result.Decode[report](text); err == nil && r.When.Year() >= 0 && r.When.Year() <= 9999 {
				r.When = r.When.UTC()
				encoded, err := result.Encode(r)
				testenv.Must(t, err)
				again, err := result.Decode[report](encoded)
				testenv.Must(t, err)
				testenv.Equal(t, again.Name, r.Name)
			}
		})
	})
}
