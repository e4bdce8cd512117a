package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// pinned returns the bytes of the namespace's keys that Redis may not evict.
func (s *site) pinned() (bytes int64) {
	admin := s.admin()
	for _, key := range admin.Keys(s.ctx, s.scratch.Prefix()+"*").Val() {
		if admin.PTTL(s.ctx, key).Val() < 0 {
			bytes += admin.MemoryUsage(s.ctx, key, 0).Val()
		}
	}
	return bytes
}

func TestAMillionUpdatesOfAHundredRecordsPinAHundredRecords(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		const rows, callers, each = 100, 1000, 1000
		s.createAccounts(rows)
		b := s.bank()
		idle := s.pinned()
		var writers errgroup.Group
		for i := range int64(callers) {
			writers.Go(func() (err error) {
				for n := 0; n < each && err == nil; n++ {
					if id := 1 + i%rows; n%100 == 0 {
						err = b.Update(s.ctx, id, inc("balance", 1), set("owner", fmt.Sprint("owner ", n)))
					} else {
						err = b.add(id, 1)
					}
				}
				return err
			})
		}
		must(s, writers.Wait())
		perRow := (s.pinned() - idle) / rows
		if s.Logf("%d bytes are pinned for each row", perRow); perRow > 300 {
			s.Errorf("that is more than a row takes")
		}
		equal(s, b.backlog(), rows)
		s.db.Expect("SELECT MAX(balance) FROM accounts", "100")
		b.flush()
		s.db.Expect("SELECT MIN(balance), MAX(balance) FROM accounts", "%[1]d %[1]d", 100+callers*each/rows)
	})
}

// The reference is a table of the queue, which gets the same writes. Two structs share the rows,
// and values of many lengths take the buffered write through both of its forms.
func TestCompactedRecordsEndAsTheirWritesWould(t *testing.T) {
	type narrow struct {
		ID int
		A  string
	}
	type wide struct {
		ID   int
		A    string
		N    int64
		B, C *string
	}
	everywhere(t, func(s *site) {
		client, names := s.open(), []string{"queued", "compacted"}
		var narrows [2]*writeback.Table[int, narrow]
		var wides [2]*writeback.Table[int, wide]
		for i, name := range names {
			s.db.Do("CREATE TABLE " + name + " (id INT PRIMARY KEY, a VARCHAR(900) NOT NULL, n BIGINT NOT NULL DEFAULT 7, b VARCHAR(900) DEFAULT 'b', c VARCHAR(900))")
			narrows[i], wides[i] = declare[int, narrow](s, client, name), declare[int, wide](s, client, name)
			s.design = []writeback.TableOption{writeback.PerRecord()}
		}
		r := rand.New(rand.NewPCG(soakSeed(), 3))
		for range s.scaled(250) {
			id, text, verb := r.IntN(2), strings.Repeat(fmt.Sprint(r.IntN(10)), []int{0, 1, 9, 253, 254, 800}[r.IntN(6)]), r.IntN(24)
			var results [2]string
			for i := range names {
				var err error
				switch w, n := wides[i], narrows[i]; verb {
				case 0:
					err = w.Delete(s.ctx, id)
				case 1, 2:
					err = w.Insert(s.ctx, wide{id, text, 1, &text, nil})
				case 3:
					err = n.Insert(s.ctx, narrow{id, text})
				case 4:
					err = w.Put(s.ctx, wide{id, "p", 2, nil, &text})
				case 5:
					err = n.Put(s.ctx, narrow{id, text})
				case 6, 7:
					err = w.Invalidate(s.ctx)
				case 8:
					err = client.Flush(s.ctx)
				case 9, 10, 11:
					results[i] = shown(w.Get(s.ctx, id))
				case 12, 13:
					err = w.Update(s.ctx, id, set("c", text), inc("n", 3), set("b", nil))
				case 14, 15, 16:
					err = w.Update(s.ctx, id, set("b", text))
				case 17, 18:
					err = n.Update(s.ctx, id, set("a", text))
				default:
					err = w.Update(s.ctx, id, inc("n", -1))
				}
				results[i] += fmt.Sprint(err)
			}
			equal(s, results[1], results[0])
		}
		must(s, client.Flush(s.ctx))
		equal(s, s.db.Dump("SELECT * FROM compacted ORDER BY id"), s.db.Dump("SELECT * FROM queued ORDER BY id"))
	})
}

