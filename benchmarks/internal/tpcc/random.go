package tpcc

import "math/rand/v2"

const (
	districts = 10
	minLines  = 5
	maxLines  = 15
)

// A scale is the size of a database.
type scale struct {
	warehouses, items int32
	// customers is for each district, which also starts with as many orders.
	customers int32
}

// delivered is how many of a district's first orders are loaded as delivered.
func (s scale) delivered() int32 { return s.customers * 7 / 10 }

// names is how many last names there are. Each district has them all.
func (s scale) names() int32 { return s.customers / 3 }

// dice draws the specification's random values.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) between(least, most int32) int32 { return least + d.Int32N(most-least+1) }

func (d dice) percent(chance int) bool { return d.IntN(100) < chance }

// A skew is the A and the C of NURand (clause 2.1.6).
type skew struct{ mask, shift int32 }

// The shifts for names at loading and in a run differ, as clause 2.1.6.1 asks.
var loadedNames, chosenNames, chosenCustomers, chosenItems = skew{255, 31}, skew{255, 114}, skew{1023, 602}, skew{8191, 4273}

func (d dice) skewed(s skew, least, most int32) int32 {
	return ((d.between(0, s.mask)|d.between(least, most))+s.shift)%(most-least+1) + least
}

var syllables = [10]string{"BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"}

func lastName(n int32) string { return syllables[n/100] + syllables[n/10%10] + syllables[n%10] }

const (
	digits  = "0123456789"
	letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	symbols = digits + letters + "abcdefghijklmnopqrstuvwxyz"
)

func (d dice) text(alphabet string, least, most int32) string {
	text, base := make([]byte, d.between(least, most)), uint64(len(alphabet))
	var pool uint64
	for i := range text {
		if i%8 == 0 {
			pool = d.Uint64()
		}
		text[i], pool = alphabet[pool%base], pool/base
	}
	return string(text)
}

const original = "ORIGINAL"

// data is the text of an item or its stock. A tenth of them say that they are original.
func (d dice) data() string {
	text := d.text(symbols, 26, 50)
	if !d.percent(10) {
		return text
	}
	at := d.IntN(len(text) - len(original) + 1)
	return text[:at] + original + text[at+len(original):]
}
