package main

import (
	"context"
	"errors"
	"testing"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/health"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// In each of these, something else happens to the namespace between a dump and the end of its restore.

// elsewhere moves the namespace to another Redis.
func (m *mall) elsewhere() *mall {
	return (&shop{m.T, m.db, testenv.OwnRedis(m), m.namespace}).openMall()
}

func (m *mall) writeSynchronously() {
	must(m, m.shoppers.With(writeback.Durability{Store: true}).Put(m.Context(), shopper{ID: 1, Balance: 77}))
}

func (s *shop) force(file string) error {
	_, err := writeback.Restore(s.Context(), s.config(), file, writeback.RestoreOptions{Force: true})
	return err
}

func TestARestoreIsRefusedIfItsRedisHasMissedAnEpoch(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.dump()
	must(t, errors.Join(m.client.Close(t.Context()), testenv.Admin(t, m.redis).Save(t.Context()).Err()))
	m.redis.Kill()
	other := m.elsewhere()
	other.writeSynchronously()
	must(t, errors.Join(other.shoppers.Update(t.Context(), 1, writeback.Inc("balance", 1)), m.redis.Revive(t.Context())))
	testenv.Is(t, m.restore(file), writeback.ErrInvalid, "force the restore")
	must(t, other.client.Flush(t.Context())) // its Redis is still the namespace's
	m.db.Expect("SELECT balance FROM shoppers WHERE id = 1", "78")
}

func TestARestoreIsRefusedIfAnotherRedisIsWrittenThroughMeanwhile(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.save()
	defer failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.AfterStaging {
			m.elsewhere().writeSynchronously()
		}
	})()
	testenv.Is(t, m.restore(file), writeback.ErrInvalid, "force the restore")
	m.db.Expect("SELECT balance FROM shoppers WHERE id = 1", "77")
}

func TestARestoreIsRefusedIfItsRedisMayHaveForgottenAWrite(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.save()
	m = m.openMall()
	must(t, testenv.Admin(t, m.redis).Save(t.Context()).Err())
	m.writeSynchronously()
	must(t, m.client.Close(t.Context()))
	m.redis.Kill()
	must(t, m.redis.Revive(t.Context()))
	testenv.Is(t, m.restore(file), writeback.ErrInvalid, "force the restore")
}

func TestARestoreIsRefusedIfAnotherDatabaseOfItsRedisHasHadTheNamespace(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.dump()
	must(t, m.client.Close(t.Context()))
	config := m.config()
	config.Redis.DB = 1
	other := m.openMallWith(config)
	other.writeSynchronously()
	must(t, other.shoppers.Update(t.Context(), 1, writeback.Inc("balance", 1)))
	testenv.Is(t, m.restore(file), writeback.ErrInvalid, "force the restore")
	must(t, errors.Join(other.client.Flush(t.Context()), other.shoppers.Update(t.Context(), 1, writeback.Inc("balance", 1))))
	testenv.Is(t, m.force(file), writeback.ErrInvalid, "newer writes")
	must(t, other.client.Flush(t.Context())) // neither has deposed it
	m.db.Expect("SELECT balance FROM shoppers WHERE id = 1", "79")
}

func TestARestoreThatRedisLosesAtOnceFails(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.save()
	remove := failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.AfterRevival {
			m.wipe()
		}
	})
	err := m.restore(file)
	remove()
	testenv.Is(t, err, writeback.ErrUnavailable, "run it again")
	must(t, m.force(file))
	m.flush()
	m.expectRounds(1)
}

// A lateStore calls a function just before it begins an epoch.
type lateStore struct {
	stores.Store
	health.Surveyor
	before func()
}

func (s lateStore) Connect(ctx context.Context, options backend.Options) (backend.Conn, error) {
	conn, err := s.Store.Connect(ctx, options)
	return lateConn{conn, s.before}, err
}

type lateConn struct {
	backend.Conn
	before func()
}

func (c lateConn) BeginEpoch(ctx context.Context, from wire.Epoch, next ...backend.Epoch) error {
	c.before()
	return c.Conn.BeginEpoch(ctx, from, next...)
}

