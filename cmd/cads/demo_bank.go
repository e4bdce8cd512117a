package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

const (
	tellers        = 8
	accounts       = 50
	openingBalance = 1000
	// tellerPause keeps the backlog small enough for the embedded Redis's slow Lua.
	tellerPause = 15 * time.Millisecond
)

type account struct {
	ID      int64 `db:"id"`
	Balance int64 `db:"balance"`
}

// A bank is the demo's application. It uses only the public API.
type bank struct {
	client *writeback.Client
	table  *writeback.Table[int64, account]
	db     *dial.Database
	name   string

	transfers, views atomic.Int64
	moved            [accounts]atomic.Int64 // what the tellers were told has reached each account
}

func openBank(ctx context.Context, client *writeback.Client, db *dial.Database, name string) (b *bank, err error) {
	if _, err := db.ExecContext(ctx, "CREATE TABLE "+name+" (id BIGINT PRIMARY KEY, balance BIGINT NOT NULL)"); err != nil {
		return nil, err
	}
	b = &bank{client: client, db: db, name: name}
	if b.table, err = writeback.NewTable[int64, account](ctx, client, name); err != nil {
		return nil, err
	}
	return b, client.Transact(ctx, func(s *writeback.Session) error {
		for id := range int64(accounts) {
			if err := b.table.In(s).Put(ctx, account{id, openingBalance}); err != nil {
				return err
			}
		}
		return nil
	})
}

// trade starts the tellers, and returns the function that stops them.
func (b *bank) trade(ctx context.Context) (stop func() error) {
	var stopped atomic.Bool
	var group errgroup.Group
	for range tellers {
		group.Go(func() (err error) {
			for n := 1; err == nil && !stopped.Load(); n++ {
				time.Sleep(tellerPause)
				if n%20 == 0 {
					err = b.checkTotal(ctx)
				} else {
					err = b.transfer(ctx, rand.Int64N(accounts), rand.Int64N(accounts), 1+rand.Int64N(200))
				}
			}
			return err
		})
	}
	return func() error {
		stopped.Store(true)
		return group.Wait()
	}
}

var errInsufficient = errors.New("insufficient funds")

func (b *bank) transfer(ctx context.Context, from, to, amount int64) error {
	err := b.client.Transact(ctx, func(s *writeback.Session) error {
		table := b.table.In(s)
		payer, err := table.Get(ctx, from)
		if err != nil {
			return err
		}
		if payer.Balance < amount {
			return errInsufficient
		}
		if err := table.Update(ctx, from, writeback.Inc("balance", -amount)); err != nil {
			return err
		}
		return table.Update(ctx, to, writeback.Inc("balance", amount))
	})
	if errors.Is(err, errInsufficient) {
		return nil
	} else if err != nil {
		return err
	}
	b.moved[from].Add(-amount)
	b.moved[to].Add(amount)
	b.transfers.Add(1)
	return nil
}

func (b *bank) checkTotal(ctx context.Context) error {
	ids := make([]int64, accounts)
	for i := range ids {
		ids[i] = int64(i)
	}
	all, err := b.table.GetMany(ctx, ids)
	if err != nil {
		return err
	}
	var total int64
	for _, a := range all {
		total += a.Balance
	}
	if b.views.Add(1); total != accounts*openingBalance {
		return fmt.Errorf("a reader saw a total of %d, not %d", total, accounts*openingBalance)
	}
	return nil
}

// audit compares the database itself with what the tellers were told.
func (b *bank) audit(ctx context.Context) (report string, err error) {
	var total int64
	for id := range b.moved {
		var balance int64
		if err := b.db.QueryRowContext(ctx, b.db.Bind("SELECT balance FROM "+b.name+" WHERE id = ?"), id).Scan(&balance); err != nil {
			return "", fmt.Errorf("reading account %d from the database: %w", id, err)
		}
		if want := openingBalance + b.moved[id].Load(); balance != want || balance < 0 {
			return "", fmt.Errorf("account %d has %d in the database, and its transfers come to %d", id, balance, want)
		}
		total += balance
	}
	if b.transfers.Load() == 0 {
		return "", errors.New("no transfer went through")
	}
	return fmt.Sprintf("OK: the database's total is %d, as at the start and in all %d reads of it meanwhile.\n"+
		"Every balance there matches the %d acknowledged transfers.", total, b.views.Load(), b.transfers.Load()), nil
}
