package cache

import (
	"slices"
	"testing"
)

func TestAChartNamesNodesAsTheyCanBeReached(t *testing.T) {
	node := func(host any, port int64) []any { return []any{host, port, "id"} }
	ranges := []any{
		[]any{int64(0), int64(9), node("::1", 1), node("replica", 2)},
		[]any{int64(10), int64(19), node(nil, 3)},
		[]any{int64(20), int64(29), node("", 4)},
		[]any{int64(30), int64(39), node("?", 5), node("replica", 6)},
		"not a range",
	}
	for slot, want := range map[int64]string{0: "[::1]:1", 9: "[::1]:1", 10: "seed:3", 29: "seed:4", 30: "", 40: ""} {
		if c := readChart(ranges, slot, "seed:7"); c.primary != want || (c.err != nil) != (want == "") || len(c.nodes) != 5 {
			t.Errorf("slot %d has the chart %+v, want the primary %q", slot, c, want)
		}
	}
}

func TestTheWitnessIsAskedFirstAndTheSuspectLast(t *testing.T) {
	l := &locator{learnt: []string{"a", "b", "c"}}
	l.options.Addrs = []string{"b", "c"}
	if got := l.candidates("c", "a"); !slices.Equal(got, []string{"c", "b", "a"}) {
		t.Errorf("the nodes are asked in the order %v", got)
	}
}
