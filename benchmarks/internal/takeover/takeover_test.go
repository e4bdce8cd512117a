package takeover

import (
	"testing"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) {
	worker.Divert()
	testenv.Main(m)
}

func TestApplyingResumesExactlyInEveryCase(t *testing.T) {
	r, err := Run(t.Context(), Config{Store: servers.MariaDBStore, LeaseTTL: 200 * time.Millisecond, Rounds: 1, Log: t.Output()})
	testenv.Started(t, err)
	if !r.Verified || r.Kill.MedianMS == 0 || r.Expiry.MedianMS == 0 || r.Freeze.MedianMS == 0 {
		t.Errorf("%+v", r)
	}
}
