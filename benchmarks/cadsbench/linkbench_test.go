package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestLinkBenchTimesEachOperation(t *testing.T) {
	db := testenv.NewDB(t, dial.SQLite)
	line := "linkbench --nodes 20 --threads 8 --duration 100ms --store " + db.URL + " --redis " + testenv.Redis(t).URL
	out, err := execute(t, line+" --json --policy write-back")
	testenv.Must(t, err)
	var r harness.Result
	testenv.Must(t, json.Unmarshal([]byte(out), &r))
	var ops int64
	for _, l := range r.Operations {
		if ops += l.Ops; l.P50 > l.P95 || l.P95 > l.P99 || l.P99 > l.P999 || (l.Ops > 0) != (l.P999 > 0) {
			t.Errorf("%+v", l)
		}
	}
	if !r.Verified || len(r.Operations) != 10 || ops != r.Ops || r.Operations[0].Ops == ops {
		t.Error(out)
	}

	out, err = execute(t, line+" --policy direct")
	testenv.Must(t, err)
	_, table, _ := strings.Cut(strings.ReplaceAll(out, " µs", ""), "\n\n")
	testenv.Equal(t, strings.Fields(table)[:9], strings.Fields("operation policy ops p50 p95 p99 p99.9 get-link-list direct"))
	db.Expect("SELECT name FROM sqlite_master WHERE name LIKE 'cads_bench%'", "")

	_, err = execute(t, "linkbench --nodes 0")
	testenv.Equal(t, err != nil && strings.Contains(err.Error(), "--nodes must be"), true)
}
