// Package breaker puts a circuit breaker in front of a store, so that while it is down or stuck,
// misses and synchronous writes fail at once instead of piling up.
//
// Its invariant: it only ever refuses a call unsent. Applying the backlog is never refused, as it
// backs off by itself, and its first success closes the circuit.
package breaker

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// The circuit opens after this many failures in a row, and lets one call through after openFor.
	failures = 5
	openFor  = 250 * time.Millisecond
	// A call that its caller gives up on counts against the store if it had taken this long.
	slow = time.Second
)

var (
	errUnrelated = errors.New("the call says nothing of the store")
	errFailed    = errors.New("the store failed")
)

// A Store is a store behind a breaker.
type Store struct {
	backend.Conn
	missTimeout time.Duration

	circuit atomic.Pointer[gobreaker.TwoStepCircuitBreaker[struct{}]]
	cause   atomic.Pointer[string]
	// Trips counts how often the circuit has opened.
	Trips atomic.Int64
}

// New wraps a store. A look-up by key fails after missTimeout.
func New(conn backend.Conn, missTimeout time.Duration) *Store {
	s := &Store{Conn: conn, missTimeout: missTimeout}
	s.reset()
	return s
}

func (s *Store) reset() {
	s.circuit.Store(gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     openFor,
		ReadyToTrip: func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= failures },
		IsExcluded:  func(err error) bool { return errors.Is(err, errUnrelated) },
		OnStateChange: func(_ string, from, _ gobreaker.State) {
			if from == gobreaker.StateClosed {
				s.Trips.Add(1)
			}
		},
	}))
}

// Open reports whether calls are being refused.
func (s *Store) Open() bool { return s.circuit.Load().State() != gobreaker.StateClosed }

func guard[T any](ctx context.Context, s *Store, call func() (T, error)) (result T, err error) {
	done, err := s.circuit.Load().Allow()
	if err != nil {
		return result, fault.Unavailablef("the store keeps failing, so it was not asked; its last error: %s", *s.cause.Load())
	}
	verdict, began := errUnrelated, time.Now()
	defer func() { done(verdict) }() // a loader may panic
	switch result, err = call(); {
	case answered(err):
		verdict = nil
	case ctx.Err() == nil || time.Since(began) >= slow:
		s.cause.Store(new(err.Error()))
		verdict = errFailed
	}
	return result, err
}

// answered reports whether a call shows that the store is there.
func answered(err error) bool {
	for _, class := range []error{backend.ErrRefused, backend.ErrFenced, backend.ErrContended, backend.ErrOperator, fault.ErrInvalid} {
		if errors.Is(err, class) {
			return true
		}
	}
	return err == nil
}

// Load is the store's, within the time for a miss.
func (s *Store) Load(ctx context.Context, of shard.ID, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID) (backend.Snapshot, error) {
	return guard(ctx, s, func() (backend.Snapshot, error) {
		bounded, cancel := context.WithTimeout(ctx, s.missTimeout)
		defer cancel()
		snapshot, err := s.Conn.Load(bounded, of, t, columns, rows)
		if err != nil && ctx.Err() == nil && bounded.Err() != nil {
			err = fault.Unavailablef("the store did not answer within MissTimeout (%v)", s.missTimeout)
		}
		return snapshot, err
	})
}

// Scan is the store's.
func (s *Store) Scan(ctx context.Context, scan backend.Scan) ([]wire.Fields, error) {
	return guard(ctx, s, func() ([]wire.Fields, error) { return s.Conn.Scan(ctx, scan) })
}

// NewKeys is the store's.
func (s *Store) NewKeys(ctx context.Context, t *schema.Table, n int) ([]string, error) {
	return guard(ctx, s, func() ([]string, error) { return s.Conn.NewKeys(ctx, t, n) })
}

// ForCallers returns the store for a synchronous write, whose look-ups of tables are refused too.
func (s *Store) ForCallers() backend.Conn { return callers{s} }

type callers struct{ *Store }

func (c callers) Table(ctx context.Context, id schema.TableID) (*schema.Table, error) {
	return guard(ctx, c.Store, func() (*schema.Table, error) { return c.Conn.Table(ctx, id) })
}

// Query is the store's. What happens once the loader runs is not held against the store.
func (s *Store) Query(ctx context.Context, of shard.ID, loader func(context.Context, any) error) (backend.Snapshot, error) {
	var late error
	snapshot, err := guard(ctx, s, func() (backend.Snapshot, error) {
		ran := false
		snapshot, err := s.Conn.Query(ctx, of, func(ctx context.Context, handle any) error {
			ran = true
			return loader(ctx, handle)
		})
		if ran {
			late, err = err, nil
		}
		return snapshot, err
	})
	return snapshot, cmp.Or(late, err)
}

// Apply is the store's.
func (s *Store) Apply(ctx context.Context, g backend.Guard, statements []backend.Statement) error {
	first := g
	if joint, ok := g.(backend.Joint); ok {
		first = joint.Guards[0]
	}
	if _, synchronous := first.(backend.Ticket); synchronous {
		_, err := guard(ctx, s, func() (struct{}, error) { return struct{}{}, s.Conn.Apply(ctx, g, statements) })
		return err
	}
	err := s.Conn.Apply(ctx, g, statements)
	if answered(err) && s.Open() {
		s.reset()
	}
	return err
}
