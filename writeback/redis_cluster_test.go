package writeback_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// TestOneShardOnACluster's parts share a Cluster, as one takes two seconds to start.
func TestOneShardOnACluster(t *testing.T) {
	t.Parallel()
	cluster := testenv.OwnCluster(t, servers.Shape{Primaries: 2})
	where := func(t *testing.T, test func(*site)) { test(siteAtURL(t, cluster.URL)) }
	for _, part := range []struct {
		name  string
		where places
		test  func(*site, *servers.Cluster)
	}{
		{"increments count once through migrations", bothDesigns(where), migrateUnderLoad},
		{"nothing is written while the slot migrates", bothDesigns(where), waitOutAMigration},
		{"a stalled migration fails calls in time", where, stallAMigration},
		{"a full cache is read again after a migration", where, migrateAFullCache},
		{"idle threads follow the slot", where, migrateWhileIdle},
		{"calls outlast a moment with no owner", where, unassignTheSlot},
		{"scripts are loaded again", where, flushScriptsUnderLoad},
		{"a wiped node is reported", where, wipeTheOwner},
		{"options that do not fit are refused", where, refuseMisfitOptions},
	} {
		t.Run(part.name, func(t *testing.T) { part.where(t, func(s *site) { part.test(s, cluster) }) })
	}
}

func failOnAlarm(s *site) option {
	return func(c *writeback.Config) {
		c.OnAlarm = func(err error) { s.Errorf("an alarm was raised: %v", err) }
	}
}

func (l *incrementLoad) finishUndisturbed() {
	l.site.Helper()
	equal(l.site, l.finish(), 0)
	equal(l.site, l.refused.Load(), 0)
}

func migrateUnderLoad(s *site, cluster *servers.Cluster) {
	load := s.startIncrements(eager, failOnAlarm(s))
	for range 4 {
		must(s, cluster.Migrate(s.ctx, s.firstShardKeys().Slot, 1))
		load.awaitProgress()
	}
	load.finishUndisturbed()
}

// waitOutAMigration moves only keys that no script declares, so every key that a commit
// names is still there.
func waitOutAMigration(s *site, cluster *servers.Cluster) {
	s.createAccounts(2)
	b, keys := s.bank(), s.firstShardKeys()
	must(s, b.add(1, 1))
	migration, err := cluster.BeginMigration(s.ctx, keys.Slot, nil)
	must(s, err)
	must(s, migration.Move(s.ctx, keys.Open.Writes, keys.Open.Pending))
	state := migration.From.Admin.HGetAll(s.ctx, keys.State).Val()

	var returned atomic.Int64
	var waits []func() error
	for _, call := range []func() error{
		func() error { return b.add(1, 1) },
		func() error { return b.Flush(s.ctx) },
		func() error { _, err := b.Get(s.ctx, 2); return err },
	} {
		waits = append(waits, start(func() error {
			defer returned.Add(1)
			return call()
		}))
	}
	hold := 200 * time.Millisecond
	if s.design != nil {
		hold = 2500 * time.Millisecond // longer than other failures are retried
	}
	time.Sleep(hold)
	equal(s, returned.Load(), 0)
	equal(s, migration.From.Admin.HGetAll(s.ctx, keys.State).Val(), state)

	must(s, migration.Finish(s.ctx, 1))
	for _, wait := range waits {
		must(s, wait())
	}
	b.expect(1, 102)
	b.flush()
	equal(s, s.stored(), map[int64]int64{1: 102, 2: 100})
}

func stallAMigration(s *site, cluster *servers.Cluster) {
	s.createAccounts(2)
	// If Close hung up on a request in flight, its outcome would be unknown. So it finds a refusal on its way back.
	var turnedAway atomic.Bool
	wire := &wiretap{hold: func(reply []byte) bool {
		return (bytes.HasPrefix(reply, []byte("-TRYAGAIN")) || bytes.HasPrefix(reply, []byte("-ASK "))) && !turnedAway.Swap(true)
	}}
	patient, closing := s.bank(), s.bank(wire.option)
	must(s, patient.add(1, 1))
	hasty := s.hastyBank(1100 * time.Millisecond)
	migration, err := cluster.BeginMigration(s.ctx, s.firstShardKeys().Slot, nil)
	must(s, err)

	patient.expect(1, 101) // its entry has not left
	waiting := start(func() error { return closing.add(2, 1) })
	is(s, hasty.add(1, 1), writeback.ErrUnavailable, "still migrating")
	brief, cancel := context.WithTimeout(s.ctx, 50*time.Millisecond)
	defer cancel()
	_, err = patient.Get(brief, 2)
	is(s, err, context.DeadlineExceeded)
	testenv.Eventually(s, "the write is turned away", turnedAway.Load)
	is(s, closing.Close(brief), context.DeadlineExceeded)
	is(s, waiting(), writeback.ErrClosed)

	must(s, migration.Abandon(s.ctx))
	testenv.Eventually(s, "the hasty client writes again", func() bool { return hasty.add(1, 1) == nil })
	patient.flush()
	equal(s, s.stored(), map[int64]int64{1: 102, 2: 100})
}