func TestASmallChangeIsAppendedAndManyAreCompacted(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		s.createAccounts(0)
		b, admin := s.bank(), s.admin()
		must(s, b.Put(s.ctx, account{1, strings.Repeat("x", 400), 1000}))
		var sizes []int64
		for range 40 {
			sizes = append(sizes, admin.HStrLen(s.ctx, s.scratch.Prefix()+"open:writes", "1:1").Val())
			must(s, b.add(1, 1))
		}
		equal(s, sizes[1] > sizes[0] && slices.Contains(sizes[2:], sizes[0]) && slices.Max(sizes) <= sizes[0]*3/2, true)
	})
}

func TestAMissNeverLaysAnOldBufferedWriteOverANewerRow(t *testing.T) {
	andMongo(eachStore)(t, func(s *site) {
		s.createAccounts(1)
		writer, store := s.bank(), &storetap{}
		reader := s.bank(store.option)
		must(s, writer.Update(s.ctx, 1, set("owner", "first")))
		s.evict()
		var once sync.Once
		store.beforeLoad = func(context.Context) (err error) {
			once.Do(func() { err = errors.Join(writer.Put(s.ctx, account{1, "second", 2}), writer.Flush(s.ctx)) })
			return err
		}
		got, err := reader.Get(s.ctx, 1)
		must(s, err)
		if got != (account{1, "second", 2}) && got != (account{1, "first", 100}) {
			s.Errorf("the row was never %v", got)
		}
	})
}

func TestThreadsOfSeveralProcessesSharePartitions(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		s.createAccounts(12)
		b := s.bank()
		for id := range int64(12) {
			must(s, b.add(id+1, 1))
		}
		reached, resume := s.stallAt(failpoint.BeforeBegin)
		config := threads(bgt.Config{Workers: 1, Partitions: 3, BatchSize: 2, Delay: time.Millisecond})
		s.open(config, lasting)
		<-reached
		s.open(config, lasting)
		testenv.Eventually(s, "the other partitions are applied", func() bool { return b.backlog() == 4 })
		s.db.Expect("SELECT MIN(id), COUNT(*) FROM accounts WHERE balance = 101", "5 8")
		resume()
		testenv.Eventually(s, "all are applied", func() bool { return b.backlog() == 0 })
		s.db.Expect("SELECT part, first_record, done FROM cads_partitions WHERE generation > 0 ORDER BY part", "0 0 4; 1 4 8; 2 8 12")
	})
}

func TestFlushWaitsForAParentInTheOtherDesign(t *testing.T) {
	type child struct{ ID, Parent int64 }
	perRecord(eachStore)(t, func(s *site) {
		s.createAccounts(0)
		s.db.Do("CREATE TABLE children (id BIGINT PRIMARY KEY, parent BIGINT, FOREIGN KEY (parent) REFERENCES accounts (id))")
		b := s.bank()
		s.design = nil
		children := declare[int64, child](s, b.Client, "children")
		must(s, errors.Join(b.Insert(s.ctx, account{ID: 1}), children.Insert(s.ctx, child{1, 1}), b.Flush(s.ctx)))
		s.db.Expect("SELECT id FROM children", "1")
	})
}

func TestATableHasOneDesignAndSwitchesAfterAFlush(t *testing.T) {
	onSQLite(t, func(s *site) {
		s.createAccounts(1)
		designs := [][]writeback.TableOption{nil, {writeback.PerRecord()}}
		b := s.bank()
		for turn := range 3 {
			other := designs[(turn+1)%2]
			refused := func() {
				s.Helper()
				_, err := writeback.NewTable[int64, account](s.ctx, s.open(), "accounts", other...)
				is(s, err, writeback.ErrInvalid, "PerRecord()", "Flush")
			}
			refused() // since it was declared
			b.flush()
			must(s, b.add(1, 1))
			refused() // since it was written
			b.flush()

			old := b
			s.design = other
			b = s.bank()
			must(s, b.add(1, 10))
			is(s, old.add(1, 1), writeback.ErrInvalid, "declare it again")
			is(s, transfer(old, 1, 1, 1), writeback.ErrInvalid, "declare it again")
			s.evict()
			old.expect(1, 111+11*int64(turn))
		}
		b.flush()
		s.db.Expect(balances, "133")
	})
}

