package scale

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

const (
	branches  = 1024
	perBranch = 8
	accounts  = branches * perBranch
	noteBytes = 100
)

type key struct {
	Branch int64 `db:"branch"`
	Seat   int64 `db:"seat"`
}

type account struct {
	Branch  int64  `db:"branch"`
	Seat    int64  `db:"seat"`
	Balance int64  `db:"balance"`
	Note    string `db:"note"`
}

func keyOf(n int) key { return key{int64(n / perBranch), int64(n % perBranch)} }

// A bank is a table of accounts, sharded by branch, and the balances that were acknowledged.
type bank struct {
	db       *dial.Database
	name     string
	client   *writeback.Client
	table    *writeback.Table[key, account]
	balances [accounts]atomic.Int64
}

type operation func(*bank, context.Context, *rand.Rand) error

var kinds = []struct {
	name string
	do   operation
}{
	{"read", (*bank).read},
	{"write", (*bank).deposit},
	{"local-transfer", (*bank).transferInBranch},
	{"transfer", (*bank).transferAnywhere},
}

// openBank creates the table, and warms the cache.
func openBank(ctx context.Context, client *writeback.Client, db *dial.Database, name string) (_ *bank, err error) {
	keys, rows := make([]key, accounts), make([]string, accounts)
	for n := range accounts {
		keys[n] = keyOf(n)
		rows[n] = fmt.Sprintf("(%d, %d, 0, '%0*d')", keys[n].Branch, keys[n].Seat, noteBytes, n)
	}
	for _, statement := range []string{
		"CREATE TABLE " + name + " (branch BIGINT NOT NULL, seat BIGINT NOT NULL, balance BIGINT NOT NULL, note TEXT NOT NULL, PRIMARY KEY (branch, seat))",
		"INSERT INTO " + name + " VALUES " + strings.Join(rows, ", "),
	} {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return nil, fmt.Errorf("loading the table: %w", err)
		}
	}
	b := &bank{db: db, name: name, client: client}
	b.table, err = writeback.NewTable[key, account](ctx, client, name, writeback.ShardBy("branch"))
	for ; err == nil && len(keys) > 0; keys = keys[branches:] {
		_, err = b.table.GetMany(ctx, keys[:branches])
	}
	return b, err
}

func (b *bank) read(ctx context.Context, random *rand.Rand) error {
	_, err := b.table.Get(ctx, keyOf(random.IntN(accounts)))
	return err
}

func (b *bank) deposit(ctx context.Context, random *rand.Rand) error {
	n := random.IntN(accounts)
	err := b.table.Update(ctx, keyOf(n), writeback.Inc("balance", 1))
	if err == nil {
		b.balances[n].Add(1)
	}
	return err
}

func (b *bank) transferInBranch(ctx context.Context, random *rand.Rand) error {
	return b.transfer(ctx, random, random.IntN(branches)*perBranch, perBranch)
}

func (b *bank) transferAnywhere(ctx context.Context, random *rand.Rand) error {
	return b.transfer(ctx, random, 0, accounts)
}

// transfer reads two of some consecutive accounts, and sets both balances.
func (b *bank) transfer(ctx context.Context, random *rand.Rand, first, among int) error {
	place := random.IntN(among)
	from, to := first+place, first+(place+1+random.IntN(among-1))%among
	err := b.client.Transact(ctx, func(s *writeback.Session) error {
		table, payer, payee := b.table.In(s), keyOf(from), keyOf(to)
		rows, err := table.GetMany(ctx, []key{payer, payee})
		if err != nil {
			return err
		}
		return errors.Join(
			table.Update(ctx, payer, writeback.Set("balance", rows[payer].Balance-1)),
			table.Update(ctx, payee, writeback.Set("balance", rows[payee].Balance+1)))
	})
	if err == nil {
		b.balances[from].Add(-1)
		b.balances[to].Add(1)
	}
	return err
}

// verify reports whether the store has every account, with the balance that was acknowledged.
func (b *bank) verify(ctx context.Context) (bool, error) {
	rows, err := b.db.QueryContext(ctx, "SELECT branch, seat, balance FROM "+b.name+" ORDER BY branch, seat")
	if err != nil {
		return false, err
	}
	defer rows.Close()
	n := 0
	for ; rows.Next(); n++ {
		var k key
		var balance int64
		if err := rows.Scan(&k.Branch, &k.Seat, &balance); err != nil || n == accounts || k != keyOf(n) || balance != b.balances[n].Load() {
			return false, err
		}
	}
	return n == accounts, rows.Err()
}
