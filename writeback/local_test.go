package writeback_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func withCopies(c *writeback.Config) { c.LocalCache.MaxBytes = 16 << 20 }

// anyAge lets a copy answer however old it is, so that a test sees what the process has heard.
var anyAge = writeback.Reads{MaxStaleness: time.Hour}

// A listener is a client with a local cache, whose collections of its inboxes a test can count and cut.
type listener struct {
	bank
	deaf  atomic.Bool
	trips atomic.Int64 // the requests that name an entry
	// These count the first shard's collections: those that were sent, and those that were not.
	collections, refusals atomic.Int64
}

func (s *site) listener(options ...option) *listener {
	l, tap, first := &listener{}, &wiretap{}, []byte(s.scratch.Prefix())
	tap.refuse = func(request []byte) bool {
		deaf := l.deaf.Load()
		switch {
		case bytes.Contains(request, []byte("}:e:")):
			l.trips.Add(1)
			return false
		case !bytes.Contains(request, []byte("\r\n10000\r\n")): // how long a subscription lasts
			return false
		case !bytes.Contains(request, first):
		case deaf:
			l.refusals.Add(1)
		default:
			l.collections.Add(1)
		}
		return deaf
	}
	l.bank = s.bank(append(options, withCopies, tap.option)...)
	return l
}

// settle returns once the process has heard all that came before in the first shard, and Redis knows what it
// decided.
func (l *listener) settle() { l.await(&l.collections, 3) }

// goDeaf cuts the link, and returns once no collection of the first shard is under way.
func (l *listener) goDeaf() {
	l.deaf.Store(true)
	l.await(&l.refusals, 1)
}

func (l *listener) await(counter *atomic.Int64, more int64) {
	until, impatient := counter.Load()+more, l.Table.With(writeback.Reads{MaxStaleness: time.Millisecond})
	testenv.Eventually(l.site, "the inbox is collected", func() bool {
		_, _ = impatient.Get(l.site.ctx, -1) // which only sets the pace
		return counter.Load() >= until
	})
}

// recall reads a balance at any age, and reports whether a copy answered.
func (l *listener) recall(id int64) (balance int64, hit bool) {
	l.site.Helper()
	before := l.Inspector().Counters().LocalHits
	a, err := l.Table.With(anyAge).Get(l.site.ctx, id)
	must(l.site, err)
	return a.Balance, l.Inspector().Counters().LocalHits > before
}

func (l *listener) expectRecall(id, balance int64, hit bool) {
	l.site.Helper()
	got, wasHit := l.recall(id)
	equal(l.site, fmt.Sprint("balance ", got, ", hit ", wasHit), fmt.Sprint("balance ", balance, ", hit ", hit))
}

// warm caches accounts in Redis and then in the process.
func (b bank) warm(ids ...int64) {
	b.site.Helper()
	_, err := b.GetMany(b.site.ctx, ids)
	_, again := b.GetMany(b.site.ctx, ids)
	must(b.site, errors.Join(err, again))
}

// swap reads two accounts one after the other, and writes both.
func (b bank) swap(one, other int64, saw func(sum int64)) error {
	ctx := b.site.ctx
	return b.Transact(ctx, func(x *writeback.Session) error {
		first, err := b.In(x).Get(ctx, one)
		if err != nil {
			return err
		}
		second, err := b.In(x).Get(ctx, other)
		if err != nil {
			return err
		}
		saw(first.Balance + second.Balance)
		return errors.Join(b.In(x).Update(ctx, one, set("balance", second.Balance+1)), b.In(x).Update(ctx, other, set("balance", first.Balance-1)))
	})
}

func TestAWarmSessionTakesOneRoundTrip(t *testing.T) {
	t.Parallel()
	bothDesigns(everywhere)(t, func(s *site) {
		s.createAccounts(3)
		l := s.listener()
		l.warm(1, 2, 3)
		must(s, l.swap(1, 2, func(int64) {})) // which loads the script
		before := l.trips.Load()
		for n := range int64(30) {
			must(s, l.swap(1+n%3, 1+(n+1)%3, func(int64) {}))
		}
		equal(s, l.trips.Load()-before, 30)
		l.flush()
		stored := s.stored()
		equal(s, stored[1]+stored[2]+stored[3], 300)
	})
}

