package writeback_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
)

func TestSyncOnAPrimaryThatItsReplicaHasLeftLosesNothing(t *testing.T) {
	s := ownSite(t, "--repl-diskless-sync-delay", "0")
	replica := testenv.OwnRedis(t, "--replicaof", "127.0.0.1", s.server.Port)
	admin := s.admin()
	testenv.Eventually(s, "the replica is attached", func() bool { return strings.Contains(admin.Info(s.ctx).Val(), "state=online") })
	s.createAccounts(1)
	straggler := s.bank()

	must(s, testenv.Admin(t, replica).Do(s.ctx, "replicaof", "no", "one").Err())
	testenv.Eventually(s, "the replica has left", func() bool { return strings.Contains(admin.Info(s.ctx).Val(), "connected_slaves:0") })
	must(s, errors.Join(straggler.add(1, 1), straggler.Sync(s.ctx)))

	s.redis = testenv.Options(t, replica)
	s.bank().expect(1, 101)
}
