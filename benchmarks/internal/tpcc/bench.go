package tpcc

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

const (
	standardItems     = 100_000
	standardCustomers = 3000
	maxWarehouses     = 10_000
	maxShrink         = 300
)

// A Bench is the workload's settings and its tables, which last from one policy to the next.
type Bench struct {
	// Warehouses is how many are used. With Loaded, 0 is all that there are.
	Warehouses int
	// Shrink divides the items, and the customers and orders of a district. 1 is the specification's size.
	Shrink int
	// Loaded runs on the standard tables that are in the store already, and keeps them.
	Loaded bool

	db *database
}

// Check reports a setting that cannot work.
func (b *Bench) Check(policies []harness.Policy) error {
	switch {
	case slices.Contains(policies, harness.CacheAside):
		return errors.New("tpcc has no cache-aside, which could not keep its transactions right; compare with --policy direct")
	case b.Warehouses < 0, b.Warehouses == 0 && !b.Loaded, b.Warehouses > maxWarehouses:
		return fmt.Errorf("--warehouses must be 1 to %d", maxWarehouses)
	case b.Shrink < 1, b.Shrink > maxShrink:
		return fmt.Errorf("--shrink must be 1 to %d", maxShrink)
	case b.Loaded && b.Shrink != 1:
		return errors.New("--loaded takes the tables at the size that they have; leave --shrink out")
	}
	return nil
}

// Workload is the harness.Workload.
func (b *Bench) Workload(ctx context.Context, s *harness.System) (harness.Trial, error) {
	if s.DB.Kind != dial.MySQL && s.DB.Kind != dial.PostgreSQL {
		return nil, errors.New("tpcc needs a --store that is MySQL, MariaDB or PostgreSQL")
	}
	if err := b.ready(ctx, s); err != nil {
		return nil, err
	}
	totals, err := b.db.totals(ctx)
	if err != nil {
		return nil, err
	}
	t := &trial{db: b.db, ledger: ledger{totals: totals}, now: today}
	if s.Client == nil {
		t.access, err = newDirect(ctx, s, b.db)
	} else {
		t.access, err = newCached(ctx, s, b.db)
	}
	return t, err
}

// ready loads the tables for the first policy, and restores them for each of the others.
func (b *Bench) ready(ctx context.Context, s *harness.System) (err error) {
	switch {
	case b.db == nil && b.Loaded:
		b.db, err = adopt(ctx, s.DB, int32(b.Warehouses))
	case b.db == nil:
		b.db = newDatabase(s.DB, s.Table+"_")
		b.db.scale = scale{int32(b.Warehouses), int32(standardItems / b.Shrink), int32(standardCustomers / b.Shrink)}
		if err := b.db.load(ctx); err != nil {
			return fmt.Errorf("loading the tables: %w", err)
		}
	case !b.Loaded:
		if err := b.db.restore(ctx); err != nil {
			return fmt.Errorf("restoring the tables: %w", err)
		}
	}
	return err
}

// adopt sizes up the standard tables, and makes sure that a run would not be blamed for their faults.
func adopt(ctx context.Context, store *dial.Database, warehouses int32) (*database, error) {
	db := newDatabase(store, "")
	const sizes = "SELECT (SELECT COUNT(*) FROM {warehouse}), (SELECT COUNT(*) FROM {item}), " +
		"(SELECT COUNT(*) FROM {customer} WHERE c_w_id = 1 AND c_d_id = 1)"
	err := db.QueryRowContext(ctx, db.sql(sizes)).Scan(&db.warehouses, &db.items, &db.customers)
	if err == nil && (db.warehouses == 0 || db.items < maxLines || db.names() == 0 || db.customers > standardCustomers) {
		err = fmt.Errorf("it has %d warehouses, %d items, and %d customers in the first district", db.warehouses, db.items, db.customers)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("--loaded needs a --store with the tables that `go-tpc tpcc prepare` makes: %w", err)
	case warehouses > db.warehouses:
		return nil, fmt.Errorf("--warehouses is %d, and the store has only %d", warehouses, db.warehouses)
	case warehouses > 0:
		db.warehouses = warehouses
	}
	if err := db.checkConditions(ctx); err != nil {
		return nil, fmt.Errorf("the tables are wrong before the run; load them again: %w", err)
	}
	return db, nil
}

// Close drops the tables that the bench made, even if ctx has ended.
func (b *Bench) Close(ctx context.Context) error {
	if b.db == nil || b.Loaded {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	return b.db.drop(ctx)
}

// A trial is one policy's run.
type trial struct {
	db        *database
	access    transactions
	now       func() date
	ledger    ledger
	terminals int32
}

func (t *trial) Thread(r *rand.Rand) func(context.Context) error {
	home := t.db.homeOf(t.terminals)
	t.terminals++
	return (&terminal{dice{r}, t.db.scale, home, t.now, t.access, &t.ledger}).next
}

func (t *trial) Verify(ctx context.Context) error {
	return errors.Join(t.db.checkConditions(ctx), t.ledger.check(ctx, t.db))
}

// NewOrders counts those that rolled back too, as tpmC does.
func (t *trial) NewOrders() int64 { return t.ledger.committed.Load() + t.ledger.rolledBack.Load() }
