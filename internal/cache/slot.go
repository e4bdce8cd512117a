package cache

import (
	"fmt"
	"math/bits"
	"sync"
)

// Slots is the number of a Cluster's hash slots.
const Slots = 1 << slotBits

const (
	slotBits     = 14
	suffixDigits = 6
)

// tagOf returns a shard's hash tag. Its slot is shard 0's plus the shard's number with
// its bits reversed, so the first 2, 4, 8... shards are evenly spaced over the slots.
// The tag is stored format.
func tagOf(namespace string, shard int) string {
	first := namespace + ":0"
	if shard == 0 {
		return first
	}
	want := (slotOf(first) + int(bits.Reverse16(uint16(shard))>>(16-slotBits))) % Slots
	spell := func(suffix int32) string { return fmt.Sprintf("%s:%d:%0*o", namespace, shard, suffixDigits, suffix) }
	return spell(suffixes()[want^slotOf(spell(0))])
}

// suffixes has, for each set of a slot's bits, the least octal suffix that flips them. A
// CRC is linear, so that does not depend on what comes before the suffix.
var suffixes = sync.OnceValue(func() *[Slots]int32 {
	var least [Slots]int32
	flips := []uint16{0} // by suffix
	for bit := range 3 * suffixDigits {
		var digits [suffixDigits]byte
		digits[suffixDigits-1-bit/3] = 1 << (bit % 3)
		flip := uint16(slotOf(string(digits[:])))
		for _, others := range flips {
			if both := others ^ flip; both != 0 && least[both] == 0 {
				least[both] = int32(len(flips))
			}
			flips = append(flips, others^flip)
		}
	}
	return &least
})

// slotOf returns the slot of a hash tag: its CRC-16/XMODEM, cut short.
func slotOf(tag string) int {
	var crc uint16
	for _, b := range []byte(tag) {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*0x1021
		}
	}
	return int(crc % Slots)
}
