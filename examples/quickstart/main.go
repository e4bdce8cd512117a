// Quickstart moves money between two accounts. It needs a Redis at REDIS_ADDR, or at
// the usual port on this machine, and keeps its database in bank.db.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/stores/sqlitestore"
	"github.com/cadsdb/cads/writeback"
)

// Account is a row. The primary key is read from the schema.
type Account struct {
	ID      int64 `db:"id"`
	Balance int64 `db:"balance"`
}

func main() {
	ctx := context.Background()
	db, err := sql.Open("sqlite", "bank.db")
	check(err)
	_, err = db.ExecContext(ctx, "CREATE TABLE IF NOT EXISTS accounts (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL)")
	check(err)

	client, err := writeback.Open(ctx, writeback.Config{
		Redis: &redis.UniversalOptions{Addrs: []string{os.Getenv("REDIS_ADDR")}},
		Store: sqlitestore.New(db), // or mysqlstore.New(db), pgstore.New(pool), mongostore.New(db)
	})
	check(err)
	accounts, err := writeback.NewTable[int64, Account](ctx, client, "accounts")
	check(err)
	check(accounts.Put(ctx, Account{ID: 1, Balance: 100})) // acknowledged once it is in Redis
	check(accounts.Put(ctx, Account{ID: 2}))

	check(client.Transact(ctx, func(s *writeback.Session) error {
		from, err := accounts.In(s).Get(ctx, 1)
		if err != nil {
			return err
		} else if from.Balance < 30 {
			return errors.New("insufficient funds")
		}
		return errors.Join(
			accounts.In(s).Update(ctx, 1, writeback.Inc("balance", -30)),
			accounts.In(s).Update(ctx, 2, writeback.Inc("balance", 30)))
	}))

	both, err := accounts.GetMany(ctx, []int64{1, 2})
	check(err)
	fmt.Println(both)        // map[1:{1 70} 2:{2 30}]
	check(client.Close(ctx)) // the database now has it all
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
