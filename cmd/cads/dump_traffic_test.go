package main

import (
	"bytes"
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestADumpUnderTrafficSplitsNoSession(t *testing.T) {
	m := newMall(t, dial.SQLite)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var acknowledged atomic.Int64
	var writers sync.WaitGroup
	for id := int64(1); id <= 4; id++ {
		writers.Go(func() {
			for ctx.Err() == nil {
				if m.client.Transact(t.Context(), func(s *writeback.Session) error {
					return errors.Join(m.shoppers.In(s).Update(ctx, id, writeback.Inc("balance", 1)), m.regulars.In(s).Update(ctx, id%4+1, writeback.Inc("balance", 1)))
				}) == nil {
					acknowledged.Add(1)
				}
			}
		})
	}
	const enough = 60 // for several pages of each queue
	testenv.Eventually(t, "there is a backlog", func() bool { return acknowledged.Load() >= enough })
	file := filepath.Join(t.TempDir(), "shop.cadsdump")
	_, err := m.client.Inspector().Dump(ctx, file)
	stop()
	writers.Wait()
	must(t, errors.Join(err, m.client.Close(t.Context())))

	m.wipe()
	must(t, m.restore(file))
	m.flush()
	total := m.db.Int("SELECT SUM(balance) FROM shoppers")
	testenv.Equal(t, total >= 10+enough, true)
	testenv.Equal(t, m.db.Int("SELECT SUM(balance) FROM regulars"), total)
}

func TestALargeBacklogIsRestoredInPieces(t *testing.T) {
	type photo struct {
		ID    int64  `db:"id"`
		Bytes []byte `db:"bytes"`
	}
	m := newMall(t, dial.SQLite)
	m.db.Do("CREATE TABLE photos (id BIGINT PRIMARY KEY, bytes BLOB)")
	photos, err := writeback.NewTable[int64, photo](t.Context(), m.client, "photos")
	must(t, err)
	for id := range int64(12) { // all in one shard
		must(t, photos.Put(t.Context(), photo{4 * id, bytes.Repeat([]byte{0, 0xff}, 50_000)}))
	}
	must(t, m.restore(m.save()))
	m.flush()
	m.db.Expect("SELECT COUNT(*), COUNT(DISTINCT bytes), MIN(LENGTH(bytes)), HEX(SUBSTR(MIN(bytes), -2)) FROM photos", "12 1 100000 00FF")
}

func TestARestoreWorksWithoutTransactions(t *testing.T) {
	db := testenv.NewMongo(t, testenv.Standalone)
	s := newShop(t, db.DB, testenv.OwnRedis(t))
	s.enrol(1, 5, writeback.PerRecord())
	file := s.dump()
	s.wipe()
	s.visit(func(*writeback.Client, *writeback.Table[int64, shopper]) {}, writeback.PerRecord())
	s.cads("restore", file).expect(0, "Restored 0 sessions and 1 record")
	s.cads("flush").expect(0)
	db.ExpectDocuments("shoppers", `{"_id": 1, "name": "Ann", "balance": 5}`)
}
