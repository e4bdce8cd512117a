package faults

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) {
	worker.Divert()
	testenv.Main(m)
}

func TestASeededRunLosesNothing(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]Config{
		"covered": {Seed: 3, Level: DefaultLevel, Store: servers.MariaDBStore, Shards: 3, LocalCache: writeback.LocalCache{MaxBytes: 1 << 20}, Duration: 2 * time.Second},
		"memory":  {Seed: 1, Store: servers.SQLiteStore, Cluster: true, Shards: 4, Duration: time.Second, Only: []string{"wipe", "kill-committing"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config.Log = t.Output()
			r, err := Run(t.Context(), config)
			testenv.Started(t, err)
			if !r.Verified || r.Reads == 0 {
				t.Errorf("%+v", r)
			}
		})
	}
}

// interrupter cancels a run when it hears of the first fault.
type interrupter struct{ cancel func() }

func (i interrupter) Write(line []byte) (int, error) {
	if strings.HasSuffix(string(line), ": kill\n") {
		i.cancel()
	}
	return len(line), nil
}

func TestAnInterruptedRunLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Run(ctx, Config{Store: servers.SQLiteStore, Duration: time.Minute, Only: []string{"kill"}, Log: interrupter{cancel}})
	if !errors.Is(err, context.Canceled) {
		testenv.Started(t, err)
		t.Fatal("the run was not interrupted")
	}
	left, err := os.ReadDir(dir)
	testenv.Must(t, err)
	testenv.Equal(t, len(left), 0)
	children, _ := filepath.Glob("/proc/self/task/*/children") // there are none outside Linux
	for _, path := range children {
		pids, _ := os.ReadFile(path) // the thread may have ended
		testenv.Equal(t, string(pids), "")
	}
}

func TestTheSeedDealsEveryFaultBeforeRepeatingOne(t *testing.T) {
	decks, err := Config{Level: DefaultLevel, Shards: 2}.decks()
	testenv.Must(t, err)
	others, err := Config{Cluster: true}.decks()
	testenv.Must(t, err)
	dealt := slices.Concat(decks[onServers], decks[onClients], others[onServers])
	for _, f := range catalog {
		testenv.Equal(t, slices.ContainsFunc(dealt, func(d fault) bool { return d.name == f.name }), true)
	}
	round := func(seed uint64) (names []string) {
		next := deal(decks[onServers], seed, onServers)
		for range decks[onServers] {
			f, _ := next()
			names = append(names, f.name)
		}
		return names
	}
	testenv.Equal(t, slices.Equal(round(1), round(1)), true)
	testenv.Equal(t, slices.Equal(round(1), round(2)), false)
	testenv.Equal(t, len(slices.Compact(slices.Sorted(slices.Values(round(1))))), len(decks[onServers]))
}

func TestAFaultThatTheLevelDoesNotCoverIsRefused(t *testing.T) {
	for name, uncovered := range map[string]string{"memory": "redis-restart", "replicas": "redis-restart", "disk": "failover"} {
		config := Config{Only: []string{uncovered}, Log: io.Discard}
		testenv.Must(t, config.Level.Set(name))
		if _, err := Run(t.Context(), config); err == nil || !strings.Contains(err.Error(), "at the level "+name) {
			t.Errorf("%s at %s: %v", uncovered, name, err)
		}
	}
}
