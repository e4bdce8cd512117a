package main

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/counter"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/ycsb"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestEveryWorkloadVerifiesUnderEveryPolicy(t *testing.T) {
	policies := []string{"direct", "cache-aside", "write-around", "write-through", "write-back"}
	const small = "ycsb -p recordcount=60 -p operationcount=150 "
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) {
		redis := testenv.OwnRedis(t)
		for _, workload := range []string{
			"counter --duration 100ms",
			small + "-p updateproportion=0.9 -p writeallfields=true -p requestdistribution=zipfian",
			small + "-p updateproportion=0.3 -p insertproportion=0.3 -p readmodifywriteproportion=0.3 -p requestdistribution=latest",
		} {
			var out strings.Builder
			cmd := newCommand()
			cmd.SetArgs(append(strings.Fields(workload), "--json", "--threads=4", "--store", db.URL, "--redis", redis.URL, "--policy", strings.Join(policies, ",")))
			cmd.SetOut(&out)
			cmd.SetErr(io.Discard)
			testenv.Must(t, cmd.ExecuteContext(t.Context()))

			var ran []string
			for line := range strings.Lines(out.String()) {
				var r harness.Result
				testenv.Must(t, json.Unmarshal([]byte(line), &r))
				if ran = append(ran, string(r.Policy)); !r.Verified || r.Ops == 0 || r.Errors > 0 || r.Sustained > r.Acked {
					t.Errorf("%s: %s", workload, line)
				}
			}
			testenv.Equal(t, ran, policies)
		}
		testenv.Equal(t, testenv.Admin(t, redis).DBSize(t.Context()).Val(), 0)
	})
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
	servers := harness.Servers{DB: testenv.NewDB(t, dial.SQLite).Database, Redis: testenv.Options(t, testenv.Redis(t))}
	for statement, workload := range map[string]harness.Workload{
		"UPDATE TABLE SET hits = hits + 1 WHERE id = 0":    counter.Workload,
		"UPDATE TABLE SET hits = hits - 1 WHERE id = 0":    counter.Workload,
		"UPDATE TABLE SET field3 = field4 WHERE rowid = 7": config.Workload,
		"DELETE FROM TABLE WHERE rowid = 7":                config.Workload,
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
