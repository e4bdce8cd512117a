package writeback_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestSyncOnAPrimaryThatAReplicaHasLeftLosesNothing(t *testing.T) {
	for _, staying := range []int{0, 1} {
		s := ownSite(t, "--repl-diskless-sync-delay", "0")
		var leaving *servers.Server
		for range staying + 1 {
			leaving = testenv.OwnRedis(t, "--replicaof", "127.0.0.1", s.server.Port)
		}
		admin := s.admin()
		online := func(n int) func() bool {
			return func() bool { return strings.Count(admin.Info(s.ctx).Val(), "state=online") == n }
		}
		testenv.Eventually(s, "the replicas are attached", online(staying+1))
		s.createAccounts(1)
		straggler := s.bank()

		must(s, testenv.Admin(t, leaving).Do(s.ctx, "replicaof", "no", "one").Err())
		testenv.Eventually(s, "one has left", online(staying))
		must(s, errors.Join(straggler.add(1, 1), straggler.Sync(s.ctx)))

		s.redis = testenv.Options(t, leaving)
		s.bank().expect(1, 101)
	}
}

func TestSyncAtTheStoresLevelIsFlush(t *testing.T) {
	s := newSite(t)
	b, cards := s.cachedBank(1)
	strict := b.Client.With(writeback.Durability{Store: true, Replicas: 1})
	must(s, errors.Join(b.add(1, 1), strict.Sync(s.ctx)))
	s.db.Expect(balances, "101")
	must(s, b.doomed(cards, 1, 1, 1000))
	is(s, strict.Sync(s.ctx), writeback.ErrRejected)
}
