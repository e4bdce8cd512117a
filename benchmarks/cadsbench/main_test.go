package main

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/bg"
	"github.com/cadsdb/cads/benchmarks/internal/counter"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/ycsb"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	everyPolicy = "direct,cache-aside,write-around,write-through,write-back"
	smallYCSB   = "ycsb -p recordcount=60 -p operationcount=150 "
	smallBG     = "bg --users 30 --friends 16 --pending 2 --duration 150ms "
)

func execute(t *testing.T, line string) (string, error) {
	var out strings.Builder
	cmd := newCommand()
	cmd.SetArgs(strings.Fields(line))
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	err := cmd.ExecuteContext(t.Context())
	return out.String(), err
}

// verifies runs workloads under policies, and checks that they leave Redis empty.
func verifies(t *testing.T, db *testenv.DB, policies string, workloads ...string) {
	t.Helper()
	redis := testenv.OwnRedis(t)
	for _, workload := range workloads {
		out, err := execute(t, workload+" --json --threads=4 --store "+db.URL+" --redis "+redis.URL+" --policy "+policies)
		if err != nil {
			t.Fatalf("%s: %v", workload, err)
		}
		var ran []string
		for line := range strings.Lines(out) {
			var r harness.Result
			testenv.Must(t, json.Unmarshal([]byte(line), &r))
			ran = append(ran, string(r.Policy))
			if !r.Verified || r.Ops == 0 || r.Errors > 0 || r.Sustained > r.Acked || (r.Stale != nil) != strings.HasPrefix(workload, "bg") {
				t.Errorf("%s: %s", workload, line)
			}
		}
		testenv.Equal(t, strings.Join(ran, ","), policies)
	}
	testenv.Equal(t, testenv.Admin(t, redis).DBSize(t.Context()).Val(), 0)
}

func TestEveryWorkloadVerifiesUnderEveryPolicy(t *testing.T) {
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) {
		verifies(t, db, everyPolicy,
			"counter --duration 100ms",
			smallYCSB+"-p updateproportion=0.9 -p writeallfields=true -p requestdistribution=zipfian",
			smallYCSB+"-p updateproportion=0.3 -p insertproportion=0.3 -p readmodifywriteproportion=0.3 -p requestdistribution=latest "+
				"-p scanproportion=0.3 -p maxscanlength=8",
			smallBG)
	})
}

func TestEveryWorkloadVerifiesInEachReadMode(t *testing.T) {
	db := testenv.NewDB(t, dial.MySQL)
	verifies(t, db, "write-back", "counter --duration 100ms --local-cache --push always", smallBG+"--local-cache", smallBG+"--max-staleness 50ms",
		smallYCSB+"-P workloadf --max-staleness 50ms --push never")
	out, err := execute(t, smallYCSB+"--replica-reads --policy write-back --json --store "+db.URL)
	testenv.Must(t, err)
	testenv.Equal(t, strings.Contains(out, `"verified":true`), true)
}

func TestEveryWorkloadVerifiesPerRecord(t *testing.T) {
	const design = " --design per-record"
	db := testenv.NewDB(t, dial.MySQL)
	verifies(t, db, "write-back", "counter --duration 100ms"+design, smallYCSB+"-P workloade -p maxscanlength=8"+design, smallBG+design)
	verifies(t, db, "cache-aside,write-back", smallYCSB+"-P workloads"+design)
	db.Expect("SHOW TABLES LIKE 'cads_bench%'", "")
}

func TestMongoDBVerifies(t *testing.T) {
	testenv.EachMongo(t, func(t *testing.T, db *testenv.MongoDB) {
		verifies(t, db.DB, "direct,write-back", "bg --users 12 --friends 4 --pending 2 --duration 400ms")
		if db.Transactions() {
			return
		}
		const tiny = "ycsb -p recordcount=10 -p operationcount=30 -p updateproportion=1 -p scanproportion=1 -p maxscanlength=4"
		verifies(t, db.DB, "cache-aside,write-back", tiny+" -p insertproportion=0.5")
		verifies(t, db.DB, "cache-aside", tiny+" -p writeallfields=true", "counter --duration 50ms")
		_, err := execute(t, "counter --design queue --store "+db.URL+" --redis "+testenv.Redis(t).URL)
		testenv.Equal(t, err != nil && strings.Contains(err.Error(), "--design per-record"), true)
	})
}

func TestSoARIsReportedWithItsThreads(t *testing.T) {
	out, err := execute(t, smallBG+"--soar --threads 2 --policy direct --store "+testenv.NewDB(t, dial.SQLite).URL+" --redis "+testenv.Redis(t).URL)
	testenv.Must(t, err)
	header, row, _ := strings.Cut(strings.ReplaceAll(out, " µs", ""), "\n")
	testenv.Equal(t, strings.Fields(header)[8:], []string{"verified", "stale", "p95", "SLA", "threads", "SoAR"})
	cells := strings.Fields(row)
	testenv.Equal(t, cells[8:10], []string{"true", "0"})
	testenv.Equal(t, cells[13], map[string]string{"met": cells[2], "missed": "0"}[cells[11]])
}

func TestABadFlagIsExplained(t *testing.T) {
	for line, cure := range map[string]string{
		"counter --design fast": "queue and per-record", "bg --reads 50": "90, 99 or 99.9", "bg --users 5": "must be 122 to",
	} {
		if _, err := execute(t, line); err == nil || !strings.Contains(err.Error(), cure) {
			t.Errorf("%s: %v", line, err)
		}
	}
}

// A spoiled trial has its table changed just before it is checked.
type spoiled struct {
	harness.Trial
	system    *harness.System
	statement string
}

func (s spoiled) Verify(ctx context.Context) error {
	if _, err := s.system.DB.ExecContext(ctx, strings.ReplaceAll(s.statement, "TABLE", s.system.Table)); err != nil {
		return nil //nolint:nilerr // so that a broken statement fails the test instead of passing for a finding
	}
	return s.Trial.Verify(ctx)
}

func TestAWrongStoreFailsTheCheck(t *testing.T) {
	config, err := ycsb.Parse(nil, []string{"recordcount=20", "updateproportion=1"})
	testenv.Must(t, err)
	social := bg.Config{Reads: 90, Users: 20, Friends: 4, Pending: 2}
	servers := harness.Servers{DB: testenv.NewDB(t, dial.SQLite).Database, Redis: testenv.Options(t, testenv.Redis(t))}
	for statement, workload := range map[string]harness.Workload{
		"UPDATE TABLE SET hits = hits + 1 WHERE id = 0":    counter.Workload,
		"UPDATE TABLE SET hits = hits - 1 WHERE id = 0":    counter.Workload,
		"UPDATE TABLE SET field3 = field4 WHERE rowid = 7": config.Workload,
		"DELETE FROM TABLE WHERE rowid = 7":                config.Workload,

		"UPDATE TABLE SET friend_count = friend_count + 1 WHERE id = 7": social.Workload,
		"UPDATE TABLE_f SET status = 1 - status WHERE invitee = 7":      social.Workload,
		"DELETE FROM TABLE_f WHERE inviter = 7":                         social.Workload,
	} {
		r, err := harness.Run(t.Context(), servers, "write-back", harness.Load{Threads: 2, Operations: 50},
			func(ctx context.Context, s *harness.System) (harness.Trial, error) {
				trial, err := workload(ctx, s)
				return spoiled{trial, s, statement}, err
			})
		testenv.Must(t, err)
		if r.Verified || r.Problem == nil {
			t.Errorf("%s went unnoticed", statement)
		}
	}
}
