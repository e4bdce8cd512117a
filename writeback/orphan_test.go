package writeback_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

const playersOfVisits = "CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL REFERENCES visits (id), number BIGINT NOT NULL)"

// childOfASlowQueue buffers a record in the first shard, and before it its parent in the queue of the
// last, which a live and slow process has. It returns the key of that shard's state.
func (s *site) childOfASlowQueue() (b bank, parents string) {
	s.createVisits()
	s.db.Do(playersOfVisits)
	b = bank{Client: s.open(), site: s}
	must(s, declare[int64, team](s, b.Client, "visits").Put(s.ctx, team{ID: 2}))
	s.design = []writeback.TableOption{writeback.PerRecord()}
	must(s, declare[int64, player](s, b.Client, "players").Put(s.ctx, player{1, 2, 0}))

	parents, later := cache.KeysOf(s.scratch.Name, s.shards-1).State, time.Now().Add(time.Hour).UnixMilli()
	must(s, s.admin().HSet(s.ctx, parents, "owner", "slow", "owned_until", later, "heard", later, "spare", 0).Err())
	return b, parents
}

func (s *site) applyTheSlowQueue(b bank, state string) {
	must(s, s.admin().HSet(s.ctx, state, "owned_until", 0).Err())
	other := s.open(eager) // whose threads find the records' partition owned
	testenv.Eventually(s, "the parent is applied", func() bool { return b.status().Sessions == 0 })
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	is(s, other.Close(ended), context.Canceled)
}

func TestARecordWaitsForItsParentInASlowerShard(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		b, _ := s.childOfASlowQueue()
		s.open(eager)
		testenv.Eventually(s, "the child has had many tries", func() bool { return b.status().Shards[0].Applied > 8 })
		b.flush()
		s.db.Expect("SELECT team FROM players", "2")
	})
}

func TestARecordIsNotRejectedForAParentThatArrivesJustAfterARefusal(t *testing.T) {
	for _, shards := range []int{1, 2} {
		t.Run(fmt.Sprint(shards), func(t *testing.T) {
			sharded(shards, onSQLite)(t, func(s *site) {
				b, parents := s.childOfASlowQueue()
				tries := s.startTries()
				tries.next(4)
				s.applyTheSlowQueue(b, parents)
				tries.finish()
				b.flush()
				s.db.Expect("SELECT team FROM players", "2")
			})
		})
	}
}

func TestRefusedRecordsDoNotWaitForAClockThatHasGoneBack(t *testing.T) {
	perRecord(sharded(2, onSQLite))(t, func(s *site) {
		s.createVisits()
		s.db.Do(playersOfVisits)
		client, admin := s.open(), s.admin()
		players := declare[int64, player](s, client, "players")
		for at := range 2 { // each finds the other's shard behind
			must(s, players.Put(s.ctx, player{int64(at + 1), 9, 0}))
			records := cache.KeysOf(s.scratch.Name, at).Open.Writes
			fields := admin.HKeys(s.ctx, records).Val()
			id := fields[slices.IndexFunc(fields, func(f string) bool { return f[0] != '#' })]
			must(s, admin.HSet(s.ctx, records, "#!"+id, fmt.Sprintf("1 1 1 0 %d 0", time.Now().Add(time.Hour).UnixMilli())).Err())
		}
		ctx, cancel := context.WithTimeout(s.ctx, time.Minute)
		defer cancel()
		is(s, client.Flush(ctx), writeback.ErrRejected, "2 rejected")
	})
}

// A tryer applies the records with the threads of a client, one refused try at a time.
type tryer struct {
	site         *site
	paused, goOn chan struct{}
	// finish lets the threads run free.
	finish func()
}

// startTries returns once a first try has been refused twice, which is before its verdict.
func (s *site) startTries() *tryer {
	y := &tryer{site: s, paused: make(chan struct{}), goOn: make(chan struct{})}
	y.finish = sync.OnceFunc(func() { close(y.goOn) })
	var refusals atomic.Int64
	store := &storetap{apply: func(apply func() error) error {
		err := apply()
		if errors.Is(err, backend.ErrRefused) && refusals.Add(1)%2 == 0 {
			select {
			case y.paused <- struct{}{}:
				<-y.goOn
			case <-y.goOn: // it has been set free
			}
		}
		return err
	}}
	s.open(store.option, threads(bgt.Config{Delay: time.Millisecond, Takeover: time.Minute}))
	s.Cleanup(y.finish)
	s.await(y.paused)
	return y
}

func (y *tryer) next(tries int) {
	y.site.Helper()
	for range tries {
		y.goOn <- struct{}{}
		y.site.await(y.paused)
	}
}

func TestANewerWriteToARefusedRecordHasTriesOfItsOwn(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		s.createVisits()
		s.db.Do(playersOfVisits)
		b := bank{Client: s.open(), site: s}
		players := declare[int64, player](s, b.Client, "players")
		must(s, players.Put(s.ctx, player{1, 2, 0}))
		tries := s.startTries()
		tries.next(2)
		must(s, players.Put(s.ctx, player{1, 3, 0}))
		tries.next(3)
		s.db.Do("INSERT INTO visits VALUES (3, '')")
		tries.finish()
		b.flush()
		s.db.Expect("SELECT team FROM players", "3")
	})
}

func TestARefusedRecordThatIsAlwaysWrittenAgainIsRejectedInTheEnd(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		s.createVisits()
		s.db.Do(playersOfVisits)
		players := declare[int64, player](s, s.open(), "players")
		must(s, players.Put(s.ctx, player{1, 2, 0}))
		var refusals atomic.Int64
		store := &storetap{apply: func(apply func() error) error {
			err := apply()
			if errors.Is(err, backend.ErrRefused) {
				err = cmp.Or(players.Put(s.ctx, player{1, 2, refusals.Add(1)}), err)
			}
			return err
		}}
		is(s, s.open(store.option).Flush(s.ctx), writeback.ErrRejected)
		equal(s, refusals.Load(), 2*16)
	})
}

// The child's parent could be a record that has waited for the queue too, and is tried after it.
func TestTriesSpentWaitingForTheQueueDoNotCount(t *testing.T) {
	sharded(1, onSQLite)(t, func(s *site) {
		b, parents := s.childOfASlowQueue()
		must(s, declare[int64, player](s, b.Client, "players").Put(s.ctx, player{1, 3, 0}))
		tries := s.startTries()
		tries.next(6)
		s.applyTheSlowQueue(b, parents)
		tries.next(2)
		s.db.Do("INSERT INTO visits VALUES (3, '')")
		tries.finish()
		b.flush()
		s.db.Expect("SELECT team FROM players", "3")
	})
}
