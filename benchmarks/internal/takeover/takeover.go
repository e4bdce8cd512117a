// Package takeover measures how long the store goes without writes when the process that
// applies the queue dies or freezes.
//
// Its invariant: the wait is seen in the store itself, which has to hold each increment once.
package takeover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/benchmarks/internal/worker"
	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// Config describes a run.
type Config struct {
	Store    servers.StoreKind
	LeaseTTL time.Duration
	// Rounds is how often each case is measured.
	Rounds int
	// Log hears of each round, and gets the clients' logs. It has to be safe for concurrent use.
	Log io.Writer
}

// A Wait is the time until applying resumed, over the rounds of one case.
type Wait struct {
	MedianMS float64 `json:"median_ms"`
	MaxMS    float64 `json:"max_ms"`
	// OfLease is the median as a share of LeaseTTL.
	OfLease float64 `json:"of_lease"`
}

// A Result is what a run measured.
type Result struct {
	LeaseMS float64 `json:"lease_ms"`
	// Kill is after kill -9, and Expiry the same with no early takeover.
	Kill         Wait    `json:"kill"`
	Expiry       Wait    `json:"expiry"`
	KillOfExpiry float64 `json:"kill_of_expiry"`
	// Freeze is after SIGSTOP inside a transaction. On SQLite nothing ends that, so it is left out.
	Freeze  Wait    `json:"freeze,omitzero"`
	BoundMS float64 `json:"freeze_bound_ms,omitzero"`
	// Verified says that the store held exactly the acknowledged increments after each round.
	Verified bool `json:"verified"`
}

type counter struct {
	ID    int64 `db:"id"`
	Total int64 `db:"total"`
}

// A bench is the servers of a run, and a client that writes and applies nothing.
type bench struct {
	Config
	spec     worker.Spec
	db       *dial.Database
	client   *writeback.Client
	counters *writeback.Table[int64, counter]
	acked    int64
	inexact  bool
}

// Run measures each case.
func Run(ctx context.Context, config Config) (r Result, err error) {
	store, err := servers.StartStore(ctx, config.Store)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	redis, err := servers.Redis(ctx)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, redis.Close()) }()
	b := &bench{Config: config, spec: worker.Spec{Dir: store.Dir, Redis: redis.URL, Store: store.URL, LeaseTTL: config.LeaseTTL}}
	if b.db, err = dial.Store(ctx, store.URL, 4); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, b.db.Close()) }()
	if err := b.open(ctx); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, b.client.Close(context.WithoutCancel(ctx))) }()
	if b.counters, err = writeback.NewTable[int64, counter](ctx, b.client, "counters"); err != nil {
		return r, err
	}

	r.LeaseMS = milliseconds(config.LeaseTTL)
	if r.Kill, err = b.measure(ctx, "kill", 0, kill); err != nil {
		return r, err
	}
	if r.Expiry, err = b.measure(ctx, "expiry", config.LeaseTTL, kill); err != nil {
		return r, err
	}
	if store.Server != nil {
		r.BoundMS = milliseconds(b.bound())
		r.Freeze, err = b.measure(ctx, "freeze", 0, (*worker.Process).Freeze)
	}
	r.KillOfExpiry, r.Verified = r.Kill.MedianMS/r.Expiry.MedianMS, !b.inexact
	return r, err
}

// bound is when the store ends a frozen transaction, in the whole seconds that MariaDB takes,
// and a second to resume.
func (b *bench) bound() time.Duration {
	return (5*b.LeaseTTL + time.Second - 1).Truncate(time.Second) + time.Second
}

func (b *bench) open(ctx context.Context) error {
	for _, statement := range []string{"CREATE TABLE counters (id BIGINT NOT NULL PRIMARY KEY, total BIGINT NOT NULL)", "INSERT INTO counters VALUES (1, 0)"} {
		if _, err := b.db.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	options, err := dial.Redis(b.spec.Redis)
	if err != nil {
		return err
	}
	b.client, err = writeback.Open(ctx, writeback.Config{
		Redis: options, Store: b.db.Store, LeaseTTL: b.LeaseTTL, BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.NewTextHandler(b.Log, nil)),
	})
	return err
}

// A harm is done to the queue's owner, and undone once applying has resumed.
type harm func(*worker.Process) (undo func(), err error)

func kill(p *worker.Process) (func(), error) {
	p.Kill()
	return func() {}, nil
}

func (b *bench) measure(ctx context.Context, name string, takeover time.Duration, h harm) (Wait, error) {
	b.spec.BGT.Takeover = takeover
	waits := make([]time.Duration, b.Rounds)
	for i := range waits {
		var err error
		if waits[i], err = b.round(ctx, h); err != nil {
			return Wait{}, fmt.Errorf("measuring %s: %w", name, err)
		}
		fmt.Fprintf(b.Log, "%s: resumed after %v\n", name, waits[i])
	}
	slices.Sort(waits)
	median := waits[len(waits)/2]
	return Wait{milliseconds(median), milliseconds(waits[len(waits)-1]), float64(median) / float64(b.LeaseTTL)}, nil
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// round starts an owner and a standby, and harms the owner under a steady stream of increments.
func (b *bench) round(ctx context.Context, h harm) (wait time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+2*b.bound())
	defer cancel()
	var workers []*worker.Process
	for range 2 {
		b.spec.Process++
		p, err := worker.Start(ctx, b.spec, b.Log)
		if err != nil {
			return 0, err
		}
		defer p.Kill()
		if err := p.Ready(ctx); err != nil {
			return 0, err
		}
		workers = append(workers, p)
	}

	both, running := errgroup.WithContext(ctx)
	writing, stop := context.WithCancel(running)
	defer stop()
	both.Go(func() error {
		for backoff.Sleep(writing, time.Millisecond) == nil {
			if err := b.counters.Update(ctx, 1, writeback.Inc("total", 1)); err != nil {
				return err
			}
			b.acked++
		}
		return nil
	})
	both.Go(func() (err error) {
		defer stop()
		wait, err = b.interrupt(running, workers, h)
		return err
	})
	if err := errors.Join(both.Wait(), b.client.Flush(ctx)); err != nil {
		return 0, err
	}
	total, err := b.total(ctx)
	b.inexact = b.inexact || total != b.acked
	return wait, err
}

// interrupt harms the owner just before a COMMIT, so the next change in the store is the standby's.
func (b *bench) interrupt(ctx context.Context, workers []*worker.Process, h harm) (time.Duration, error) {
	// A few batches come first, so that one of the two has settled in as the owner.
	for range 3 {
		if err := b.awaitChange(ctx); err != nil {
			return 0, err
		}
	}
	owner, err := worker.Trap(ctx, workers, failpoint.BeforeCommit, 30*time.Second)
	if owner == nil {
		return 0, errors.Join(err, errors.New("no process was applying the queue"))
	}
	harmed := time.Now()
	undo, err := h(owner)
	if err != nil {
		return 0, err
	}
	defer undo()
	err = b.awaitChange(ctx)
	return time.Since(harmed), err
}

func (b *bench) awaitChange(ctx context.Context) error {
	before, err := b.total(ctx)
	for now := before; err == nil && now == before; now, err = b.total(ctx) {
		time.Sleep(2 * time.Millisecond)
	}
	if err != nil {
		return fmt.Errorf("waiting for the store to change: %w", err)
	}
	return nil
}

func (b *bench) total(ctx context.Context) (total int64, err error) {
	err = b.db.QueryRowContext(ctx, "SELECT total FROM counters WHERE id = 1").Scan(&total)
	return total, err
}
