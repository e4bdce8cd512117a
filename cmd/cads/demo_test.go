package main

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

const testTick = 50 * time.Millisecond

func TestDemoNeedsNoServer(t *testing.T) {
	var out strings.Builder
	testenv.Must(t, (&demo{out: &out, tick: testTick}).run(t.Context()))
	if !strings.Contains(out.String(), "OK: the database's total is 50000") {
		t.Fatal(out.String())
	}
}

func TestDemoOnRealServersLeavesNothingBehind(t *testing.T) {
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) {
		redis := testenv.OwnRedis(t)
		testenv.Must(t, (&demo{out: io.Discard, tick: testTick, redisURL: redis.URL, storeURL: db.URL}).run(t.Context()))
		testenv.Equal(t, testenv.Admin(t, redis).DBSize(t.Context()).Val(), 0)
		db.Expect("SELECT COUNT(*) FROM cads_applied_sessions", "0")
	})
}

func TestDemoFailsOnAWrongBalance(t *testing.T) {
	err := (&demo{out: io.Discard, tick: testTick, beforeAudit: func(db *dial.Database, table string) {
		_, err := db.ExecContext(t.Context(), "UPDATE "+table+" SET balance = balance + 1 WHERE id = 7")
		testenv.Must(t, err)
	}}).run(t.Context())
	if err == nil || !strings.Contains(err.Error(), "account 7") {
		t.Fatalf("got %v", err)
	}
}

func TestDemoKeepsPasswordsOutOfErrors(t *testing.T) {
	for _, d := range []demo{
		{redisURL: "http://user:hunter2@127.0.0.1"},
		{redisURL: "redis://user:hunter2@127.0.0.1:x"},
		{storeURL: "mysql://user:hunter2@127.0.0.1:x/db"},
		{storeURL: "postgres://user:hunter2@127.0.0.1:x/db"},
		{storeURL: "user:hunter2@127.0.0.1"},
	} {
		if err := d.run(t.Context()); err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "not of the form") {
			t.Errorf("%s%s: got %v", d.redisURL, d.storeURL, err)
		}
	}
}
