package writeback_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

const (
	longOwner = 500
	// dropBytes is more than a message of one invalidation takes, and less than one with a value.
	dropBytes = 60
)

// A pushRig is a listener, and another process that writes the long rows that it has read.
type pushRig struct {
	*listener
	other    bank
	balances map[int64]int64
}

func (s *site) pushRig(hints ...writeback.TableOption) pushRig {
	s.createAccounts(0)
	other := s.bank()
	for id := range int64(2) {
		must(s, other.Put(s.ctx, account{id, strings.Repeat("x", longOwner), 0}))
	}
	s.design = append(s.design, hints...)
	r := pushRig{s.listener(), other, map[int64]int64{}}
	r.warm(0, 1)
	r.settle()
	return r
}

// write has the other process change a row, and returns the bytes that the listener was sent.
func (r pushRig) write(id int64) int64 {
	before := r.Inspector().Counters().NotifiedBytes
	must(r.site, r.other.add(id, 1))
	r.balances[id]++
	r.settle()
	return r.Inspector().Counters().NotifiedBytes - before
}

// read reads a row a few times, and reports whether a copy answered the first.
func (r pushRig) read(id int64) bool {
	balance, hit := r.recall(id)
	equal(r.site, balance, r.balances[id])
	for range 3 {
		r.expectRecall(id, balance, true)
	}
	return hit
}

func (r pushRig) untilPushed(id int64) {
	testenv.Eventually(r.site, "the row is pushed", func() bool {
		r.write(id)
		return r.read(id)
	})
}

func TestRowsArePushedWhileTheyAreRead(t *testing.T) {
	t.Parallel()
	for name, where := range map[string]places{"queue": onSQLite, "per-record": perRecord(onSQLite), "embedded": onEmbeddedRedis} {
		t.Run(name, func(t *testing.T) {
			where(t, func(s *site) {
				r := s.pushRig()
				for _, read := range []int64{0, 1, 0} {
					r.untilPushed(read)
					testenv.Eventually(s, "the other row is only invalidated", func() bool { return r.write(1-read) < dropBytes })
					testenv.Eventually(s, "a push has only the field that changed", func() bool {
						r.read(read)
						sent := r.write(read)
						return r.read(read) && sent > dropBytes && sent < longOwner/4
					})
				}
			})
		})
	}
}

func TestAPushIsWholeWhereTheReceiverLacksTheBase(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	r := s.pushRig(writeback.PropagateAlways())
	equal(s, r.write(0) > longOwner, true)
	equal(s, r.write(0) < longOwner/4, true)
	r.expectRecall(0, 2, true)

	s.evict() // the row comes back under a version that the listener never had
	equal(s, r.write(0) > longOwner, true)
	r.expectRecall(0, 3, true)
	a, err := r.Table.With(anyAge).Get(s.ctx, 0)
	must(s, err)
	equal(s, a, account{0, strings.Repeat("x", longOwner), 3})
}

func TestATableCanHintAlwaysOrNever(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	always := s.pushRig(writeback.PropagateAlways())
	must(s, always.other.Put(s.ctx, account{9, "never read", 9}))
	must(s, always.other.Delete(s.ctx, 1))
	always.settle()
	always.expectRecall(9, 9, true)
	before := always.Inspector().Counters().LocalHits
	_, err := always.Table.With(anyAge).Get(s.ctx, 1)
	is(s, err, writeback.ErrNotFound)
	equal(s, always.Inspector().Counters().LocalHits, before+1)

	never := newSite(t).pushRig(writeback.PropagateNever())
	for range 5 {
		equal(s, never.write(0) < dropBytes, true)
		equal(s, never.read(0), false)
	}
}

// Redis refuses an APPEND whose result would pass proto-max-bulk-len, and by then the session is queued.
func TestALargePushDoesNotBreakACommit(t *testing.T) {
	s := ownSite(t, "--proto-max-bulk-len", "2mb")
	s.db.Do("CREATE TABLE accounts (id BIGINT PRIMARY KEY, owner TEXT NOT NULL, balance BIGINT NOT NULL)")
	const rows = 40
	other := s.bank()
	for id := range int64(rows) {
		must(s, other.Put(s.ctx, account{id, strings.Repeat("x", 60_000), 100}))
	}
	s.design = []writeback.TableOption{writeback.PropagateAlways()}
	l := s.listener()
	l.settle()
	l.goDeaf()
	must(s, other.add(0, 1)) // an APPEND that creates its key is not checked

	must(s, other.Transact(s.ctx, func(x *writeback.Session) (err error) {
		for id := range int64(rows) {
			err = errors.Join(err, other.In(x).Update(s.ctx, id, inc("balance", 1)))
		}
		return err
	}))
	must(s, other.add(0, 1))
	l.deaf.Store(false)
	l.settle()
	l.expectRecall(1, 101, true) // so the subscription has lasted
	l.expectRecall(rows-1, 101, false)
}

func TestTheLargestSessionIsAnnounced(t *testing.T) {
	for _, shards := range []int{1, 2} {
		s := newSite(t)
		s.shards, s.design = shards, []writeback.TableOption{writeback.PropagateAlways()}
		s.createAccounts(0)
		writer, reader := s.listener(), s.listener()
		reader.settle()
		for n := range int64(2) {
			must(s, writer.Transact(s.ctx, func(x *writeback.Session) (err error) {
				for id := range int64(10_000) {
					err = errors.Join(err, writer.In(x).Put(s.ctx, account{id, "a long enough owner for a delta to be shorter", n}))
				}
				return err
			}))
			testenv.Eventually(s, "the reader hears of it", func() bool {
				balance, _ := reader.recall(9_999)
				return balance == n
			})
		}
	}
}
