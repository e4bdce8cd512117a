package servers_test

import (
	"testing"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestAClusterKeepsAKeyThroughEachChange(t *testing.T) {
	ctx, c := t.Context(), testenv.OwnCluster(t, servers.Shape{Primaries: 3, Replicas: 1})
	const key, slot = "123456789", 0x31C3
	owner, err := c.Owner(ctx, slot)
	testenv.Must(t, err)
	testenv.Must(t, owner.Admin.Set(ctx, key, "kept", 0).Err())
	changed := func(err error) {
		t.Helper()
		testenv.Must(t, err)
		former := owner
		owner, err = c.Owner(ctx, slot)
		testenv.Must(t, err)
		testenv.Equal(t, owner == former, false)
		testenv.Equal(t, owner.Admin.Get(ctx, key).Val(), "kept")
	}

	changed(c.Migrate(ctx, slot, 1))
	for range 3 { // the third repeats the first
		_, err = c.Failover(ctx, slot)
		changed(err)
	}
	dead, err := c.KillPrimary(ctx, slot)
	changed(err)
	testenv.Must(t, c.Restart(ctx, dead))
	replicas, err := c.ReplicasOf(ctx, owner)
	testenv.Must(t, err)
	testenv.Equal(t, len(replicas) == 1 && replicas[0] == dead, true)
}