// Redis comes back from before a generation was sealed, of which the store has one partition.
func TestRecordsThatSurviveNeverUndoWhatTheStoreHas(t *testing.T) {
	perRecord(eachStoreOwnRedis)(t, func(s *site) {
		s.createAccounts(4)
		failing := false
		store := &storetap{}
		store.apply = func(apply func() error) error {
			if failing {
				return errors.New("connection refused")
			}
			failing = true
			return apply()
		}
		early, late := s.bank(), s.bank(store.option, threads(bgt.Config{Disabled: true, BatchSize: 2}))
		for id := range int64(4) {
			must(s, early.Update(s.ctx, id+1, set("owner", "old")))
		}
		must(s, s.admin().Save(s.ctx).Err())
		for id := range int64(4) {
			must(s, late.Put(s.ctx, account{id + 1, "new", 5}))
		}
		is(s, late.Flush(s.ctx), writeback.ErrUnavailable)
		s.restartRedis()

		want := map[int64]account{1: {1, "new", 5}, 2: {2, "new", 5}, 3: {3, "old", 100}, 4: {4, "old", 100}}
		equal(s, shown(early.GetMany(s.ctx, []int64{1, 2, 3, 4})), shown(want, nil))
		must(s, errors.Join(early.add(1, 1), early.Flush(s.ctx)))
		is(s, late.Sync(s.ctx), writeback.ErrLost)
		s.db.Expect("SELECT owner, balance FROM accounts ORDER BY id", "new 6; new 5; old 100; old 100")
	})
}

func TestNothingIsReportedLostOnceTheThreadsHaveAppliedIt(t *testing.T) {
	bothDesigns(onOwnRedis)(t, func(s *site) {
		s.createAccounts(12)
		b := s.bank(eager)
		for id := range int64(12) {
			must(s, b.add(id+1, 1))
		}
		testenv.Eventually(s, "all are applied", func() bool { return b.backlog() == 0 })
		s.restartRedis()
		b.flush()
	})
}

func TestAStoreThatIsRestoredToAnEarlierPointIsNoticed(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		b, tables := s.bank(), []string{"accounts", "cads_partitions", "cads_applied_sessions"}
		must(s, errors.Join(b.add(1, 1), b.Flush(s.ctx)))
		for _, name := range tables {
			s.db.Do("CREATE TABLE old_" + name + " AS SELECT * FROM " + name)
		}
		must(s, errors.Join(b.add(1, 50), b.Flush(s.ctx)))
		for _, name := range tables {
			s.db.Do("DELETE FROM "+name, "INSERT INTO "+name+" SELECT * FROM old_"+name)
		}
		must(s, b.add(2, 1))
		is(s, b.Flush(s.ctx), writeback.ErrLost)
		b.expect(1, 101)
	})
}

// Redis comes back from between the refusals of two records, both of which the store has passed.
func TestARefusedRecordThatRedisForgetsIsReportedLost(t *testing.T) {
	perRecord(onOwnRedis)(t, func(s *site) {
		s.createAccounts(0)
		s.createCards()
		passed := 0
		b := s.bank((&storetap{apply: func(apply func() error) error {
			if passed == 2 {
				return errors.New("connection refused")
			}
			err := apply()
			if err == nil {
				if passed++; passed == 1 {
					must(s, s.admin().Save(s.ctx).Err())
				}
			}
			return err
		}}).option)
		cards := b.cards()
		must(s, errors.Join(cards.Insert(s.ctx, card{1, 0}), cards.Insert(s.ctx, card{2, 0})))
		is(s, b.Flush(s.ctx), writeback.ErrUnavailable)
		s.restartRedis()
		is(s, b.Sync(s.ctx), writeback.ErrLost)
	})
}

func TestWithoutTransactionsOldRecordsAreNeverLaidOverNewerDocuments(t *testing.T) {
	db := testenv.NewMongo(t, testenv.Standalone)
	s := siteOn(t, db.DB, testenv.OwnRedis(t))
	s.mongo, s.design = db, []writeback.TableOption{writeback.PerRecord()}
	s.createAccounts(1)
	early, late := s.bank(), s.bank()
	must(s, errors.Join(early.Update(s.ctx, 1, set("owner", "old")), s.admin().Save(s.ctx).Err(), late.Put(s.ctx, account{1, "new", 5})))
	reached, resume := s.stallAt(failpoint.BeforeCommit)
	wait := start(func() error { return late.Flush(s.ctx) })
	<-reached
	s.restartRedis()
	equal(s, shown(early.Get(s.ctx, 1)), shown(account{1, "new", 5}, nil))
	resume()
	is(s, wait(), writeback.ErrLost)
}

func TestAPartitionIsGivenUpThoughRedisPausesForLongerThanALease(t *testing.T) {
	t.Parallel()
	perRecord(onOwnRedis)(t, func(s *site) {
		s.createAccounts(1)
		store := &storetap{apply: func(apply func() error) error {
			return errors.Join(apply(), s.admin().Do(s.ctx, "client", "pause", 1200, "all").Err())
		}}
		s.redis.ReadTimeout = time.Minute
		b := s.bank(store.option)
		must(s, b.add(1, 1))
		b.flush()
		s.db.Expect(balances, "101")
	})
}
