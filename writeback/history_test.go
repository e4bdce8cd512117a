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
	case s.verb == "total", s.verb == "fresh total", s.verb == "count", s.verb == "richest", s.verb == "scan":
		var rows []account
		for id, balance := range m {
			if balance != absent && (s.verb != "scan" || int64(id) >= s.id) {
				rows = append(rows, account{ID: int64(id), Balance: balance})
			}
		}
		return digest(s.verb, rows)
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

// digest returns what a read of several rows, in the order of their keys, comes to.
func digest(verb string, rows []account) (n int64) {
	for _, row := range rows {
		switch verb {
		case "count":
			n++
		case "richest":
			n = max(n, row.Balance)
		case "scan":
			n = 31*n + row.Balance + row.ID
		default:
			n += row.Balance
		}
	}
	return n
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
	Scan(ctx context.Context, from int64, limit int) ([]account, error)
}

// perform takes a step in a session, or by itself if that is nil.
func (b bank) perform(x *writeback.Session, s step) (result int64, err error) {
	var calls accountCalls = b.Table
	if x != nil {
		calls = b.In(x)
	}
	// The commit script treats long rows differently from short ones.
	ctx, row := b.site.ctx, account{s.id, strings.Repeat("x", int(s.amount%2*500)), s.amount}
	switch s.verb {
	case "get":
		if row, err = calls.Get(ctx, s.id); errors.Is(err, writeback.ErrNotFound) {
			return absent, nil
		}
		return row.Balance, err
	case "scan":
		rows, err := calls.Scan(ctx, s.id, modelRows)
		return digest(s.verb, rows), err
	case "total", "fresh total", "count", "richest":
		return b.reports.read(ctx, x, s.verb)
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
	length := max(1, r.IntN(7)-2)
	if b.reports != nil {
		if verbs = append(verbs, "total", "total", "count", "richest", "scan"); length == 1 {
			verbs = append(verbs, "fresh total", "fresh total") // which a session cannot read after its own writes
		}
	}
	for range length {
		steps = append(steps, step{verbs[r.IntN(len(verbs))], r.Int64N(modelRows), 1 + r.Int64N(1_000_000)})
	}
	results = make([]int64, len(steps))
	if len(steps) == 1 {
		results[0], err = b.perform(nil, steps[0])
		return steps, results, err
	}
	return steps, results, b.Transact(b.site.ctx, func(x *writeback.Session) (err error) {
		for i := 0; i < len(steps) && err == nil; i++ {
			results[i], err = b.perform(x, steps[i])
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
	_, err := banks[0].GetMany(s.ctx, []int64{0, 1, 2}) // so that a late evictor finds entries, even after write-around
	must(s, err)
	var steps []step
	stored := []int64{absent, absent, absent}
	for id := range int64(modelRows) {
		steps = append(steps, step{verb: "get", id: id})
	}
	for id, balance := range s.stored() {
		stored[id] = balance
	}
	return append(history, porcupine.Operation{Input: steps, Call: clock.Add(1), Output: stored, Return: clock.Add(1)})
}

// historyBanks opens a client for each list of options, on a table with no accounts.
func (s *site) historyBanks(clients [][]option, reports bool, more ...option) (banks []bank) {
	s.createAccounts(0)
	for _, options := range clients {
		if banks = append(banks, s.bank(slices.Concat(options, more)...)); reports {
			banks[len(banks)-1].declareReports()
		}
	}
	return banks
}

func (s *site) expectSerializable(banks []bank, seed, each int) {
	s.Helper()
	history := s.record(banks, uint64(seed)+soakSeed(), s.scaled(each))
	equal(s, porcupine.CheckOperationsTimeout(model, history, time.Minute), porcupine.Ok)
}

func TestRandomHistoriesAreStrictlySerializable(t *testing.T) {
	back, through, around := under(writeback.WriteBack), under(writeback.WriteThrough), under(writeback.WriteAround)
	brief := expiring(10 * time.Millisecond)
	for seed, c := range []struct {
		name    string
		clients [][]option
		each    int
		reports bool
	}{
		{"write-back", [][]option{{eager}, {eager}}, 200, false},
		{"write-back, nothing applied", [][]option{{back}, {back}}, 80, false},
		{"write-through", [][]option{{through}, {through}}, 30, false},
		{"write-around", [][]option{{around}, {around}}, 30, false},
		{"all policies, expiring leases", [][]option{{eager, brief}, {through, brief}, {around, brief}}, 40, false},
		{"lists and queries", [][]option{{eager}, {back}}, 50, true},
		{"lists and queries, all policies", [][]option{{eager}, {through}, {around}}, 20, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			andMongo(eachStore)(t, func(s *site) {
				banks := s.historyBanks(c.clients, c.reports)
				defer s.keepEvicting()()
				s.expectSerializable(banks, seed, c.each)
			})
		})
	}
}

func TestRandomHistoriesOnEmbeddedRedis(t *testing.T) {
	bothDesigns(onEmbeddedRedis)(t, func(s *site) {
		s.createAccounts(0)
		banks := []bank{s.bank(), s.bank(), s.bank(under(writeback.WriteThrough))}
		defer s.keepEvicting()()
		equal(s, porcupine.CheckOperationsTimeout(model, s.record(banks, 1, 30), time.Minute), porcupine.Ok)
	})
}

func TestTheHistoryCheckerCatchesAMissThatIgnoresTheMapping(t *testing.T) {
	s := newSite(t)
	s.createAccounts(0)
	b := s.bank()
	history := s.record([]bank{b}, 1, 10)
	equal(s, porcupine.CheckOperations(model, history), true)

	observe := func(st step) {
		result, err := b.perform(nil, st)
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
