package propagation

import (
	"testing"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) {
	Divert()
	testenv.Main(m)
}

func TestEachModeGetsTheSameOperationsAndEndsWithTrueCopies(t *testing.T) {
	results := map[harness.Push]Result{}
	config := Config{Store: servers.SQLiteStore, Processes: 2, Rows: 20, Rate: 400, Duration: 500 * time.Millisecond, Log: t.Output()}
	testenv.Started(t, Run(t.Context(), config, func(r Result) error {
		results[r.Mode] = r
		return nil
	}))
	always, never := results[harness.PushAlways], results[harness.PushNever]
	testenv.Equal(t, len(results), 3)
	for _, r := range results {
		if !r.Verified || r.Reads+r.Writes != 400 || r.Writes != always.Writes || r.Hits == 0 {
			t.Errorf("%+v", r)
		}
	}
	testenv.Equal(t, always.Bytes > never.Bytes, true)
}
