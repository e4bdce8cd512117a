package writeback_test

import (
	"errors"
	"fmt"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

type account struct {
	ID      int64  `db:"id" bson:"_id"`
	Owner   string `db:"owner"`
	Balance int64  `db:"balance"`
}

// A bank is a client and its accounts.
type bank struct {
	*writeback.Client
	*writeback.Table[int64, account]
	site    *site
	reports *reports
}

// createAccounts makes n accounts, numbered from 1, with 100 in each.
func (s *site) createAccounts(n int) {
	if s.mongo != nil {
		for id := range n {
			s.mongo.Insert("accounts", fmt.Sprintf(`{"_id": %d, "owner": "", "balance": 100}`, id+1))
		}
		return
	}
	s.db.Do("CREATE TABLE accounts (id BIGINT PRIMARY KEY, owner VARCHAR(500) NOT NULL, balance BIGINT NOT NULL)")
	for id := range n {
		_, err := s.db.ExecContext(s.ctx, s.db.Bind("INSERT INTO accounts VALUES (?, '', 100)"), id+1)
		must(s, err)
	}
}

func (s *site) bank(options ...option) bank {
	s.Helper()
	client := s.open(options...)
	return bank{client, declare[int64, account](s, client, "accounts"), s, nil}
}

// hastyBank has a short Timeout. That also limits each step of opening, which so is tried until it is quick enough.
func (s *site) hastyBank(timeout time.Duration, options ...option) (b bank) {
	s.Helper()
	config := s.config(options...)
	config.Timeout, b.site = timeout, s
	testenv.Eventually(s, "it has opened within its Timeout", func() bool {
		client, err := writeback.Open(s.ctx, config)
		if b.Client = client; err == nil {
			s.Cleanup(func() { _ = client.Close(s.ctx) }) // as in open
			b.Table, err = writeback.NewTable[int64, account](s.ctx, client, "accounts", s.design...)
		}
		if !errors.Is(err, writeback.ErrUnavailable) {
			must(s, err)
		}
		return err == nil
	})
	return b
}

func (b bank) add(id, amount int64) error { return b.Update(b.site.ctx, id, inc("balance", amount)) }

func (b bank) expect(id, balance int64) {
	b.site.Helper()
	got, err := b.Get(b.site.ctx, id)
	must(b.site, err)
	equal(b.site, got.Balance, balance)
}

func (b bank) flush() {
	b.site.Helper()
	must(b.site, b.Flush(b.site.ctx))
}

func (b bank) backlog() int64 {
	b.site.Helper()
	n, err := b.Backlog(b.site.ctx)
	must(b.site, err)
	return n
}

const balances = "SELECT balance FROM accounts ORDER BY id"

// stored returns the balances that the store has, by account.
func (s *site) stored() map[int64]int64 {
	s.Helper()
	balances := map[int64]int64{}
	if s.mongo != nil {
		for _, document := range s.mongo.Documents("accounts") {
			var a account
			must(s, bson.Unmarshal(document, &a))
			balances[a.ID] = a.Balance
		}
		return balances
	}
	rows, err := s.db.QueryContext(s.ctx, "SELECT id, balance FROM accounts")
	must(s, err)
	defer rows.Close()
	for rows.Next() {
		var a account
		must(s, rows.Scan(&a.ID, &a.Balance))
		balances[a.ID] = a.Balance
	}
	must(s, rows.Err())
	return balances
}
