package writebacktest_test

import (
	"context"
	"fmt"

	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/writebacktest"
)

type Account struct {
	ID      int64 `db:"id"`
	Balance int64 `db:"balance"`
}

const schema = `
	CREATE TABLE accounts (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL);
	INSERT INTO accounts VALUES (1, 100)`

// In a test, writebacktest.New(t, schema) takes the place of Start and Close.
func Example() {
	ctx := context.Background()
	env, err := writebacktest.Start(ctx, schema)
	check(err)
	defer func() { check(env.Close()) }()
	accounts, err := writeback.NewTable[int64, Account](ctx, env.Client, "accounts")
	check(err)
	show := func(when string) {
		account, err := accounts.Get(ctx, 1)
		check(err)
		var stored int64
		check(env.DB.QueryRowContext(ctx, "SELECT balance FROM accounts").Scan(&stored))
		fmt.Printf("%s: CADS reads %d, and SQL %d\n", when, account.Balance, stored)
	}

	check(accounts.Update(ctx, 1, writeback.Inc("balance", 10)))
	show("buffered")
	env.Evict()
	show("evicted")
	check(env.Client.Flush(ctx))
	show("flushed")
	// Output:
	// buffered: CADS reads 110, and SQL 100
	// evicted: CADS reads 110, and SQL 100
	// flushed: CADS reads 110, and SQL 110
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
