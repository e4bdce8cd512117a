package writeback_test

import (
	"sync"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// The first shard cannot replicate its part of a transfer. If the second showed its own, a durable
// session would build on that, and be rejected after the failover.
func TestNoSessionBuildsOnOneAcrossShardsThatMissedItsDurability(t *testing.T) {
	cluster := testenv.OwnCluster(t, servers.Shape{Primaries: 2, Replicas: 1})
	s := siteAtURL(t, cluster.URL)
	s.shards = 2
	s.createAccounts(2)
	b := s.bank(onOneReplica, leases(50*time.Millisecond))
	b.expect(2, 100) // after a miss, the commit would check again that there is a replica
	first, err := cluster.Owner(s.ctx, s.firstShardKeys().Slot)
	must(s, err)
	must(s, cluster.CatchUp(s.ctx))

	detach := sync.OnceValues(func() (func() error, error) { return cluster.Detach(s.ctx, first) })
	s.Cleanup(failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.BeforePart {
			_, _ = detach() // checked below
		}
	}))
	unknown := transfer(b, 1, 2, 10)
	reattach, err := detach()
	must(s, err)
	is(s, unknown, writeback.ErrOutcomeUnknown)
	must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
		payee, err := b.In(x).Get(s.ctx, 2)
		if err != nil {
			return err
		}
		return b.In(x).Update(s.ctx, 2, set("balance", 2*payee.Balance))
	}))

	first.Kill()
	must(s, reattach())
	must(s, cluster.Replace(s.ctx, first))
	b.flush()
	equal(s, s.stored(), map[int64]int64{1: 90, 2: 220})
}
