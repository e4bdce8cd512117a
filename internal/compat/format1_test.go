package compat_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func fixture(kind dial.Kind, name string) string {
	return filepath.Join("testdata", "format1", string(kind), name)
}

func storedShop(t *testing.T, kind dial.Kind) *shop {
	s := newShop(t, kind)
	readScript(t, fixture(kind, "store.txt")).onStore(t, s.db)
	return s
}

// expectWhole reads the pending writes, drains them and retries the rejected one. last is what the last
// transfer moved, which only Redis has.
func (s *shop) expectWhole(last int64) {
	ctx := s.Context()
	s.open()
	accounts, errAccounts := s.accounts.GetMany(ctx, []int64{1, 2, 3, 4, 9})
	counters, errCounters := s.counters.GetMany(ctx, []int64{1, 2, 3, 5})
	owed, errQuery := s.owed.Get(ctx, 1)
	lines, errList := s.ofOne.Get(ctx, 1, 9)
	must(s, errors.Join(errAccounts, errCounters, errQuery, errList))
	testenv.Equal(s, accounts, map[int64]account{1: {1, nil, 90}, 2: {2, &longNote, 210 - last}, 3: {3, new("new"), 107 + last}, 9: {9, new("é"), 9}})
	testenv.Equal(s, counters, map[int64]counter{1: {1, 5}, 3: {3, 0}, 5: {5, 50}})
	testenv.Equal(s, owed, 50)
	testenv.Equal(s, lines, []line{{1, "old", 30}, {1, `a:b\c`, 20}})

	is(s, s.client.Flush(ctx), writeback.ErrRejected)
	rejected, err := s.client.Inspector().Rejected(ctx, "", 9)
	must(s, err)
	testenv.Equal(s, len(rejected), 1)
	must(s, errors.Join(s.client.Inspector().Retry(ctx, rejected[0].ID), s.transfer(9, 1, 2), s.client.Flush(ctx)))
	s.db.Expect("SELECT * FROM accounts ORDER BY id", "1 NULL 92; 2 %s %d; 3 new %d; 9 é 7", longNote, 210-last, 107+last)
	s.db.Expect("SELECT * FROM order_lines ORDER BY account, amount", `1 a:b\c 20; 1 old 30; 9 early 9`)
	s.db.Expect("SELECT * FROM counters ORDER BY id", "1 5; 3 0; 4 0; 5 50")
	s.db.Expect("SELECT entry FROM journal ORDER BY entry", "%smoved 10; moved 2", strings.Repeat("moved 1; ", int(last)))
}

func TestRedisOfFormat1OpensWhole(t *testing.T) {
	for _, kind := range testenv.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			s := storedShop(t, kind)
			readScript(t, fixture(kind, "redis.txt")).onRedis(t, testenv.Admin(t, s.server))
			s.expectWhole(1)
		})
	}
}

func TestADumpOfFormat1OpensWhole(t *testing.T) {
	for _, kind := range testenv.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			s := storedShop(t, kind)
			info, err := writeback.Restore(t.Context(), s.config, fixture(kind, "pending.dump"), writeback.RestoreOptions{})
			must(t, err)
			testenv.Equal(t, info.Restored, true)
			s.expectWhole(0)
		})
	}
}

// Each kind of pending write is in the fixture, and is needed for the rows that the tests expect.
func TestTheFixtureReadsDifferentlyWithoutAnyKindOfItsWrites(t *testing.T) {
	read := func(t *testing.T, without string) string {
		s := storedShop(t, dial.SQLite)
		slices.DeleteFunc(readScript(t, fixture(dial.SQLite, "redis.txt")), func(command []any) bool {
			return strings.HasSuffix(command[1].(string), "}:"+without)
		}).onRedis(t, testenv.Admin(t, s.server))
		s.open()
		is(t, s.client.Flush(t.Context()), writeback.ErrRejected)
		return fmt.Sprint(s.db.Dump("SELECT * FROM accounts ORDER BY id"), s.db.Dump("SELECT * FROM counters ORDER BY id"))
	}
	whole := read(t, "nothing")
	for _, key := range []string{"queue", "parts", "sealed:writes", "open:writes"} {
		t.Run(key, func(t *testing.T) { testenv.Equal(t, read(t, key) == whole, false) })
	}
}
