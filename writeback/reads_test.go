package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// The workload is pairs of accounts. A write adds 1 to both of a pair, so a balance tells how late it is.
const pairs = 4

// A sighting is a pair's balance as a call wrote or read it.
type sighting struct {
	client, pair int
	wrote        bool
	// rows has a bit for each of the pair's rows that the call named.
	rows       int
	balance    int64
	start, end time.Time
}

// behind counts the reads that missed a sighting which had ended by some time before they began.
func behind(history []sighting, by time.Duration, binds func(earlier, read sighting) bool) (n int) {
	for _, read := range history {
		for _, earlier := range history {
			if !read.wrote && earlier.pair == read.pair && earlier.rows&read.rows != 0 && earlier.balance > read.balance &&
				earlier.end.Add(by).Before(read.start) && binds(earlier, read) {
				n++
				break
			}
		}
	}
	return n
}

func anyWrite(earlier, _ sighting) bool    { return earlier.wrote }
func ownWrite(earlier, read sighting) bool { return earlier.wrote && earlier.client == read.client }
func ownRead(earlier, read sighting) bool  { return !earlier.wrote && earlier.client == read.client }

func (b bank) sight(r *rand.Rand, reads writeback.Reads) (s sighting, err error) {
	ctx, table := b.site.ctx, b.Table.With(reads)
	s = sighting{pair: r.IntN(pairs), rows: 3, start: time.Now()}
	ids := []int64{int64(1 + s.pair), int64(1 + pairs + s.pair)}
	var a account
	switch n := r.IntN(40); {
	case n < 4:
		s.wrote, err = true, b.Client.With(writeback.Durability{Store: n == 0}).Transact(ctx, func(x *writeback.Session) (err error) {
			a, err = b.In(x).Get(ctx, ids[0])
			a.Balance++
			return errors.Join(err, b.In(x).Update(ctx, ids[0], inc("balance", 1)), b.In(x).Update(ctx, ids[1], inc("balance", 1)))
		})
	case n < 12:
		var both map[int64]account
		if both, err = table.GetMany(ctx, ids); err == nil && both[ids[0]].Balance != both[ids[1]].Balance {
			err = fmt.Errorf("a torn pair: %v", both)
		}
		a = both[ids[0]]
	case n == 12:
		table = b.Table
		fallthrough
	default:
		s.rows = 1 << (n % 2)
		a, err = table.Get(ctx, ids[n%2])
	}
	s.balance, s.end = a.Balance, time.Now()
	return s, err
}

// sightings runs the workload in short rounds until the history is enough. Each begins with a call of weather.
func (s *site) sightings(banks []bank, reads writeback.Reads, weather func(round int), enough func([]sighting) bool) (history []sighting) {
	for round := 0; round < 6**soakFlag || !enough(history); round++ {
		if round == 200**soakFlag {
			s.Fatal("the workload never met the case that it is for")
		}
		weather(round)
		var mu sync.Mutex
		var callers errgroup.Group
		for i := range 2 * len(banks) {
			callers.Go(func() error {
				r := rand.New(rand.NewPCG(soakSeed()+uint64(round), uint64(i)))
				for range 50 {
					seen, err := banks[i/2].sight(r, reads)
					if err != nil {
						return err
					}
					seen.client = i / 2
					mu.Lock()
					history = append(history, seen)
					mu.Unlock()
					time.Sleep(time.Duration(r.IntN(2000)) * time.Microsecond)
				}
				return nil
			})
		}
		must(s, callers.Wait())
	}
	return history
}

func TestStaleReadsKeepTheirBoundWhenTheLinkIsCut(t *testing.T) {
	t.Parallel()
	const bound = 30 * time.Millisecond
	for name, where := range map[string]places{"queue": onSQLite, "per-record": perRecord(onSQLite), "shards": sharded(3, onSQLite)} {
		t.Run(name, func(t *testing.T) {
			where(t, func(s *site) {
				s.createAccounts(2 * pairs)
				listeners := []*listener{s.listener(eager), s.listener(), s.listener()}
				weather := func(round int) {
					for i, l := range listeners {
						l.deaf.Store((round/2+i)%3 == 0)
					}
					if round%5 == 4 {
						s.evict()
					}
				}
				// The checker has to see that reads are stale by half the bound.
				history := s.sightings([]bank{listeners[0].bank, listeners[1].bank, listeners[2].bank}, writeback.Reads{MaxStaleness: bound},
					weather, func(history []sighting) bool { return behind(history, bound/2, anyWrite) > 0 })
				equal(s, behind(history, bound, anyWrite), 0)
				equal(s, behind(history, 0, ownWrite), 0)
			})
		})
	}
}

