package ycsb

import (
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
)

func TestAScanMustHaveTheKeysThatWereAcknowledgedBeforeIt(t *testing.T) {
	o := newKeyOrder([]string{"f", "b", "d"})
	o.acknowledge(o.begin("c"))
	late := o.begin("e")
	o.begin("a")
	started := o.acked.Load()
	o.acknowledge(late)

	for _, c := range []struct {
		from  string
		limit int
		got   string
		right bool
	}{
		{"", 9, "abcdef", true},
		{"", 9, "bcdf", true},
		{"c", 2, "cd", true},
		{"g", 2, "", true},
		{"b", 3, "bdf", false},  // it misses an insert
		{"b", 3, "bc", false},   // it ends early
		{"b", 2, "bcd", false},  // it goes past its limit
		{"c", 3, "bcd", false},  // it starts early
		{"b", 3, "bdc", false},  // it is out of order
		{"d", 3, "dfg", false},  // it has a key that was never written
		{"d", 3, "deef", false}, // it has a key twice
	} {
		var got []record
		for _, key := range strings.Split(c.got, "") {
			got = append(got, record{Key: key})
		}
		if err := o.check(c.from, c.limit, started, got); (err == nil) != c.right {
			t.Errorf("%+v: %v", c, err)
		}
	}
	if o.check("d", 2, o.acked.Load(), []record{{Key: "d"}, {Key: "f"}}) == nil {
		t.Error("a later scan may miss the later insert")
	}
}

func TestTheBuiltInWorkloadsNeedNoFile(t *testing.T) {
	for name := range builtIn {
		c, err := Parse([]string{name}, nil)
		testenv.Must(t, err)
		testenv.Equal(t, len(c.Ignored), 0)
		testenv.Equal(t, c.Read+c.Update+c.Insert+c.Scan+c.ReadModifyWrite, 1)
	}
	s, err := Parse([]string{"workloads"}, nil)
	testenv.Must(t, err)
	testenv.Equal(t, []float64{s.Scan, s.Update, float64(s.MinScan), float64(s.MaxScan)}, []float64{0.95, 0.05, 5, 5})
	_, err = Parse([]string{"workloadz"}, nil)
	testenv.Equal(t, err != nil && strings.Contains(err.Error(), BuiltIn), true)
}
