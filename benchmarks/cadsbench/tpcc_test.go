package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestTPCCReportsTpmCAndDropsItsTables(t *testing.T) {
	db := testenv.NewDB(t, dial.MySQL)
	out, err := execute(t, "tpcc --json --policy write-back --warehouses 1 --shrink 300 --duration 300ms --store "+db.URL+" --redis "+testenv.Redis(t).URL)
	testenv.Must(t, err)
	var r harness.Result
	testenv.Must(t, json.Unmarshal([]byte(out), &r))
	if !r.Verified || r.Threads != 16 || r.TpmC == nil || *r.TpmC <= 0 || *r.TpmC >= 60*r.Sustained {
		t.Error(out)
	}
	db.Expect("SHOW TABLES LIKE 'cads_bench%'", "")
}

func TestTPCCExplainsWhatItCannotRun(t *testing.T) {
	for flags, cure := range map[string]string{
		"--warehouses 0": "must be 1 to", "--shrink 1000": "must be 1 to", "--loaded": "needs the --store", "--loaded --shrink 2": "leave --shrink out",
		"--policy direct,cache-aside": "no cache-aside", "--design per-record": "--design queue", "--evict -1s": "negative",
		"--store sqlite::memory: --redis " + testenv.Redis(t).URL: "MySQL, MariaDB or PostgreSQL",
	} {
		if _, err := execute(t, "tpcc "+flags); err == nil || !strings.Contains(err.Error(), cure) {
			t.Errorf("%s: %v", flags, err)
		}
	}
}
