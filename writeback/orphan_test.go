package writeback_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// childOfASlowQueue buffers a record in the first shard, and before it its parent in the queue of the
// last, which a live and slow process has. It returns the key of that shard's state.
func (s *site) childOfASlowQueue() (b bank, parents string) {
	s.createVisits()
	s.db.Do("CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL REFERENCES visits (id), number BIGINT NOT NULL)")
	b = bank{Client: s.open(), site: s}
	must(s, declare[int64, team](s, b.Client, "visits").Put(s.ctx, team{ID: 2}))
	s.design = []writeback.TableOption{writeback.PerRecord()}
	must(s, declare[int64, player](s, b.Client, "players").Put(s.ctx, player{1, 2, 0}))

	parents, later := cache.KeysOf(s.scratch.Name, s.shards-1).State, time.Now().Add(time.Hour).UnixMilli()
	must(s, s.admin().HSet(s.ctx, parents, "owner", "slow", "owned_until", later, "heard", later, "spare", 0).Err())
	return b, parents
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
				refused, arrived := make(chan struct{}), make(chan struct{})
				var refusals atomic.Int64
				store := &storetap{apply: func(apply func() error) error {
					err := apply()
					if errors.Is(err, backend.ErrRefused) && refusals.Add(1) == 10 { // two in each try, and one try more than enough
						close(refused)
						<-arrived
					}
					return err
				}}
				s.open(store.option, eager)
				<-refused
				must(s, s.admin().HSet(s.ctx, parents, "owned_until", 0).Err())
				s.open(eager)
				testenv.Eventually(s, "the parent is applied", func() bool { return b.status().Sessions == 0 })
				close(arrived)
				b.flush()
				s.db.Expect("SELECT team FROM players", "2")
			})
		})
	}
}

func TestFlushOutlastsARecordWhoseRejectionIsPutOff(t *testing.T) {
	sharded(2, onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		s.createVisits()
		s.db.Do("CREATE TABLE players (id BIGINT PRIMARY KEY, team BIGINT NOT NULL REFERENCES visits (id), number BIGINT NOT NULL)")
		writer, admin, records := s.bank(), s.admin(), cache.KeysOf(s.scratch.Name, 0).Open.Writes
		s.design = []writeback.TableOption{writeback.PerRecord()}
		must(s, declare[int64, player](s, writer.Client, "players").Put(s.ctx, player{1, 9, 0}))

		// Redis's clock has been set back since the record's first try. So for ten tries the other
		// shard seems to have a write from before it.
		fields := admin.HKeys(s.ctx, records).Val()
		id := fields[slices.IndexFunc(fields, func(f string) bool { return f[0] != '#' })]
		must(s, admin.HSet(s.ctx, records, "#!"+id, fmt.Sprint("1 0 ", time.Now().Add(time.Hour).UnixMilli())).Err())
		var refusals atomic.Int64
		store := &storetap{apply: func(apply func() error) error {
			err := apply()
			if errors.Is(err, backend.ErrRefused) && refusals.Add(1) < 20 {
				err = cmp.Or(writer.add(2, 1), err)
			}
			return err
		}}
		is(s, s.open(store.option).Flush(s.ctx), writeback.ErrRejected)
		equal(s, refusals.Load() > 20, true)
	})
}