// migrateAFullCache logs the pause that docs/redis.md gives.
func migrateAFullCache(s *site, cluster *servers.Cluster) {
	const page = 1000
	rows, slot := s.scaled(page), s.firstShardKeys().Slot
	s.createAccounts(0)
	s.db.Do(fmt.Sprintf("INSERT INTO accounts WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) SELECT i, 'x', 100 FROM n", rows))
	b := s.bank(func(c *writeback.Config) { c.Timeout = 5 * time.Minute })
	for round, keysAtATime := range []int{10, 1000} {
		for first := 1; first <= rows; first += page {
			ids := make([]int64, page)
			for i := range ids {
				ids[i] = int64(first + i)
			}
			found, err := b.GetMany(s.ctx, ids)
			must(s, err)
			equal(s, len(found), page)
		}
		migration, err := cluster.BeginMigration(s.ctx, slot, nil)
		must(s, err)
		keys, began := migration.From.Admin.ClusterCountKeysInSlot(s.ctx, slot).Val(), time.Now()
		wait := start(func() error {
			defer func() { s.Logf("%d keys, %d at a time: a write waited %v", keys, keysAtATime, time.Since(began)) }()
			return b.add(1, 1)
		})
		must(s, errors.Join(migration.Finish(s.ctx, keysAtATime), wait()))
		b.expect(1, int64(101+round))
	}
}

func migrateWhileIdle(s *site, cluster *servers.Cluster) {
	s.createAccounts(1)
	writer := s.bank()
	s.open(eager, failOnAlarm(s))
	for i := range int64(2) {
		must(s, cluster.Migrate(s.ctx, s.firstShardKeys().Slot, 1))
		must(s, writer.add(1, 1))
		testenv.Eventually(s, "the other client applies the write", func() bool { return s.stored()[1] == 101+i })
	}
}

func unassignTheSlot(s *site, cluster *servers.Cluster) {
	s.createAccounts(1)
	b, slot := s.bank(), s.firstShardKeys().Slot
	owner, err := cluster.Owner(s.ctx, slot)
	must(s, err)
	must(s, owner.Admin.ClusterDelSlots(s.ctx, slot).Err())
	wait := start(func() error { return b.add(1, 1) })
	testenv.Eventually(s, "the write is turned away", func() bool {
		return strings.Contains(owner.Admin.Info(s.ctx, "errorstats").Val(), "CLUSTERDOWN")
	})
	must(s, owner.Admin.ClusterAddSlots(s.ctx, slot).Err())
	must(s, errors.Join(wait(), cluster.Settle(s.ctx)))
	b.expect(1, 101)
}

func flushScriptsUnderLoad(s *site, cluster *servers.Cluster) {
	load := s.startIncrements(eager, failOnAlarm(s))
	for range 5 {
		for _, node := range cluster.Nodes {
			must(s, node.Admin.ScriptFlush(s.ctx).Err())
		}
		load.awaitProgress()
	}
	load.finishUndisturbed()
}

func wipeTheOwner(s *site, cluster *servers.Cluster) {
	s.createAccounts(1)
	b := s.bank()
	must(s, b.add(1, 1))
	owner, err := cluster.Owner(s.ctx, s.firstShardKeys().Slot)
	must(s, err)
	must(s, cluster.Wipe(s.ctx, owner))
	is(s, b.Flush(s.ctx), writeback.ErrLost)
	b.expect(1, 100)
}

func refuseMisfitOptions(s *site, cluster *servers.Cluster) {
	refused := func(options redis.UniversalOptions, phrase string) {
		s.Helper()
		client, err := writeback.Open(s.ctx, s.config(func(c *writeback.Config) { c.Redis = &options }))
		if err == nil {
			err = errors.Join(errors.New("it opened"), client.Close(s.ctx))
		}
		is(s, err, writeback.ErrInvalid, phrase)
	}
	for _, node := range cluster.Nodes { // the one with the slot, and the one without
		refused(redis.UniversalOptions{Addrs: []string{node.Addr}}, "set IsClusterMode")
		refused(redis.UniversalOptions{Addrs: []string{node.Addr}, DB: 1}, "set IsClusterMode")
	}
	refused(redis.UniversalOptions{Addrs: s.redis.Addrs, DB: 1}, "only database 0")
	refused(redis.UniversalOptions{IsClusterMode: true}, "no Addrs")
	refused(redis.UniversalOptions{Addrs: []string{testenv.Redis(s).Addr}, IsClusterMode: true}, "is not one")
}
