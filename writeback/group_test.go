package writeback_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/cadsdb/cads/writeback"
)

// Some writes take short cuts through the commit script, and their neighbours in a group do not.
func TestEachWriteOfAMixedGroupHasItsOwnOutcome(t *testing.T) {
	const rows = 40
	for _, where := range []places{onSQLite, onEmbeddedRedis} {
		where(t, func(s *site) {
			s.createAccounts(rows)
			b, r := s.bank(), rand.New(rand.NewPCG(soakSeed(), 1))
			want, ids, balances := map[int64]account{}, []int64{}, map[int64]int64{}
			for id := int64(1); id <= rows; id++ {
				want[id], ids = account{ID: id, Balance: 100}, append(ids, id)
			}
			expect := func() {
				s.Helper()
				got, err := b.GetMany(s.ctx, ids)
				must(s, err)
				equal(s, got, want)
			}
			for range 8 {
				expect()
				var writers sync.WaitGroup
				for _, id := range ids {
					row, amount, failure := want[id], r.Int64N(300)-150, error(nil) // a sum below zero has no short cut
					write := func() error { return b.add(id, amount) }
					switch r.IntN(4) {
					case 0:
						row = account{id, strings.Repeat("x", r.IntN(500)), amount}
						write = func() error { return b.Put(s.ctx, row) }
					case 1:
						write, failure = func() error { return b.Insert(s.ctx, account{ID: id}) }, writeback.ErrExists
					default:
						row.Balance += amount
					}
					want[id], balances[id] = row, row.Balance
					writers.Go(func() {
						if err := write(); !errors.Is(err, failure) {
							s.Errorf("row %d: got %v, want %v", id, err, failure)
						}
					})
				}
				writers.Wait()
				expect()
				s.evict() // so that the next read follows the links
			}
			b.flush()
			equal(s, s.stored(), balances)
		})
	}
}

func TestAGetManyThatMissesReadsOnlyOnceMore(t *testing.T) {
	s, wire := newSite(t), &wiretap{}
	s.createAccounts(2)
	b := s.bank(wire.option)
	b.expect(1, 100) // which loads the scripts
	before := wire.trips.Load()
	got, err := b.GetMany(s.ctx, []int64{2, 1, 2, 3})
	must(s, err)
	equal(s, got, map[int64]account{1: {1, "", 100}, 2: {2, "", 100}})
	equal(s, wire.trips.Load()-before, 4) // a read, the leases, the fill, and a read
}