func TestAForcedRestoreIsRefusedIfASessionReachesTheStoreAtTheLastMoment(t *testing.T) {
	m := newMall(t, dial.SQLite)
	file := m.save()
	other, config := m.elsewhere(), m.config()
	must(t, other.shoppers.Update(t.Context(), 1, writeback.Inc("balance", 77)))
	config.Store = lateStore{config.Store, config.Store.(health.Surveyor), func() { must(t, other.client.Flush(t.Context())) }}
	_, err := writeback.Restore(t.Context(), config, file, writeback.RestoreOptions{Force: true})
	testenv.Is(t, err, writeback.ErrInvalid, "newer writes")
}

func TestRestoredWritesComeBeforeThoseOfADesignThatWasSwitchedToMeanwhile(t *testing.T) {
	for _, firstShardLost := range []bool{false, true} {
		m := newMall(t, dial.SQLite)
		must(t, errors.Join(m.client.Flush(t.Context()), m.regulars.Update(t.Context(), 2, writeback.Inc("balance", 1))))
		file := m.save()
		client, regulars := m.switchRegulars()
		if must(t, m.restore(file)); firstShardLost {
			keys := cache.KeysOf(m.namespace, 0)
			must(t, testenv.Admin(t, m.redis).Del(t.Context(), keys.Stamp, keys.State).Err())
		}
		must(t, errors.Join(regulars.Put(t.Context(), shopper{ID: 2, Balance: 77}), client.Flush(t.Context())))
		m.db.Expect("SELECT balance FROM regulars ORDER BY id", "1; 77; 3; 4")
	}
}

// switchRegulars declares that table in the other design.
func (m *mall) switchRegulars() (*writeback.Client, *writeback.Table[int64, shopper]) {
	client, err := writeback.Open(m.Context(), m.config())
	must(m, err)
	m.Cleanup(func() { _ = client.Close(m.Context()) }) // the context has ended
	regulars, err := writeback.NewTable[int64, shopper](m.Context(), client, "regulars")
	must(m, err)
	return client, regulars
}

func TestASwitchFromBeforeTheDumpMakesNobodyWaitForTheRestoredWrites(t *testing.T) {
	m := newMall(t, dial.SQLite)
	must(t, m.client.Flush(t.Context()))
	client, regulars := m.switchRegulars()
	must(t, regulars.Put(t.Context(), shopper{ID: 1}))
	must(t, errors.Join(m.restore(m.save()), regulars.Put(t.Context(), shopper{ID: 2})))
	backlog, err := client.Backlog(t.Context())
	must(t, err)
	testenv.Equal(t, backlog, 2)
}

func TestARestoreCanBeRepeatedAfterSomeOfItsRecordsWereApplied(t *testing.T) {
	for name, read := range map[string]bool{"at once": false, "after a client has read": true} {
		t.Run(name, func(t *testing.T) {
			m := newMall(t, dial.SQLite)
			must(t, errors.Join(m.client.Flush(t.Context()), m.client.Inspector().Reshard(t.Context(), 1)))
			for id := int64(1); id <= 4; id++ {
				must(t, m.regulars.Update(t.Context(), id, writeback.Inc("balance", id)))
			}
			file, config := m.save(), m.config()
			must(t, m.restore(file))

			config.BGT = bgt.Config{Disabled: true, BatchSize: 1, Partitions: 1}
			worker := m.openMallWith(config).client
			interrupted, cancel := context.WithCancel(t.Context())
			remove := failpoint.Install(func(p failpoint.Point) {
				if p == failpoint.BeforeTrim {
					cancel()
				}
			})
			err := worker.Flush(interrupted)
			remove()
			testenv.Is(t, err, context.Canceled)
			must(t, worker.Close(t.Context()))
			m.db.Expect("SELECT balance FROM regulars ORDER BY id", "2; 2; 3; 4")
			if m.wipe(); read {
				must(t, m.openMall().client.Close(t.Context()))
			}
			must(t, m.force(file))
			m.flush()
			m.db.Expect("SELECT balance FROM regulars ORDER BY id", "2; 4; 6; 8")
		})
	}
}