func withVersions(n int, addrs ...string) option {
	return func(c *writeback.Config) { c.ReplicaReads = writeback.ReplicaReads{Versions: n, Addrs: addrs} }
}

var fromReplicas = writeback.Reads{FromReplicas: true}

func (s *site) proxy(server *servers.Server) *tcpproxy.Proxy {
	proxy, err := tcpproxy.Start(context.WithoutCancel(s.ctx), "127.0.0.1:"+server.Port)
	must(s, err)
	s.Cleanup(func() { must(s, proxy.Close()) })
	return proxy
}

// slowReplica starts a replica, and returns it with the proxy that it follows the primary through.
func (s *site) slowReplica() (*servers.Server, *tcpproxy.Proxy) {
	upstream := s.proxy(s.server)
	host, port, _ := strings.Cut(upstream.Addr, ":")
	replica := testenv.OwnRedis(s, "--replicaof", host, port)
	admin := testenv.Admin(s, replica)
	testenv.Eventually(s, "the replica is in step", func() bool { return strings.Contains(admin.Info(s.ctx).Val(), "master_link_status:up") })
	return replica, upstream
}

func (b bank) replicaHits() int64 { return b.Inspector().Counters().ReplicaHits }

// untilAReplicaAnswers reads an account until one does.
func (b bank) untilAReplicaAnswers(id, balance int64) {
	b.site.Helper()
	before := b.replicaHits()
	testenv.Eventually(b.site, "a replica answers", func() bool {
		a, err := b.Table.With(fromReplicas).Get(b.site.ctx, id)
		must(b.site, err)
		equal(b.site, a.Balance, balance)
		return b.replicaHits() > before
	})
}

func TestReplicaReadsNeverGoBackWhenReplicasLagOrAreCutOff(t *testing.T) {
	t.Parallel()
	for name, shards := range map[string]int{"one shard": 1, "three shards": 3} {
		t.Run(name, func(t *testing.T) {
			s := ownSite(t, "--repl-diskless-sync-delay", "0")
			s.shards = shards
			s.createAccounts(2 * pairs)
			replica, upstream := s.slowReplica()
			front := s.proxy(replica)
			// The second list is too short for the rows.
			banks := []bank{s.bank(withVersions(100), eager), s.bank(withVersions(pairs)), s.bank(withVersions(100, front.Addr), withCopies)}
			weather := func(round int) {
				upstream.Set([]tcpproxy.Weather{{}, {HoldReplies: true}, {Delay: 2 * time.Millisecond}, {HoldReplies: true}}[round%4])
				front.Set(tcpproxy.Weather{Refuse: round%8 == 5, Delay: time.Duration(round%2) * time.Millisecond})
				if round%5 == 4 {
					s.evict()
				}
			}
			// The checker has to fail where it holds a client to what the others wrote and read.
			history := s.sightings(banks, fromReplicas, weather, func(history []sighting) bool {
				return behind(history, 0, anyWrite) > 0 && behind(history, 0, func(earlier, _ sighting) bool { return !earlier.wrote }) > 0 &&
					min(banks[0].replicaHits(), banks[1].replicaHits(), banks[2].replicaHits()) > 0
			})
			equal(s, behind(history, 0, ownWrite), 0)
			equal(s, behind(history, 0, ownRead), 0)
		})
	}
}

