package main

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// A mall is a shop of four shards, with shoppers in the queues and regulars in a per-record table.
type mall struct {
	*shop
	client             *writeback.Client
	shoppers, regulars *writeback.Table[int64, shopper]
}

func (s *shop) config() writeback.Config {
	return writeback.Config{
		Redis: testenv.Options(s, s.redis), Store: s.db.Store, Namespace: s.namespace, Shards: 4,
		BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.DiscardHandler),
	}
}

func (s *shop) openMall() *mall { return s.openMallWith(s.config()) }

func (s *shop) openMallWith(config writeback.Config) *mall {
	s.Helper()
	client, err := writeback.Open(s.Context(), config)
	must(s, err)
	s.Cleanup(func() { _ = client.Close(s.Context()) }) // the context has ended
	m := &mall{shop: s, client: client}
	m.shoppers, err = writeback.NewTable[int64, shopper](s.Context(), client, "shoppers")
	must(s, err)
	m.regulars, err = writeback.NewTable[int64, shopper](s.Context(), client, "regulars", writeback.PerRecord())
	must(s, err)
	return m
}

// newMall has the store take four rows of each table, and leaves one round of trade pending.
func newMall(t *testing.T, kind dial.Kind) *mall {
	s := newShop(t, testenv.NewDB(t, kind), testenv.OwnRedis(t))
	s.db.Do("CREATE TABLE regulars (id BIGINT PRIMARY KEY, name VARCHAR(50) NOT NULL, balance BIGINT NOT NULL)")
	m := s.openMall()
	for id := int64(1); id <= 4; id++ {
		must(t, errors.Join(m.shoppers.Insert(t.Context(), shopper{ID: id}), m.regulars.Insert(t.Context(), shopper{ID: id})))
	}
	must(t, m.client.Flush(t.Context()))
	m.trade()
	return m
}

// trade adds each row's id to its balance, partly by sessions across shards and designs.
func (m *mall) trade() {
	m.Helper()
	ctx := m.Context()
	for id := int64(1); id <= 4; id++ {
		must(m, m.shoppers.Update(ctx, id, writeback.Inc("balance", id-1)))
		must(m, m.client.Transact(ctx, func(s *writeback.Session) error {
			return errors.Join(m.shoppers.In(s).Update(ctx, id%4+1, writeback.Inc("balance", 1)), m.regulars.In(s).Update(ctx, id, writeback.Inc("balance", id)))
		}))
	}
}

func (m *mall) expectRounds(n int) {
	m.Helper()
	for _, table := range []string{"shoppers", "regulars"} {
		m.db.Expect("SELECT balance FROM "+table+" ORDER BY id", "%d; %d; %d; %d", n, 2*n, 3*n, 4*n)
	}
}

func (s *shop) dump() (file string) {
	s.Helper()
	file = filepath.Join(s.TempDir(), "shop.cadsdump")
	s.cads("dump", file).expect(0, "Dumped")
	return file
}

// save dumps in this process, and empties Redis. So that it does not notice, the client is closed.
func (m *mall) save() (file string) {
	m.Helper()
	file = filepath.Join(m.TempDir(), "shop.cadsdump")
	_, err := m.client.Inspector().Dump(m.Context(), file)
	must(m, errors.Join(err, m.client.Close(m.Context())))
	m.wipe()
	return file
}

func (s *shop) wipe() { must(s, testenv.Admin(s, s.redis).FlushAll(s.Context()).Err()) }

func (s *shop) restore(file string) error {
	_, err := writeback.Restore(s.Context(), s.config(), file, writeback.RestoreOptions{})
	return err
}

func (m *mall) flush() { must(m, m.openMall().client.Flush(m.Context())) }

func TestDumpWipeRestoreAndFlushGiveTheExactStore(t *testing.T) {
	for _, kind := range []dial.Kind{dial.SQLite, dial.MySQL, dial.PostgreSQL} {
		t.Run(string(kind), func(t *testing.T) {
			m := newMall(t, kind)
			must(t, m.client.Close(t.Context()))
			file := m.dump()
			if m.wipe(); kind == dial.SQLite {
				m.redis = &servers.Server{URL: testenv.Cluster(t).URL}
			}
			report := decode[restoreReport](m.cads("restore", file, "--json").expect(0))
			testenv.Equal(t, []any{report.Restored, report.Shards, report.Sessions, report.Records}, []any{true, 4, int64(12), int64(4)})
			must(t, m.restore(file))
			m.cads("flush").expect(0)
			m.expectRounds(1)

			m.openMall().trade()
			m.cads("restore", file).expect(0, "Nothing to restore")
			m.flush()
			m.expectRounds(2)
		})
	}
}

func TestARestoreLeavesOutWhatWasAppliedSinceTheDump(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.dump()
	m.cads("dump", file).expect(1, "may be the only copy")
	must(t, m.restore(file)) // into the Redis that has them
	m.trade()
	must(t, errors.Join(m.client.Flush(t.Context()), m.client.Close(t.Context())))
	m.wipe()
	m.cads("restore", file).expect(0, "Nothing to restore")
	m.cads("flush").expect(0, "Flushed 0 writes")
	m.expectRounds(2)
}

