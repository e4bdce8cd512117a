package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// A card's number is unique, and 0 is taken. Its writes are buffered, so the store refuses them late.
type card struct {
	ID     int64 `bson:"_id"`
	Number int64
}

func (s *site) createCards() {
	if s.mongo == nil {
		s.db.Do("CREATE TABLE cards (id BIGINT PRIMARY KEY, number BIGINT UNIQUE)", "INSERT INTO cards VALUES (0, 0)")
		return
	}
	s.mongo.Insert("cards", `{"_id": 0, "number": 0}`)
	_, err := s.db.Mongo.Collection("cards").Indexes().CreateOne(s.ctx, mongo.IndexModel{Keys: bson.M{"number": 1}, Options: options.Index().SetUnique(true)})
	must(s, err)
}

func (b bank) cards() *writeback.Table[int64, card] {
	b.site.Helper()
	cards, err := writeback.NewTable[int64, card](b.site.ctx, b.Client, "cards", append(b.site.design, writeback.BufferUnique())...)
	must(b.site, err)
	return cards
}

// doomed adds to an account in a session that the store will refuse.
func (b bank) doomed(cards *writeback.Table[int64, card], cardID, id, amount int64) error {
	return b.Transact(b.site.ctx, func(x *writeback.Session) error {
		return errors.Join(cards.In(x).Put(b.site.ctx, card{ID: cardID}), b.In(x).Update(b.site.ctx, id, inc("balance", amount)))
	})
}

// rejected lists the rejections, each as its number in the queue and that of its cause.
func (b bank) rejected() (list []writeback.Rejection, text string) {
	b.site.Helper()
	list, err := b.Inspector().Rejected(b.site.ctx, "", 1000)
	must(b.site, err)
	number := func(id string) string { return id[strings.LastIndex(id, "n")+1:] }
	for _, r := range list {
		text += fmt.Sprintf("%s<%s ", number(r.ID), number(r.Cause))
	}
	return list, strings.TrimSpace(text)
}

func TestAfterARefusalCacheAndStoreAgreeAndTheApplicationIsTold(t *testing.T) {
	andMongo(everywhere)(t, func(s *site) {
		s.createAccounts(1)
		s.createCards()
		told := make(chan writeback.Rejection, 1)
		var cards *writeback.Table[int64, card]
		b := s.bank(func(c *writeback.Config) {
			c.OnRejected = func(r writeback.Rejection) {
				if _, err := cards.Get(s.ctx, 2); !errors.Is(err, writeback.ErrNotFound) {
					s.Errorf("in the callback, reading the rejected row gave %v", err)
				}
				told <- r
			}
		})
		cards = b.cards()
		all, err := writeback.NewList[struct{}](s.ctx, cards)
		must(s, errors.Join(err, b.add(1, 1)))
		equal(s, shown(all.Count(s.ctx, struct{}{})), "1 <nil>")
		must(s, errors.Join(cards.Insert(s.ctx, card{1, 1}), cards.Insert(s.ctx, card{2, 0}), cards.Insert(s.ctx, card{3, 3}), b.add(1, 1)))
		equal(s, shown(all.Count(s.ctx, struct{}{})), "4 <nil>")

		for range 2 {
			is(s, b.Flush(s.ctx), writeback.ErrRejected, `"cards"`)
		}
		equal(s, b.backlog(), 0)
		equal(s, s.stored(), map[int64]int64{1: 102})
		equal(s, shown(all.Get(s.ctx, struct{}{}, 9)), shown([]card{{0, 0}, {1, 1}, {3, 3}}, nil))
		r, inspector := <-told, b.Inspector()
		equal(s, []string{string(r.Changes[0].Operation), r.Changes[0].Name, r.Changes[0].Key[0], r.Changes[0].Values[1].Column, r.Changes[0].Values[1].Text},
			[]string{"insert", "cards", "2", "number", "0"})
		shownAgain, err := inspector.Show(s.ctx, r.ID)
		must(s, err)
		equal(s, shownAgain, r)
		equal(s, inspector.Counters().Rejections, 1)

		// Once the cause is gone, it can be retried, and only once.
		must(s, errors.Join(cards.Update(s.ctx, 0, set("number", 9)), inspector.Retry(s.ctx, r.ID), b.Flush(s.ctx)))
		equal(s, shown(all.Get(s.ctx, struct{}{}, 9)), shown([]card{{0, 9}, {1, 1}, {2, 0}, {3, 3}}, nil))
		is(s, inspector.Retry(s.ctx, r.ID), writeback.ErrNotFound)
		is(s, inspector.Discard(s.ctx, r.ID), writeback.ErrNotFound)
		is(s, inspector.Discard(s.ctx, "' OR 1 = 1"), writeback.ErrInvalid)
	})
}