func TestASessionOnStaleCopiesSeesOneInstantAndRunsAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.createAccounts(2)
	l, other := s.listener(), s.bank()
	l.warm(1, 2)
	l.goDeaf()
	var sums []int64
	saw := func(sum int64) { sums = append(sums, sum) }

	// Both copies are old together.
	must(s, errors.Join(transfer(other, 1, 2, 10), other.add(1, 1000), l.swap(1, 2, saw)))
	equal(s, sums, []int64{200, 1200})

	// One copy is old and one is new.
	must(s, transfer(other, 1, 2, 10))
	l.warm(2)
	sums = nil
	must(s, l.swap(1, 2, saw))
	equal(s, sums, []int64{1200})

	// A View, and a callback's own error, count only once Redis has confirmed them.
	must(s, other.Put(s.ctx, account{1, "", 0}))
	var seen []int64
	must(s, l.View(s.ctx, func(x *writeback.Session) error {
		a, err := l.In(x).Get(s.ctx, 1)
		seen = append(seen, min(a.Balance, 1))
		return err
	}))
	equal(s, seen, []int64{1, 0})
	must(s, errors.Join(other.add(1, 5), transfer(l.bank, 1, 2, 5)))
	other.expect(1, 0)
}

func TestHistoriesWithLocalCachesAreStrictlySerializable(t *testing.T) {
	t.Parallel()
	through, around, brief := under(writeback.WriteThrough), under(writeback.WriteAround), expiring(10*time.Millisecond)
	for seed, c := range []struct {
		name            string
		where           places
		clients         [][]option
		each            int
		reports, evicts bool
	}{
		{"one client", bothDesigns(onSQLite), [][]option{{eager}}, 100, false, false},
		{"three clients", bothDesigns(everywhere), [][]option{{eager}, {eager}, {}}, 50, false, false},
		{"eviction", bothDesigns(onSQLite), [][]option{{eager}, {eager}}, 100, true, true},
		{"all policies, expiring leases", bothDesigns(onSQLite), [][]option{{eager, brief}, {through, brief}, {around, brief}}, 40, true, false},
		{"across shards", sharded(3, bothDesigns(onSQLite)), [][]option{{eager}, {}, {through}}, 40, true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.where(t, func(s *site) {
				banks := s.historyBanks(c.clients, c.reports, withCopies)
				if c.evicts {
					defer s.keepEvicting()()
				}
				s.expectSerializable(banks, seed, c.each)
				var hits int64
				for _, b := range banks {
					hits += b.Inspector().Counters().LocalHits
				}
				equal(s, hits > 0, true)
			})
		})
	}
}

func TestEveryKindOfChangeReachesTheCopies(t *testing.T) {
	t.Parallel()
	outside := func(b bank, keys ...int64) error {
		b.flush()
		b.site.db.Do("UPDATE accounts SET balance = 7 WHERE id = 1")
		return b.Invalidate(b.site.ctx, keys...)
	}
	for name, change := range map[string]func(bank) error{
		"a write": func(b bank) error { return b.add(1, -93) },
		"a synchronous write": func(b bank) error {
			return b.Table.With(writeback.Durability{Store: true}).Put(b.site.ctx, account{1, "", 7})
		},
		"a session across shards": func(b bank) error { return transfer(b, 1, 2, 93) },
		"an invalidated row":      func(b bank) error { return outside(b, 1) },
		"an invalidated table":    func(b bank) error { return outside(b) },
		"a statement": func(b bank) error {
			reset, err := writeback.NewStatement[int64](b.site.ctx, b.Client, "reset", "UPDATE accounts SET balance = ?")
			if err != nil {
				return err
			}
			return reset.Exec(b.site.ctx, 7, b.Entries())
		},
	} {
		t.Run(name, func(t *testing.T) {
			sharded(2, onSQLite)(t, func(s *site) {
				s.createAccounts(2)
				writer, reader := s.listener(), s.listener()
				writer.warm(1, 2)
				reader.warm(1, 2)
				writer.expectRecall(1, 100, true)
				reader.expectRecall(1, 100, true)

				writer.deaf.Store(true)
				must(s, change(writer.bank))
				balance, _ := writer.recall(1)
				equal(s, balance, 7)
				testenv.Eventually(s, "the reader hears of it", func() bool {
					balance, _ := reader.recall(1)
					return balance == 7
				})
			})
		})
	}
}

