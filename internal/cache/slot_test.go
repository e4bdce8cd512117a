package cache

import (
	"fmt"
	"slices"
	"testing"
)

func TestTagsAreStoredFormat(t *testing.T) {
	for shard, want := range map[int]string{0: "cads:{shop:0}:", 1: "cads:{shop:1:060121}:", 2: "cads:{shop:2:061764}:", 63: "cads:{shop:63:261666}:"} {
		if got := KeysOf("shop", shard).Prefix; got != want {
			t.Errorf("shard %d has the prefix %q, want %q", shard, got, want)
		}
	}
	if got := slotOf("123456789"); got != 0x31C3 {
		t.Errorf("the CRC's check value is %#x", got)
	}
}

func TestASuffixLeadsToEverySlot(t *testing.T) {
	for flips, suffix := range suffixes() {
		if got := slotOf(fmt.Sprintf("x%06o", suffix)) ^ slotOf("x000000"); got != flips {
			t.Fatalf("the suffix %06o flips %#x, want %#x", suffix, got, flips)
		}
	}
}

func TestTheFirstShardsAreEvenlySpaced(t *testing.T) {
	for _, namespace := range []string{"default", "shop", "a:1", "{é}"} {
		for n := 2; n <= 64; n *= 2 {
			var slots []int
			for shard := range n {
				slots = append(slots, KeysOf(namespace, shard).Slot)
			}
			slices.Sort(slots)
			for i := 1; i < n; i++ {
				if slots[i]-slots[i-1] != Slots/n {
					t.Fatalf("%d shards of %q have the slots %v", n, namespace, slots)
				}
			}
		}
	}
}