func TestADumpIsWholeWhileThreadsApply(t *testing.T) {
	// The flush dies with some of the backlog applied, after the dump has read so many keys.
	for keys, point := range map[int]failpoint.Point{2: failpoint.BeforeTrim, 5: failpoint.AfterCommit, 10: ""} {
		m := newMall(t, dial.SQLite)
		remove := failpoint.Install(func(p failpoint.Point) {
			if p != failpoint.AfterDumpKey {
				return
			} else if keys--; keys == 0 {
				run(t, append(m.env(), dieAt+"="+string(point)), "flush").expect(min(len(point), 9))
			}
		})
		file := m.save()
		remove()
		must(t, m.restore(file))
		m.flush()
		m.expectRounds(1)
		testenv.Equal(t, len(testenv.Admin(t, m.redis).Keys(t.Context(), "*:parts").Val()), 0)
	}
}

func TestAClientThatOutlivesTheWipeIsNotToldOfALoss(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.dump()
	m.wipe()
	row, err := m.shoppers.Get(t.Context(), 2) // which begins an epoch without the writes
	must(t, err)
	testenv.Equal(t, row.Balance, 0)
	must(t, m.restore(file))
	row, err = m.shoppers.Get(t.Context(), 2)
	must(t, errors.Join(err, m.client.Sync(t.Context())))
	testenv.Equal(t, row.Balance, 2)
	m.trade()
	must(t, m.client.Flush(t.Context()))
	m.expectRounds(2)
}

func TestWritesLostAfterADumpAreStillReported(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.dump()
	m.trade()
	m.wipe()
	between := m.openMall() // its session has the number of one in the dump
	must(t, between.shoppers.Update(t.Context(), 1, writeback.Inc("balance", 100)))
	m.wipe()
	m.cads("restore", file).expect(1, "force the restore")
	m.cads("restore", file, "--force").expect(0, "Restored")
	testenv.Is(t, between.client.Sync(t.Context()), writeback.ErrLost)
	testenv.Is(t, m.client.Flush(t.Context()), writeback.ErrLost)
	m.expectRounds(1)
}

func TestAnInterruptedRestoreCanBeRunAgain(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.save()
	for _, point := range []failpoint.Point{failpoint.AfterStaging, failpoint.AfterPlacing, failpoint.AfterRevival} {
		run(t, append(m.env(), dieAt+"="+string(point)), "restore", file).expect(9)
		switch point {
		case failpoint.AfterStaging:
			must(t, m.openMall().client.Close(t.Context()))
		case failpoint.AfterPlacing:
			_, err := writeback.Open(t.Context(), m.config())
			testenv.Is(t, err, writeback.ErrUnavailable, "being restored")
		default:
			must(t, m.restore(file))
		}
	}
	m.flush()
	m.expectRounds(1)
	testenv.Equal(t, len(testenv.Admin(t, m.redis).Keys(t.Context(), "*staged*").Val()), 0)
}

func TestARestoreOverNewerWritesIsRefused(t *testing.T) {
	for name, write := range map[string]func(*mall) error{
		"queued":     func(m *mall) error { return m.shoppers.Delete(m.Context(), 1) },
		"per-record": func(m *mall) error { return m.regulars.Delete(m.Context(), 1) },
		"synchronous": func(m *mall) error {
			return m.shoppers.With(writeback.Durability{Store: true}).Delete(m.Context(), 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMall(t, dial.SQLite)
			file := m.save()
			m = m.openMall()
			remove := failpoint.Install(func(p failpoint.Point) {
				if p == failpoint.AfterStaging {
					must(t, write(m))
				}
			})
			testenv.Is(t, m.restore(file), writeback.ErrInvalid, "newer writes")
			remove()
			testenv.Is(t, m.restore(file), writeback.ErrInvalid, "newer writes")
			must(t, m.client.Flush(t.Context()))
			testenv.Is(t, m.restore(file), writeback.ErrInvalid, "newer writes")
			m.db.Expect("SELECT COUNT(*), SUM(balance) FROM (SELECT balance FROM shoppers UNION ALL SELECT balance FROM regulars)", "7 0")
		})
	}
}

func TestTheWrongFileOrPlaceIsRefusedWhole(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.save()
	whole, err := os.ReadFile(file)
	must(t, err)
	flipped := slices.Clone(whole)
	flipped[strings.LastIndex(string(whole), "tail")]++
	for phrase, content := range map[string][]byte{"cut short": whole[:len(whole)-1], "is damaged": flipped, "not a dump": []byte("redis: here")} {
		must(t, os.WriteFile(file+".bad", content, 0o600))
		testenv.Is(t, m.restore(file+".bad"), writeback.ErrInvalid, phrase)
	}
	m.cads("restore", file, "--namespace", "other").expect(1, `not "other"`)
	stranger := &shop{t, testenv.NewDB(t, dial.SQLite), m.redis, m.namespace}
	testenv.Is(t, stranger.restore(file), writeback.ErrInvalid, "another database")
	testenv.Equal(t, testenv.Admin(t, m.redis).DBSize(t.Context()).Val(), 0)

	m = m.openMall()
	must(t, m.client.Inspector().Reshard(t.Context(), 2))
	testenv.Is(t, m.restore(file), writeback.ErrInvalid, "resharded")
	m.expectRounds(0)
}
