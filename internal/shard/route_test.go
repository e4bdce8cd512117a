package shard_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestWhereEntriesLiveIsPartOfTheStoredFormat(t *testing.T) {
	m := shard.Map{Shards: shard.First(16), Parts: map[schema.Family][]int{"2": {1}}}
	var got []shard.ID
	for _, id := range []schema.RowID{"1:1", "1:16", "1:17", "1:-5", "1:ann", `1:a\:b`, "1:7:8", "2:7:8", "d1::key", shard.RouteOf("8").Pin("d1::key")} {
		got = append(got, m.Of(id))
	}
	testenv.Equal(t, got, []shard.ID{0, 15, 5, 1, 3, 6, 13, 7, 1, 7})
	testenv.Equal(t, m.Holding("1"), m.Shards)
}

func TestValuesThatACollationEquatesHaveOneRoute(t *testing.T) {
	testenv.Equal(t, shard.RouteOf("Ann ", "7"), shard.RouteOfRow("1:ann:7", nil))
	testenv.Equal(t, shard.RouteOf("a:b"), shard.RouteOfRow(`1:a\:b`, nil))
	testenv.Equal(t, shard.RouteOf("a", "b") == shard.RouteOf("ab", ""), false)
}

func TestKeysAreSpreadEvenly(t *testing.T) {
	const keys = 32_000
	for name, key := range map[string]func(int) string{
		"in a row": func(i int) string { return fmt.Sprint(i) },
		"in steps": func(i int) string { return fmt.Sprint(i << 22) },
		"text":     func(i int) string { return fmt.Sprint("user", i) },
		"pairs":    func(i int) string { return fmt.Sprint(i%100, ":", i/100) },
	} {
		for _, n := range []int{3, 16} {
			m, counts := shard.Map{Shards: shard.First(n)}, make([]int, n)
			for i := range keys {
				counts[m.Of(schema.RowID("1:"+key(i)))]++
			}
			if most := slices.Max(counts); most > keys/n*11/10 {
				t.Errorf("%s: one of %d shards has %d of %d keys", name, n, most, keys)
			}
		}
	}
}
