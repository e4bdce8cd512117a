package report

import (
	"context"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestTheDefaultsArePlannedForAbout22Minutes(t *testing.T) {
	if total := estimate(Config{Runs: 3, Duration: 5 * time.Second}.tasks()); total > 23*time.Minute {
		t.Error(total)
	}
}

func TestPoliciesNamesEveryBenchmark(t *testing.T) {
	chosen := map[string]bool{}
	for _, task := range (Config{Runs: 1, Only: []string{policiesName, "bgt"}}).tasks() {
		chosen[task.experiment] = true
	}
	for _, e := range experiments {
		testenv.Equal(t, chosen[e.name], e.benchmark || e.name == "bgt")
	}
}

var errWrong = errors.New("a write is missing")

// A decaying trial passes only its first check.
type decaying struct{ checks int }

func (*decaying) Thread(*rand.Rand) func(context.Context) error {
	return func(context.Context) error { return nil }
}

func (d *decaying) Verify(context.Context) error {
	if d.checks++; d.checks > 1 {
		return errWrong
	}
	return nil
}

func TestARunThatFailsItsCheckIsAnErrorAndIsNotKept(t *testing.T) {
	db, err := dial.Store(t.Context(), "sqlite::memory:", 1)
	testenv.Must(t, err)
	defer func() { testenv.Must(t, db.Close()) }()
	workload := func(context.Context, *harness.System) (harness.Trial, error) { return &decaying{}, nil }
	s := planner{quickScale, 1, time.Millisecond}.step(workload, 0, 0).under(direct).times(3)
	kept := 0
	err = s.take(t.Context(), &rig{pools: map[poolKey]*dial.Database{{nearby, harness.PoolSize(s.load.Threads)}: db}}, func(run) error {
		kept++
		return nil
	})
	if !errors.Is(err, errWrong) || kept != 1 {
		t.Errorf("kept %d runs: %v", kept, err)
	}
}