func TestAReplicaAnswersOnlyForVersionsThatItHas(t *testing.T) {
	t.Parallel()
	s := ownSite(t, "--repl-diskless-sync-delay", "0")
	s.createAccounts(3)
	replica, upstream := s.slowReplica()
	b, other := s.bank(withVersions(100)), s.bank()
	expect := func(id, balance int64, fromReplica bool) {
		s.Helper()
		before := b.replicaHits()
		a, err := b.Table.With(fromReplicas).Get(s.ctx, id)
		must(s, err)
		equal(s, fmt.Sprint(a.Balance, b.replicaHits() > before), fmt.Sprint(balance, fromReplica))
	}
	other.warm(1, 2, 3)
	b.untilAReplicaAnswers(1, 100)
	balance := int64(100)
	testenv.Eventually(s, "a replica is quick enough to answer, and shows no write of another's that it lacks", func() bool {
		upstream.Set(tcpproxy.Weather{})
		b.untilAReplicaAnswers(3, balance)
		upstream.Set(tcpproxy.Weather{HoldReplies: true})
		must(s, other.add(3, 1))
		balance++
		before := b.replicaHits()
		a, err := b.Table.With(fromReplicas).Get(s.ctx, 3)
		must(s, err)
		answered := b.replicaHits() > before
		equal(s, a.Balance, balance-(b.replicaHits()-before))
		return answered
	})
	must(s, errors.Join(other.add(1, 1), other.add(2, 1)))
	expect(2, 101, false) // unknown
	expect(2, 101, false) // older than it has seen
	must(s, b.add(1, 1))
	expect(1, 102, false) // older than it has written

	upstream.Set(tcpproxy.Weather{})
	b.untilAReplicaAnswers(1, 102)
	upstream.Set(tcpproxy.Weather{HoldReplies: true})
	must(s, b.Outside(s.ctx, func(context.Context) error {
		s.db.Do("UPDATE accounts SET balance = 7")
		return nil
	}))
	expect(1, 7, false)

	upstream.Set(tcpproxy.Weather{})
	b.untilAReplicaAnswers(1, 7)
	upstream.Set(tcpproxy.Weather{HoldReplies: true})
	must(s, errors.Join(s.scratch.Wipe(s.ctx), b.add(2, 1), other.add(1, 1)))
	expect(1, 8, false) // of another epoch

	upstream.Set(tcpproxy.Weather{})
	b.untilAReplicaAnswers(1, 8)
	replica.Kill()
	expect(1, 8, false)
}

func TestReplicasAreFoundOnAClusterAndUnderSentinel(t *testing.T) {
	t.Parallel()
	for name, url := range map[string]func(*testing.T) string{
		"cluster":  func(t *testing.T) string { return testenv.OwnCluster(t, servers.Shape{Primaries: 2, Replicas: 1}).URL },
		"sentinel": func(t *testing.T) string { return testenv.OwnSentinelGroup(t, servers.Shape{Replicas: 1}).URL },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := siteAtURL(t, url(t))
			s.shards = 2
			s.createAccounts(2)
			b, other := s.bank(withVersions(100), withCopies), s.bank()
			must(s, transfer(b, 1, 2, 1))
			b.untilAReplicaAnswers(1, 99)
			b.untilAReplicaAnswers(2, 101)
			must(s, transfer(other, 1, 2, 1))
			testenv.Eventually(s, "the copies follow", func() bool {
				both, err := b.Table.With(anyAge).GetMany(s.ctx, []int64{1, 2})
				must(s, err)
				equal(s, both[1].Balance+both[2].Balance, 200)
				return both[1].Balance == 98
			})
		})
	}
}

func TestReadOptionsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.createAccounts(1)
	plain, both := s.bank(), s.bank(withCopies, withVersions(1))
	for _, c := range []struct {
		bank  bank
		reads writeback.Reads
		says  string
	}{
		{plain, anyAge, "Config.LocalCache"},
		{plain, fromReplicas, "Config.ReplicaReads"},
		{both, writeback.Reads{MaxStaleness: -1}, "positive"},
		{both, writeback.Reads{MaxStaleness: 1, FromReplicas: true}, "either"},
	} {
		_, err := c.bank.Table.With(c.reads).Get(s.ctx, 1)
		is(s, err, writeback.ErrInvalid, c.says)
	}
	_, err := writeback.Open(s.ctx, s.config(withVersions(-1, "no port"), func(c *writeback.Config) { c.LocalCache.MaxBytes = -1 }))
	is(s, err, writeback.ErrInvalid, "LocalCache.MaxBytes", "ReplicaReads.Versions", "ReplicaReads.Addrs")

	// With no replica, the primary answers.
	for range 3 {
		a, err := both.Table.With(fromReplicas).Get(s.ctx, 1)
		must(s, err)
		equal(s, a.Balance, 100)
	}
}

func TestAReplicaDoesNotContradictARefusedWrite(t *testing.T) {
	s := ownSite(t, "--repl-diskless-sync-delay", "0")
	s.createAccounts(1)
	_, upstream := s.slowReplica()
	b, other := s.bank(withVersions(100)), s.bank()
	relaxed := b.Table.With(fromReplicas)
	testenv.Eventually(s, "a replica answers", func() bool {
		_, err := relaxed.Get(s.ctx, 9)
		is(s, err, writeback.ErrNotFound)
		return b.replicaHits() > 0
	})
	upstream.Set(tcpproxy.Weather{HoldReplies: true})
	must(s, other.Insert(s.ctx, account{9, "", 1}))
	is(s, b.Insert(s.ctx, account{9, "", 2}), writeback.ErrExists)
	_, err := relaxed.Get(s.ctx, 9)
	must(s, err)
}
