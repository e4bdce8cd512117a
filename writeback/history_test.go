package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/writeback"
)

// The model is a few rows, each absent or with a balance. An operation is a list of
// steps that happen at one instant.
const (
	modelRows = 3
	absent    = -1
)

type modelState [modelRows]int64

type step struct {
	verb   string
	id     int64
	amount int64
}

// A step's result is the balance that a get saw, or whether a write worked.
const refused, worked = 0, 1

func (m *modelState) do(s step) int64 {
	row := &m[s.id]
	switch {
	case s.verb == "get":
		return *row
	case s.verb == "delete":
		*row = absent
	case s.verb == "put", s.verb == "insert" && *row == absent, s.verb == "set" && *row != absent:
		*row = s.amount
	case s.verb == "inc" && *row != absent:
		*row += s.amount
	default:
		return refused
	}
	return worked
}

var model = porcupine.Model{
	Init: func() any { return modelState{absent, absent, absent} },
	Step: func(state, input, output any) (bool, any) {
		m, steps, results := state.(modelState), input.([]step), output.([]int64)
		for i, s := range steps {
			if m.do(s) != results[i] {
				return false, state
			}
		}
		return true, m
	},
}

// accountCalls is what a Table and a SessionTable have in common.
type accountCalls interface {
	Get(ctx context.Context, key int64) (account, error)
	Insert(ctx context.Context, row account) error
	Put(ctx context.Context, row account) error
	Update(ctx context.Context, key int64, changes ...writeback.Change) error
	Delete(ctx context.Context, key int64) error
}

func (b bank) perform(calls accountCalls, s step) (result int64, err error) {
	// The commit script treats long rows differently from short ones.
	ctx, row := b.site.ctx, account{s.id, strings.Repeat("x", int(s.amount%2*500)), s.amount}
	switch s.verb {
	case "get":
		if row, err = calls.Get(ctx, s.id); errors.Is(err, writeback.ErrNotFound) {
			return absent, nil
		}
		return row.Balance, err
	case "insert":
		err = calls.Insert(ctx, row)
	case "put":
		err = calls.Put(ctx, row)
	case "set":
		err = calls.Update(ctx, s.id, set("balance", s.amount))
	case "inc":
		err = calls.Update(ctx, s.id, inc("balance", s.amount))
	default:
		err = calls.Delete(ctx, s.id)
	}
	if errors.Is(err, writeback.ErrNotFound) || errors.Is(err, writeback.ErrExists) {
		return refused, nil
	}
	return worked, err
}

// operate runs one random single call, session or GetMany.
func (b bank) operate(r *rand.Rand) (steps []step, results []int64, err error) {
	if r.IntN(8) == 0 {
		all, err := b.GetMany(b.site.ctx, []int64{0, 1, 2})
		for id := range int64(modelRows) {
			steps, results = append(steps, step{verb: "get", id: id}), append(results, absent)
			if row, ok := all[id]; ok {
				results[id] = row.Balance
			}
		}
		return steps, results, err
	}
	verbs := []string{"get", "get", "get", "inc", "inc", "inc", "set", "put", "insert", "insert", "delete"}
	for range max(1, r.IntN(7)-2) {
		steps = append(steps, step{verbs[r.IntN(len(verbs))], r.Int64N(modelRows), 1 + r.Int64N(1_000_000)})
	}
	results = make([]int64, len(steps))
	if len(steps) == 1 {
		results[0], err = b.perform(b.Table, steps[0])
		return steps, results, err
	}
	return steps, results, b.Transact(b.site.ctx, func(x *writeback.Session) (err error) {
		for i := 0; i < len(steps) && err == nil; i++ {
			results[i], err = b.perform(b.In(x), steps[i])
		}
		return err
	})
}

// record runs random operations on the clients. Its last operation reads the store.
func (s *site) record(banks []bank, seed uint64, each int) []porcupine.Operation {
	var clock atomic.Int64
	var mu sync.Mutex
	var history []porcupine.Operation
	var callers errgroup.Group
	for i := range 6 {
		callers.Go(func() error {
			r := rand.New(rand.NewPCG(seed, uint64(i)))
			for range each {
				call := clock.Add(1)
				steps, results, err := banks[i%len(banks)].operate(r)
				if err != nil {
					return fmt.Errorf("%v: %w", steps, err)
				}
				mu.Lock()
				history = append(history, porcupine.Operation{ClientId: i, Input: steps, Call: call, Output: results, Return: clock.Add(1)})
				mu.Unlock()
			}
			return nil
		})
	}
	must(s, callers.Wait())

	banks[0].flush()
	var steps []step
	var stored []int64
	for id := range int64(modelRows) {
		steps = append(steps, step{verb: "get", id: id})
		stored = append(stored, s.db.Int(fmt.Sprintf("SELECT COALESCE(MAX(balance), %d) FROM accounts WHERE id = %d", absent, id)))
	}
	return append(history, porcupine.Operation{Input: steps, Call: clock.Add(1), Output: stored, Return: clock.Add(1)})
}