func TestCopiesOfARejectedOrALostWriteGo(t *testing.T) {
	t.Parallel()
	bothDesigns(onSQLite)(t, func(s *site) {
		s.db.Do("CREATE TABLE accounts (id BIGINT PRIMARY KEY, owner TEXT NOT NULL, balance BIGINT NOT NULL CHECK (balance % 13 <> 0))",
			"INSERT INTO accounts VALUES (1, '', 100)")
		l, other := s.listener(), s.bank()
		for _, undo := range []func(){
			func() { is(s, other.Flush(s.ctx), writeback.ErrRejected) },
			func() {
				must(s, s.scratch.Wipe(s.ctx))
				other.expect(1, 100)
			},
		} {
			must(s, other.add(1, 30))
			l.settle()
			l.warm(1)
			l.expectRecall(1, 130, true)
			undo()
			testenv.Eventually(s, "the copy goes", func() bool {
				balance, _ := l.recall(1)
				return balance == 100
			})
		}
	})
}

func TestCopiesThatMayHaveMissedAMessageAreNotUsed(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(s *site, other bank){
		"the inbox is lost": func(s *site, _ bank) {
			inboxes := s.admin().Keys(s.ctx, s.scratch.Prefix()+"inbox:*").Val()
			equal(s, s.admin().Del(s.ctx, inboxes...).Val(), 1)
		},
		"the inbox overflows": func(s *site, other bank) {
			for n := int64(0); s.admin().HExists(s.ctx, s.scratch.Prefix()+"state", "subscribers").Val(); n++ {
				must(s, other.Transact(s.ctx, func(x *writeback.Session) (err error) {
					for id := range int64(500) {
						err = errors.Join(err, other.In(x).Put(s.ctx, account{10 + id, fmt.Sprintf("%0500d", n), 0}))
					}
					return err
				}))
			}
			equal(s, s.admin().Keys(s.ctx, s.scratch.Prefix()+"[iw]*").Val(), []string{})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.createAccounts(1)
			s.design = []writeback.TableOption{writeback.PropagateAlways()}
			l, other := s.listener(), s.bank()
			l.warm(1)
			l.settle()
			l.goDeaf()
			must(s, other.add(1, 1))
			lose(s, other)
			l.expectRecall(1, 100, true)
			l.deaf.Store(false)
			l.settle()
			l.expectRecall(1, 101, false)
			l.expectRecall(1, 101, true)
		})
	}
}

func TestACommitPaysNothingWithoutASubscriber(t *testing.T) {
	s := ownSite(t)
	s.createAccounts(2)
	b, admin := s.bank(), s.admin()
	b.warm(1, 2)
	commands := func() (calls []string) {
		must(s, errors.Join(b.add(1, 1), admin.ConfigResetStat(s.ctx).Err(), transfer(b, 1, 2, 1)))
		for line := range strings.Lines(admin.Info(s.ctx, "commandstats").Val()) {
			if name, _, _ := strings.Cut(line, ",usec"); strings.HasPrefix(name, "cmdstat_") {
				calls = append(calls, name)
			}
		}
		return calls
	}
	alone := commands()
	equal(s, strings.Contains(fmt.Sprint(alone), "cmdstat_append"), false)
	s.leakless(func() {
		l := s.listener()
		equal(s, strings.Contains(fmt.Sprint(commands()), "cmdstat_append:calls=1"), true)
		must(s, l.Close(s.ctx))
	})
	equal(s, commands(), alone)
	equal(s, admin.Keys(s.ctx, s.scratch.Prefix()+"[ipw]*").Val(), []string{})
}

func TestTheLocalCacheKeepsToItsSize(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.createAccounts(0)
	const rows, size = 400, 500
	b := s.bank(func(c *writeback.Config) { c.LocalCache.MaxBytes = rows / 10 * size })
	var ids []int64
	for id := range int64(rows) {
		must(s, b.Put(s.ctx, account{id, strings.Repeat("x", size), id}))
		ids = append(ids, id)
	}
	testenv.Eventually(s, "a tenth of the rows at most have copies", func() bool {
		b.warm(ids...)
		before := b.Inspector().Counters().LocalHits
		for _, id := range ids {
			a, err := b.Table.With(anyAge).Get(s.ctx, id)
			must(s, err)
			equal(s, a.Balance, id)
		}
		hits := b.Inspector().Counters().LocalHits - before
		return hits > 0 && hits <= rows/10
	})
}