func TestSessionsThatDependOnARejectedOneGoWithIt(t *testing.T) {
	everywhere(t, func(s *site) {
		s.createAccounts(6)
		s.createCards()
		b := s.bank()
		cards := b.cards()
		must(s, b.Transact(s.ctx, func(x *writeback.Session) error {
			accounts := b.In(x)
			return errors.Join(cards.In(x).Insert(s.ctx, card{1, 0}), accounts.Update(s.ctx, 1, inc("balance", 1000)), accounts.Insert(s.ctx, account{ID: 7}),
				accounts.Update(s.ctx, 4, set("balance", 0)), accounts.Delete(s.ctx, 6))
		}))
		must(s, errors.Join(
			b.add(1, 1),           // 2: a blind increment needs only the row
			transfer(b, 1, 2, 50), // 3: reads what the first wrote
			transfer(b, 2, 3, 5),  // 4: reads what the third wrote
			b.add(7, 1),           // 5: needs a row that the first made
			b.Update(s.ctx, 4, set("balance", 40)),
			transfer(b, 4, 5, 4),            // 7: reads what the sixth wrote over it
			b.Insert(s.ctx, account{ID: 6}), // 8: needs a row to be gone
			b.add(3, 7)))
		is(s, b.Flush(s.ctx), writeback.ErrRejected, "5 rejected")
		list, text := b.rejected()
		equal(s, text, "1< 3<1 4<1 5<1 8<1")
		want := map[int64]int64{1: 101, 2: 100, 3: 107, 4: 36, 5: 104, 6: 100}
		equal(s, s.stored(), want)
		for id, balance := range want {
			b.expect(id, balance)
		}
		is(s, b.add(7, 1), writeback.ErrNotFound)

		is(s, b.Inspector().Retry(s.ctx, list[0].ID), writeback.ErrExists)
		for _, r := range list {
			must(s, b.Inspector().Discard(s.ctx, r.ID))
		}
		b.flush()
	})
}

// Money is made only by sessions that the store refuses. None of it may stay anywhere.
func TestRejectionsUnderLoadLeaveNothingOfThemselves(t *testing.T) {
	eachStore(t, func(s *site) {
		const accounts = 12
		s.createAccounts(accounts)
		s.createCards()
		banks := []bank{s.bank(eager), s.bank(eager), s.bank(under(writeback.WriteThrough))}
		for i := range banks {
			banks[i].reports = &reports{}
			banks[i].reports.total, _ = newQuery(s, banks[i].Client, "total", loadTotal, loadMongoTotal, banks[i].adjustsTotal())
		}
		cards := banks[0].cards()
		stopEvicting := s.keepEvicting()
		var doomed atomic.Int64
		var callers errgroup.Group
		for i := range 6 {
			b, r := banks[i%3], rand.New(rand.NewPCG(soakSeed(), uint64(i)))
			callers.Go(func() (err error) {
				for n := 0; n < s.scaled(40) && (err == nil || errors.Is(err, errInsufficient)); n++ {
					switch from, to := 1+r.Int64N(accounts), 1+r.Int64N(accounts); {
					case i == 0 && n%4 == 0:
						err = b.doomed(cards, doomed.Add(1), from, 1_000_000)
					case n%5 == 0:
						_, err = b.reports.total.Get(s.ctx, 0)
					default:
						err = transfer(b, from, to, 1+r.Int64N(9))
					}
				}
				if errors.Is(err, errInsufficient) {
					return nil
				}
				return err
			})
		}
		must(s, callers.Wait())
		stopEvicting()
		is(s, banks[0].Flush(s.ctx), writeback.ErrRejected)
		var sum, refused int64
		for id, balance := range s.stored() {
			banks[1].expect(id, balance)
			sum += balance
		}
		equal(s, sum, 100*accounts)
		equal(s, shown(banks[1].reports.total.Get(s.ctx, 0)), shown(sum, nil))
		list, _ := banks[0].rejected()
		for _, r := range list {
			shown, err := banks[0].Inspector().Show(s.ctx, r.ID)
			if must(s, err); shown.Changes[0].Name == "cards" {
				refused++
			}
		}
		equal(s, refused, doomed.Load())
	})
}