func TestRandomHistoriesAreStrictlySerializable(t *testing.T) {
	back, through, around := under(writeback.WriteBack), under(writeback.WriteThrough), under(writeback.WriteAround)
	brief := leases(10 * time.Millisecond) // so short that leases expire under their holders
	for seed, c := range []struct {
		name    string
		clients [][]option
		each    int
	}{
		{"write-back", [][]option{{eager}, {eager}}, 250},
		{"write-back, nothing applied", [][]option{{back}, {back}}, 100},
		{"write-through", [][]option{{through}, {through}}, 60},
		{"write-around", [][]option{{around}, {around}}, 60},
		{"all policies, expiring leases", [][]option{{eager, brief}, {through, brief}, {around, brief}}, 60},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachStore(t, func(s *site) {
				s.createAccounts(0)
				var banks []bank
				for _, options := range c.clients {
					banks = append(banks, s.bank(options...))
				}
				defer s.keepEvicting()()
				history := s.record(banks, uint64(seed), c.each)
				equal(s, porcupine.CheckOperationsTimeout(model, history, time.Minute), porcupine.Ok)
			})
		})
	}
}

func TestRandomHistoriesOnEmbeddedRedis(t *testing.T) {
	s := embeddedSite(t)
	s.createAccounts(0)
	banks := []bank{s.bank(), s.bank(), s.bank(under(writeback.WriteThrough))}
	defer s.keepEvicting()()
	equal(s, porcupine.CheckOperationsTimeout(model, s.record(banks, 1, 40), time.Minute), porcupine.Ok)
}

func TestTheHistoryCheckerCatchesAMissThatIgnoresTheMapping(t *testing.T) {
	s := newSite(t)
	s.createAccounts(0)
	b := s.bank()
	history := s.record([]bank{b}, 1, 10)
	equal(s, porcupine.CheckOperations(model, history), true)

	observe := func(st step) {
		result, err := b.perform(b.Table, st)
		must(s, err)
		now := history[len(history)-1].Return
		history = append(slices.Clip(history), porcupine.Operation{Input: []step{st}, Call: now + 1, Output: []int64{result}, Return: now + 2})
	}
	observe(step{"put", 0, 123_456_789})
	s.evict()
	must(s, s.admin().HDel(s.ctx, s.scratch.Prefix()+"mapping", "1:0").Err())
	observe(step{verb: "get"})
	equal(s, porcupine.CheckOperations(model, history), false)
}

var errInsufficient = errors.New("insufficient funds")

func transfer(b bank, from, to, amount int64) error {
	ctx := b.site.ctx
	return b.Transact(ctx, func(x *writeback.Session) error {
		payer, err := b.In(x).Get(ctx, from)
		if err != nil {
			return err
		} else if payer.Balance < amount {
			return errInsufficient
		}
		return errors.Join(b.In(x).Update(ctx, from, set("balance", payer.Balance-amount)), b.In(x).Update(ctx, to, inc("balance", amount)))
	})
}

func TestTransfersKeepTheirSumInEveryViewAndInTheStore(t *testing.T) {
	const accounts, total = 8, 800
	eachPolicy(t, eachStore, func(s *site, policy option) {
		s.createAccounts(accounts)
		banks := []bank{s.bank(policy, eager), s.bank(policy, eager)}
		defer s.keepEvicting()()
		var moved [accounts + 1]atomic.Int64
		var tellers errgroup.Group
		for i := range 6 {
			tellers.Go(func() error {
				r := rand.New(rand.NewPCG(7, uint64(i)))
				for range 50 {
					from, to, amount := 1+r.Int64N(accounts), 1+r.Int64N(accounts), 1+r.Int64N(60)
					if err := transfer(banks[i%2], from, to, amount); err == nil {
						moved[from].Add(-amount)
						moved[to].Add(amount)
					} else if !errors.Is(err, errInsufficient) {
						return err
					}
				}
				return nil
			})
		}
		var done atomic.Bool
		wait := start(func() error {
			defer done.Store(true)
			return tellers.Wait()
		})
		for last := false; !last; {
			last = done.Load()
			must(s, banks[0].View(s.ctx, func(x *writeback.Session) error {
				var sum int64
				for id := range int64(accounts) {
					a, err := banks[0].In(x).Get(s.ctx, id+1)
					if err != nil {
						return err
					}
					sum += a.Balance
				}
				equal(s, sum, total) // in every run, also one that is to be repeated
				return nil
			}))
			s.db.Expect("SELECT SUM(balance), COUNT(CASE WHEN balance < 0 THEN 1 END) FROM accounts", "%d 0", total)
		}
		must(s, wait())
		banks[1].flush()
		for id := 1; id <= accounts; id++ {
			s.db.Expect(fmt.Sprint("SELECT balance FROM accounts WHERE id = ", id), "%d", 100+moved[id].Load())
		}
	})
}
