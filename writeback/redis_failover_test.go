package writeback_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// siteAtURL is a site of one shard on any deployment of Redis.
func siteAtURL(t *testing.T, url string) *site {
	s := siteOn(t, testenv.NewDB(t, dial.SQLite), &servers.Server{URL: url})
	s.shards = max(s.shards, 1)
	return s
}

func (s *site) firstShardKeys() *cache.Keys { return cache.KeysOf(s.scratch.Name, 0) }

func onOneReplica(c *writeback.Config) { c.Durability.Replicas = 1 }

const adders = 6

// An incrementLoad adds 1 to each of some accounts, over and over, from two clients, and
// holds each read to what has been acknowledged.
type incrementLoad struct {
	site     *site
	banks    [2]bank
	accounts [adders]struct{ acked, unknown atomic.Int64 }
	refused  atomic.Int64
	stop     func()
}

func (s *site) startIncrements(options ...option) *incrementLoad {
	s.createAccounts(adders)
	l := &incrementLoad{site: s, banks: [2]bank{s.bank(options...), s.bank(options...)}}
	var stopped atomic.Bool
	var running sync.WaitGroup
	for i := range l.accounts {
		running.Go(func() {
			for turn := i; !stopped.Load(); turn++ {
				l.step(i, l.banks[turn%2], l.banks[(turn+1)%2])
				time.Sleep(time.Millisecond)
			}
		})
	}
	l.stop = func() {
		stopped.Store(true)
		running.Wait()
	}
	s.Cleanup(l.stop)
	l.awaitProgress()
	return l
}

func (l *incrementLoad) step(i int, writer, reader bank) {
	s, a := l.site, &l.accounts[i]
	switch err := writer.add(int64(i+1), 1); {
	case err == nil:
		a.acked.Add(1)
	case errors.Is(err, writeback.ErrOutcomeUnknown):
		a.unknown.Add(1)
	case errors.Is(err, writeback.ErrUnavailable):
		l.refused.Add(1)
	case s.ctx.Err() == nil:
		s.Errorf("an increment failed with %v", err)
	}
	if got, err := reader.Get(s.ctx, int64(i+1)); err == nil {
		l.judge(i, "a read", got.Balance)
	} else if l.refused.Add(1); !errors.Is(err, writeback.ErrUnavailable) && s.ctx.Err() == nil {
		s.Errorf("a read failed with %v", err)
	}
}

func (l *incrementLoad) judge(i int, where string, balance int64) {
	if acked, unknown := l.accounts[i].acked.Load(), l.accounts[i].unknown.Load(); balance-100 < acked || balance-100 > acked+unknown {
		l.site.Errorf("%s has %d increments of account %d, of %d acknowledged and %d unknown", where, balance-100, i+1, acked, unknown)
	}
}

// awaitProgress returns once every account has had more increments, through both clients.
func (l *incrementLoad) awaitProgress() {
	l.site.Helper()
	var before [adders]int64
	for i := range before {
		before[i] = l.accounts[i].acked.Load()
	}
	for i := range before {
		testenv.Eventually(l.site, "increments go on", func() bool { return l.accounts[i].acked.Load() >= before[i]+5 })
	}
}

// finish checks that the store gets each increment once, and returns how many were unknown.
func (l *incrementLoad) finish() (unknown int64) {
	l.site.Helper()
	l.stop()
	for i := range l.accounts {
		unknown += l.accounts[i].unknown.Load()
	}
	for _, b := range l.banks {
		// A write that the primary took and no replica had is unknown, and then reported as lost.
		if err := b.Flush(l.site.ctx); unknown == 0 || !errors.Is(err, writeback.ErrLost) {
			must(l.site, err)
		}
	}
	stored := l.site.stored()
	for i := range l.accounts {
		l.judge(i, "the store", stored[int64(i+1)])
		l.banks[0].expect(int64(i+1), stored[int64(i+1)])
	}
	return unknown
}

func TestIncrementsCountOnceThroughClusterFailovers(t *testing.T) {
	t.Parallel()
	bothDesigns(onSQLite)(t, func(s *site) {
		s.Parallel()
		cluster := testenv.OwnCluster(s, servers.Shape{Primaries: 2, Replicas: 1})
		s.redis = testenv.Options(s, &servers.Server{URL: cluster.URL})
		slot := s.firstShardKeys().Slot
		owner, err := cluster.Owner(s.ctx, slot)
		must(s, err)
		s.redis.Addrs = []string{owner.Addr} // the only seed will die
		load := s.startIncrements(onOneReplica, eager)

		for range 2 { // there and back
			_, err = cluster.Failover(s.ctx, slot)
			must(s, err)
			load.awaitProgress()
		}

		dead, err := cluster.KillPrimary(s.ctx, slot)
		must(s, err)
		testenv.Eventually(s, "the new primary is found", func() bool {
			_, err := load.banks[0].Get(s.ctx, 1)
			return err == nil
		})
		must(s, cluster.Restart(s.ctx, dead))
		load.awaitProgress()
		load.finish()
	})
}

func TestAClientLeavesAClusterPrimaryThatStopsAnswering(t *testing.T) {
	t.Parallel()
	cluster := testenv.OwnCluster(t, servers.Shape{Primaries: 2, Replicas: 1})
	s := siteAtURL(t, cluster.URL)
	s.createAccounts(1)
	b := s.bank(onOneReplica)
	must(s, b.add(1, 1))
	owner, err := cluster.Owner(s.ctx, s.firstShardKeys().Slot)
	must(s, err)
	replicas, err := cluster.ReplicasOf(s.ctx, owner)
	must(s, err)
	must(s, owner.Admin.ClientPause(s.ctx, time.Hour).Err())
	must(s, replicas[0].Admin.Do(s.ctx, "cluster", "failover", "takeover").Err())

	// Each call gives up long before the connection's own time-out.
	testenv.Eventually(s, "the new primary is found", func() bool {
		brief, cancel := context.WithTimeout(s.ctx, 300*time.Millisecond)
		defer cancel()
		_, err := b.Backlog(brief)
		return err == nil
	})
	b.expect(1, 101)
}

func TestIncrementsCountOnceThroughSentinelFailovers(t *testing.T) {
	t.Parallel()
	group := testenv.OwnSentinelGroup(t, servers.Shape{Replicas: 1, TLS: testenv.Certificates(t)})
	s := siteAtURL(t, group.URL)
	s.redis.Username, s.redis.Password = s.createUser(group.Nodes, documentedRule(t, "app"))
	s.redis.SentinelUsername, s.redis.SentinelPassword = s.createUser(group.Sentinels, documentedRule(t, "finder"))
	load := s.startIncrements(onOneReplica, eager)
	for i := range 2 {
		s.expectNoDenials(group.Sentinels[i:])
		group.Sentinels[i].Kill()
		dead, err := group.KillPrimary(s.ctx)
		must(s, err)
		must(s, group.Restart(s.ctx, dead))
		s.createUser([]*servers.Member{dead}, documentedRule(t, "app"))
		load.awaitProgress()
	}
	load.finish()
	s.expectNoDenials(group.Sentinels[2:])
}