func TestARejectionIsFinishedByAnotherProcess(t *testing.T) {
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			eachStore(t, func(s *site) {
				s.createAccounts(3)
				s.createCards()
				b := s.bank()
				cards := b.cards()
				must(s, errors.Join(b.doomed(cards, 1, 3, 1000), b.doomed(cards, 2, 1, 1000), transfer(b, 1, 2, 500)))
				finish := s.strike(failpoint.AfterReject, signal)
				must(s, errors.Join(transfer(b, 2, 1, 300), b.add(2, 1)))
				is(s, b.Flush(s.ctx), writeback.ErrRejected)
				_ = finish() // it was killed, or its Close reports the rejections
				_, text := b.rejected()
				equal(s, text, "1< 2< 3<2 4<2")
				equal(s, s.stored(), map[int64]int64{1: 100, 2: 101, 3: 100})
				b.expect(2, 101)
			})
		})
	}
}

func TestARejectionThatRedisHasForgottenIsActedOnAgain(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(2)
	s.createCards()
	store, applied := &storetap{}, 0
	store.apply = func(apply func() error) error {
		if applied > 0 { // the store goes down once it has the rejection
			return errors.New("connection refused")
		}
		err := apply()
		if err == nil {
			applied++
		}
		return err
	}
	b := s.bank()
	must(s, errors.Join(b.doomed(b.cards(), 1, 1, 1000), transfer(b, 1, 2, 500), b.add(2, 1), s.admin().Save(s.ctx).Err()))
	is(s, s.open(store.option).Flush(s.ctx), writeback.ErrUnavailable)
	b.expect(2, 101)
	s.restartRedis()
	is(s, b.Flush(s.ctx), writeback.ErrRejected)
	equal(s, s.stored(), map[int64]int64{1: 100, 2: 101})
	b.expect(1, 100)
}

func TestASynchronousWriteNeverBuildsOnARejectedOne(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(2)
		s.createCards()
		b := s.bank()
		must(s, b.doomed(b.cards(), 1, 1, 1000))
		is(s, transfer(s.bank(under(writeback.WriteThrough)), 1, 2, 500), errInsufficient)
		equal(s, s.stored(), map[int64]int64{1: 100, 2: 100})
	})
}

func TestAnUndecodableWriteIsKeptAndTheOthersLand(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		s.createAccounts(3)
		b, admin := s.bank(), s.admin()
		must(s, errors.Join(b.add(1, 1), b.add(2, 1), b.add(3, 1)))
		const garbage = "\x00\x00\x00\x07garbage"
		if queue := s.scratch.Prefix() + "queue"; s.design != nil {
			must(s, admin.HSet(s.ctx, s.scratch.Prefix()+"open:writes", "1:2", garbage[4:]).Err())
		} else {
			entries := admin.XRange(s.ctx, queue, "-", "+").Val()
			entries[1].Values["r"] = garbage
			must(s, admin.Del(s.ctx, queue).Err())
			for _, e := range entries {
				v := e.Values
				must(s, admin.XAdd(s.ctx, &redis.XAddArgs{Stream: queue, ID: e.ID, Values: []any{"t", v["t"], "n", v["n"], "r", v["r"], "l", v["l"], "b", v["b"]}}).Err())
			}
		}
		is(s, b.Flush(s.ctx), writeback.ErrRejected, "damaged")
		s.db.Expect(balances, "101; 100; 101")
		b.expect(2, 100)
		list, _ := b.rejected()
		r, err := b.Inspector().Show(s.ctx, list[0].ID)
		must(s, err)
		equal(s, string(r.Damaged), "garbage")
		is(s, b.Inspector().Retry(s.ctx, r.ID), writeback.ErrInvalid, "discarded")
	})
}

