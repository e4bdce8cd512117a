package overload

import (
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestAnOverloadedStoreGetsEveryRow(t *testing.T) {
	r, err := Run(t.Context(), Config{
		Store: servers.MariaDBStore, Duration: 500 * time.Millisecond, StoreRate: 500, Limit: writeback.BacklogLimit{MaxBytes: 256 << 10}, Log: t.Output(),
	})
	testenv.Started(t, err)
	if !r.Verified || r.Refused > 0 || r.PinnedBytes > r.LimitBytes {
		t.Errorf("%+v", r)
	}
}
