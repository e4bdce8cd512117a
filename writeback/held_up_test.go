package writeback_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// In each of these a goroutine is held up between two steps, and others change what it has seen.

func TestAQuerySeesAStatementWhoseBatchIsAppliedAndNotYetTrimmed(t *testing.T) {
	s := newSite(t)
	s.createAccounts(2)
	b := s.bank()
	total, err := newQuery(s, b.Client, "total", loadTotal, loadMongoTotal, b.adjustsTotal())
	must(s, err)
	double := statement[struct{}](b, "double", "UPDATE accounts SET balance = 2 * balance WHERE id = 2")
	_, err = total.Get(s.ctx, 0)
	must(s, errors.Join(err, b.add(1, 1)))
	s.evict()
	b.expect(1, 101)

	// An adjustment after the batch keeps the key's chain, which leads back past the statement.
	adjust := sync.OnceValue(func() error { return b.add(1, 10) })
	flusher := s.open((&storetap{apply: func(apply func() error) error { return errors.Join(apply(), adjust()) }}).option)
	untrimmed, trim := make(chan struct{}), make(chan struct{})
	var flushed func() error
	var loaded, applied atomic.Bool
	defer failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.BeforeTrim && !applied.Swap(true) {
			close(untrimmed)
			<-trim
		} else if p == failpoint.AfterLoad && !loaded.Swap(true) {
			must(s, double.Exec(s.ctx, struct{}{}, b.Entries(2), total.Entries()))
			flushed = start(func() error { return flusher.Flush(s.ctx) })
			<-untrimmed
		}
	})()
	_, err = total.Get(s.ctx, 0)
	close(trim)
	must(s, errors.Join(err, flushed()))
	equal(s, shown(total.Get(s.ctx, 0)), shown(311, nil))
	b.flush()
	equal(s, s.admin().HKeys(s.ctx, s.firstShardKeys().Mapping).Val(), []string{"#"})
}

func TestAMissDoesNotLayARecordOverALaterSynchronousWrite(t *testing.T) {
	perRecord(onSQLite)(t, func(s *site) {
		s.createAccounts(1)
		b, down := s.bank(), newOutage()
		must(s, b.Update(s.ctx, 1, set("owner", "Ann")))
		failing := s.open(down.option)
		down.down.Store(true)
		is(s, failing.Flush(s.ctx), writeback.ErrUnavailable) // which leaves the generation sealed
		s.evict()

		var overtaken sync.Once
		slow := &storetap{beforeLoad: func(context.Context) (err error) {
			overtaken.Do(func() { err = b.Table.With(writeback.Durability{Store: true}).Put(s.ctx, account{1, "Bob", 5}) })
			return err
		}}
		got, err := s.bank(slow.option, leases(10*time.Millisecond)).Get(s.ctx, 1)
		must(s, err)
		equal(s, got, account{1, "Bob", 5})
	})
}

func TestARepairerThatWasHeldUpRejectsNothingThatCameAfterTheRepair(t *testing.T) {
	for name, point := range map[string]failpoint.Point{"finished": "", "not yet trimmed": failpoint.BeforeTrim} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.createAccounts(2)
			s.createCards()
			b, slow, other := s.bank(), s.open(leases(50*time.Millisecond)), s.open(leases(50*time.Millisecond)) // whose halts soon lapse
			must(s, b.doomed(b.cards(), 1, 1, 1000))
			var rejecting, trimming atomic.Bool
			rejected, repaired, goOn, trim := make(chan struct{}), make(chan struct{}), make(chan struct{}), make(chan struct{})
			defer failpoint.Install(func(p failpoint.Point) {
				if p == failpoint.AfterReject && !rejecting.Swap(true) {
					close(rejected)
					<-goOn
				} else if p == point && rejecting.Load() && !trimming.Swap(true) {
					close(repaired)
					<-trim
				}
			})()
			first := start(func() error { return slow.Flush(s.ctx) })
			<-rejected
			second := start(func() error { return other.Flush(s.ctx) })
			if point == "" {
				is(s, second(), writeback.ErrRejected)
			} else {
				<-repaired
			}
			must(s, transfer(b, 1, 2, 10))
			close(goOn)
			is(s, first(), writeback.ErrRejected)
			close(trim)
			is(s, second(), writeback.ErrRejected)
			is(s, b.Flush(s.ctx), writeback.ErrRejected, "1 rejected")
			s.db.Expect(balances, "90; 110")
		})
	}
}

func TestRecordsThatReachTheStoreAsAnEpochBeginsAreNotReportedLost(t *testing.T) {
	perRecord(eachStore)(t, func(s *site) {
		s.createAccounts(1)
		b := s.bank()
		must(s, b.add(1, 1))
		reached, goOn, stored := make(chan struct{}), make(chan struct{}), make(chan struct{})
		begun := make(chan struct{})
		late := s.open((&storetap{apply: func(apply func() error) error {
			close(reached)
			<-goOn
			err := apply()
			close(stored)
			<-begun
			return err
		}}).option)
		flushed := start(func() error { return late.Flush(s.ctx) })
		<-reached
		must(s, s.scratch.Wipe(s.ctx))
		s.open((&storetap{beforeEpoch: sync.OnceFunc(func() { close(goOn); <-stored })}).option)
		close(begun)
		must(s, flushed())
		b.flush()
		b.expect(1, 101)
	})
}

func TestARetryThatRedisLosesKeepsItsRejection(t *testing.T) {
	db := testenv.NewMongo(t, testenv.Standalone)
	s := siteOn(t, db.DB, testenv.Redis(t))
	s.mongo, s.design = db, []writeback.TableOption{writeback.PerRecord()}
	s.createAccounts(0)
	s.createCards()
	var armed atomic.Bool
	b := s.bank((&storetap{apply: func(apply func() error) error {
		if armed.Swap(false) {
			must(s, s.scratch.Wipe(s.ctx))
			s.open()
		}
		return apply()
	}}).option)
	must(s, b.cards().Put(s.ctx, card{ID: 1}))
	is(s, b.Flush(s.ctx), writeback.ErrRejected)
	list, _ := b.rejected()
	armed.Store(true)
	is(s, b.Inspector().Retry(s.ctx, list[0].ID), writeback.ErrOutcomeUnknown, "is kept")
	kept, _ := b.rejected()
	equal(s, kept, list)
}