func TestALongSessionIsKeptWholeAndRetriedOnce(t *testing.T) {
	eachStore(t, func(s *site) {
		s.createAccounts(1)
		s.createCards()
		b := s.bank()
		cards := b.cards()
		must(s, b.Transact(s.ctx, func(x *writeback.Session) (err error) {
			for id := int64(2); id < 1500 && err == nil; id++ {
				err = b.In(x).Put(s.ctx, account{id, strings.Repeat("é", 200), 0})
			}
			return errors.Join(err, cards.In(x).Put(s.ctx, card{1, 0}), b.In(x).Update(s.ctx, 1, inc("balance", 5)))
		}))
		is(s, b.Flush(s.ctx), writeback.ErrRejected)
		must(s, cards.Outside(s.ctx, func(context.Context) error { s.db.Do("DELETE FROM cards"); return nil }))
		list, _ := b.rejected()
		var succeeded atomic.Int64
		var rivals sync.WaitGroup
		for _, client := range []*writeback.Client{b.Client, s.open(), s.open()} {
			rivals.Go(func() {
				if err := client.Inspector().Retry(s.ctx, list[0].ID); err == nil {
					succeeded.Add(1)
				} else if !errors.Is(err, writeback.ErrNotFound) {
					s.Error(err)
				}
			})
		}
		rivals.Wait()
		equal(s, succeeded.Load(), 1)
		b.expect(1, 105)
		s.db.Expect("SELECT COUNT(*) FROM accounts", "1499")
	})
}

func TestADuplicateInAUniqueIndexIsTheCallersError(t *testing.T) {
	type user struct {
		ID     int64
		Email  string
		Visits int64
	}
	eachStore(t, func(s *site) {
		s.db.Do("CREATE TABLE users (id BIGINT PRIMARY KEY, email VARCHAR(20) UNIQUE, visits BIGINT)")
		client := s.open()
		users := declare[int64, user](s, client, "users")
		must(s, errors.Join(users.Insert(s.ctx, user{1, "a", 0}), users.Put(s.ctx, user{2, "b", 0})))
		for _, err := range []error{users.Insert(s.ctx, user{3, "a", 0}), users.Put(s.ctx, user{2, "a", 0}), users.Update(s.ctx, 2, set("email", "a"))} {
			is(s, err, writeback.ErrExists)
		}

		// What leaves the index alone is buffered, and so is what frees a value.
		must(s, errors.Join(users.Put(s.ctx, user{2, "b", 1}), users.Update(s.ctx, 2, inc("visits", 1)), users.Delete(s.ctx, 1)))
		s.db.Expect("SELECT * FROM users ORDER BY id", "1 a 0; 2 b 0")
		must(s, users.Update(s.ctx, 2, set("email", "a")))
		s.db.Expect("SELECT * FROM users", "2 a 2")
	})
}

func TestAMissingTableKeepsItsWritesAndRaisesAnAlarm(t *testing.T) {
	bothDesigns(eachStore)(t, func(s *site) {
		s.createAccounts(1)
		alarms := make(chan error, 10)
		b := s.bank(eager, func(c *writeback.Config) { c.OnAlarm = func(err error) { alarms <- err } })
		b.expect(1, 100)
		s.db.Do("ALTER TABLE accounts RENAME TO elsewhere")
		must(s, b.add(1, 1))
		equal(s, strings.Contains((<-alarms).Error(), "accounts"), true)
		is(s, b.Flush(s.ctx), writeback.ErrUnavailable, "operator")
		equal(s, b.Inspector().Counters(), writeback.Counters{Stalled: true})

		s.db.Do("ALTER TABLE elsewhere RENAME TO accounts")
		must(s, <-alarms)
		testenv.Eventually(s, "the write is applied", func() bool { return b.backlog() == 0 })
		b.flush()
		s.db.Expect(balances, "101")
	})
}
