package writeback_test

import (
	"context"
	"errors"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/writeback"
)

func (b bank) verify(tables ...string) (found []writeback.Mismatch, counts writeback.Verification) {
	b.site.Helper()
	counts, err := b.Inspector().Verify(b.site.ctx, func(m writeback.Mismatch) error {
		found = append(found, m)
		return nil
	}, tables...)
	must(b.site, err)
	return found, counts
}

// setBalanceOutside changes an account behind the cache.
func (s *site) setBalanceOutside(id, balance int64) {
	var err error
	if s.mongo != nil {
		_, err = s.mongo.Mongo.Collection("accounts").UpdateByID(s.ctx, id, bson.M{"$set": bson.M{"balance": balance}})
	} else {
		_, err = s.db.ExecContext(s.ctx, s.db.Bind("UPDATE accounts SET balance = ? WHERE id = ?"), balance, id)
	}
	must(s, err)
}

func TestVerifyCountsPendingWritesAndFindsOutsideChanges(t *testing.T) {
	andMongo(eachStore)(t, func(s *site) {
		s.createAccounts(3)
		b := s.bank()
		must(s, b.add(1, 5))
		must(s, b.Delete(s.ctx, 3))
		must(s, b.Insert(s.ctx, account{ID: 4}))
		b.expect(2, 100)
		found, counts := b.verify()
		equal(s, found, nil)
		equal(s, counts, writeback.Verification{Rows: 4})
		equal(s, b.backlog(), 3)

		s.setBalanceOutside(2, 7)
		found, _ = b.verify("ACCOUNTS")
		equal(s, len(found), 1)
		equal(s, found[0], writeback.Mismatch{Table: found[0].Table, Key: []string{"2"}, Column: "balance", Cached: `"100"`, Stored: `"7"`})
		b.expect(2, 100)

		must(s, b.Inspector().Invalidate(s.ctx, found[0].Table, found[0].Key))
		_, counts = b.verify()
		equal(s, counts, writeback.Verification{Rows: 3})
		b.expect(2, 7)
		b.expect(1, 105)
	})
}

func TestVerifyFindsRowsThatCameOrWent(t *testing.T) {
	s := newSite(t)
	s.createAccounts(1)
	b := s.bank()
	_, err := b.GetMany(s.ctx, []int64{1, 2})
	must(t, err)
	s.db.Do("UPDATE accounts SET id = 2")
	found, _ := b.verify()
	equal(t, found, []writeback.Mismatch{
		{Table: "accounts", Key: []string{"1"}, Cached: "a row", Stored: "no row"},
		{Table: "accounts", Key: []string{"2"}, Cached: "no row", Stored: "a row"},
	})
	must(t, b.Inspector().InvalidateAll(s.ctx))
	b.expect(2, 100)
}

func TestVerifyBlamesNothingUnderTraffic(t *testing.T) {
	bothDesigns(onSQLite)(t, func(s *site) {
		const accounts = 300
		s.createAccounts(accounts)
		b := s.bank(eager)
		for id := range int64(accounts) {
			b.expect(id+1, 100)
		}
		ctx, stop := context.WithCancel(s.ctx)
		writer := start(func() (err error) {
			for n := int64(0); ctx.Err() == nil && err == nil; n++ {
				err = b.add(1+n%7, 1)
			}
			return err
		})
		for range 5 {
			found, counts := b.verify()
			equal(s, found, nil)
			equal(s, counts.Rows+counts.Busy >= accounts, true)
		}
		stop()
		must(s, writer())
	})
}

func TestInvalidateReadsKeysAsText(t *testing.T) {
	type key struct {
		Name string  `db:"name"`
		Hash [2]byte `db:"hash"`
	}
	type file struct {
		key
		Size int64 `db:"size"`
	}
	s := newSite(t)
	s.db.Do("CREATE TABLE files (name TEXT, hash BLOB, size INTEGER, PRIMARY KEY (name, hash))", `INSERT INTO files VALUES ('a:*', x'ff00', 1)`)
	client := s.open()
	files, inspector := declare[key, file](s, client, "files"), client.Inspector()
	size := func() int64 {
		f, err := files.Get(s.ctx, key{"a:*", [2]byte{0xff, 0}})
		must(t, err)
		return f.Size
	}
	equal(t, size(), 1)
	s.db.Do("UPDATE files SET size = 2")

	is(t, inspector.Invalidate(s.ctx, "file"), writeback.ErrInvalid, `["files"]`)
	is(t, inspector.Invalidate(s.ctx, "files", []string{"a:*"}), writeback.ErrInvalid, `["name" "hash"]`)
	is(t, inspector.Invalidate(s.ctx, "files", []string{"a:*", "0xff00"}, []string{"b", "ff"}), writeback.ErrInvalid, `"hash"`, "0x")
	must(t, inspector.Invalidate(s.ctx, "files", []string{"*", "0xff00"}))
	equal(t, size(), 1)
	must(t, inspector.Invalidate(s.ctx, "files", []string{"a:*", "0xFF00"}))
	equal(t, size(), 2)
}

func TestVerifyMeetsTheShardsThatAnotherClientHasAdded(t *testing.T) {
	s := newSite(t)
	s.createAccounts(20)
	b, other := s.bank(), s.bank()
	must(t, other.Inspector().Reshard(s.ctx, 8))
	for id := range int64(20) {
		other.expect(id+1, 100)
	}
	s.db.Do("UPDATE accounts SET balance = 7")
	counts, err := b.Inspector().Verify(s.ctx, nil)
	must(t, err)
	equal(t, counts, writeback.Verification{Rows: 20, Mismatches: 20})
}

func TestACompoundKeyThatVerifyGivesCanBeInvalidated(t *testing.T) {
	type key struct{ Shop, Till int64 }
	type till struct {
		ID   key `bson:"_id"`
		Cash int64
	}
	s := standaloneSite(t)
	b := bank{site: s, Client: s.open()}
	tills := declare[key, till](s, b.Client, "tills")
	must(s, errors.Join(tills.Put(s.ctx, till{key{1, 2}, 100}), b.Flush(s.ctx)))
	_, err := s.mongo.Mongo.Collection("tills").UpdateMany(s.ctx, bson.M{}, bson.M{"$set": bson.M{"cash": int64(7)}})
	must(s, err)
	found, _ := b.verify()
	equal(s, len(found), 1)
	must(s, b.Inspector().Invalidate(s.ctx, found[0].Table, found[0].Key))
	equal(s, shown(tills.Get(s.ctx, key{1, 2})), shown(till{key{1, 2}, 7}, nil))
}
