package scale

import (
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestEightPrimariesShareTheWorkUnlessThereIsOneShard(t *testing.T) {
	cluster, err := servers.StartCluster(t.Context(), servers.Shape{Primaries: 8})
	testenv.Started(t, err)
	t.Cleanup(func() { testenv.Must(t, cluster.Close()) })
	store, err := servers.StartStore(t.Context(), servers.SQLiteStore)
	testenv.Started(t, err)
	t.Cleanup(func() { testenv.Must(t, store.Close()) })
	db, err := dial.Store(t.Context(), store.URL, 4)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, db.Close()) })
	m, err := newMeter(t.Context(), cluster.Nodes)
	testenv.Must(t, err)

	for _, config := range []Config{{Operations: 800}, {Operations: 50, Shards: 1}} {
		config.Threads, config.Seed, config.Log = 16, 1, t.Output()
		results := 0
		testenv.Must(t, config.measure(t.Context(), cluster.URL, m, db, func(r Result) error {
			if results++; !r.Verified || r.Total.Bytes <= 0 || even(r) != (config.Shards != 1) {
				t.Errorf("with Shards %d: %+v", config.Shards, r)
			}
			return nil
		}))
		testenv.Equal(t, results, len(kinds))
	}
}

// even reports whether no primary took half as much again as its share, by the measures that other
// work on the machine does not disturb.
func even(r Result) bool { return r.Skew.Bytes <= 1.5 && r.Skew.Commands <= 1.5 }
