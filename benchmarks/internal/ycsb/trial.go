package ycsb

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/pick"
)

type trial struct {
	Config
	system *harness.System
	access access
	zipf   pick.Zipf
	ledger ledger

	// These are set in a workload with scans.
	order   *keyOrder
	lengths pick.Zipf

	issued   atomic.Int64 // records that have been loaded, or whose insert has begun
	readable atomic.Int64 // records up to the first whose insert has not ended
	mu       sync.Mutex
	inserted map[int64]bool // the inserts that have ended past readable
}

// Workload is the harness.Workload.
func (c Config) Workload(ctx context.Context, s *harness.System) (harness.Trial, error) {
	t := &trial{Config: c, system: s, inserted: map[int64]bool{}}
	t.issued.Store(c.Records)
	t.readable.Store(c.Records)
	t.ledger.clock.Store(c.Records)
	switch c.Distribution {
	case "zipfian":
		t.zipf = pick.NewZipf(pick.ScrambledItems)
	case "latest":
		t.zipf = pick.NewZipf(c.Records)
	}
	if c.Scan > 0 {
		t.order, t.lengths = newKeyOrder(c.keys(0, c.Records)), pick.NewZipf(c.MaxScan-c.MinScan+1)
	}
	if err := t.load(ctx); err != nil {
		return nil, err
	}
	if err := t.connect(ctx); err != nil {
		return nil, err
	}
	return t, t.warm(ctx)
}

func (t *trial) load(ctx context.Context) error {
	if c := t.system.Collection; c != nil {
		return harness.FillCollection(ctx, c, t.Records, func(n int64) record { return t.record(t.key(n), stamp(n)) })
	}
	return t.loadTable(ctx)
}

// connect sets up the policy's access.
func (t *trial) connect(ctx context.Context) (err error) {
	s := t.system
	if s.Client != nil {
		table, err := harness.NewTable[string, record](ctx, s, s.Table)
		t.access = cadsAccess{table}
		return err
	}
	var store storeAccess = mongoAccess{s.Collection}
	if s.Collection == nil {
		store, err = newSQLAccess(ctx, s)
	}
	if t.access = store; s.Aside != nil {
		t.access = t.newAsideAccess(store, s.Aside)
	}
	return err
}

func (t *trial) warm(ctx context.Context) error {
	err := harness.Warm(ctx, t.Records, 250, func(ctx context.Context, from, to int64) error { return t.access.warm(ctx, t.keys(from, to)) })
	if err != nil || t.Scan == 0 {
		return err
	}
	return t.scanAll(ctx, func(*record) error { return nil })
}

func (t *trial) Thread(r *rand.Rand) func(context.Context) error {
	choose := t.chooser(r)
	return func(ctx context.Context) error {
		switch u := r.Float64() * (t.Read + t.Update + t.Insert + t.Scan + t.ReadModifyWrite); {
		case u < t.Read:
			return t.read(ctx, choose())
		case u < t.Read+t.Update:
			return t.update(ctx, choose(), r)
		case u < t.Read+t.Update+t.Insert:
			return t.insert(ctx)
		case u < t.Read+t.Update+t.Insert+t.Scan:
			_, err := t.scan(ctx, t.key(choose()), t.scanLength(r))
			return err
		}
		n := choose() // as in YCSB, the two steps are not one transaction
		if err := t.read(ctx, n); err != nil {
			return err
		}
		return t.update(ctx, n, r)
	}
}

// chooser returns one thread's choice of records. Only "latest" picks inserted ones.
func (t *trial) chooser(r *rand.Rand) func() int64 {
	zipf, hot := t.zipf, max(1, int64(t.HotRecords*float64(t.Records)))
	switch t.Distribution {
	case "zipfian":
		return func() int64 { return pick.Hash(zipf.Next(r)) % t.Records }
	case "latest":
		return func() int64 {
			if n := t.readable.Load(); n > zipf.Items() {
				zipf = zipf.Grown(n)
			}
			return zipf.Items() - 1 - zipf.Next(r)
		}
	case "hotspot":
		return func() int64 {
			if hot == t.Records || r.Float64() < t.HotOperations {
				return r.Int64N(hot)
			}
			return hot + r.Int64N(t.Records-hot)
		}
	}
	return func() int64 { return r.Int64N(t.Records) }
}

func (t *trial) read(ctx context.Context, n int64) error {
	got, err := t.access.read(ctx, t.key(n))
	if err != nil {
		return err
	}
	return t.checkLength(&got)
}

func (t *trial) checkLength(got *record) error {
	if int64(len(got.Field0)) != t.FieldLength {
		return fmt.Errorf("%s was read with a field of %d bytes", got.Key, len(got.Field0))
	}
	return nil
}

func (t *trial) update(ctx context.Context, n int64, r *rand.Rand) (err error) {
	s, fields := t.ledger.begin(), allFields
	if t.WriteAllFields {
		err = t.access.replace(ctx, t.record(t.key(n), s))
	} else {
		field := r.IntN(int(t.FieldCount))
		fields, err = 1<<field, t.access.set(ctx, t.key(n), field, t.value(s, field))
	}
	t.ledger.end(n, n < t.Records, s, fields, err)
	return err
}

func (t *trial) insert(ctx context.Context) error {
	n, s := t.issued.Add(1)-1, t.ledger.begin()
	r := t.record(t.key(n), s)
	var ordered *orderedKey
	if t.order != nil {
		ordered = t.order.begin(r.Key)
	}
	err := t.access.insert(ctx, r)
	if err == nil && ordered != nil {
		t.order.acknowledge(ordered)
	}
	t.ledger.end(n, false, s, allFields, err)

	t.mu.Lock()
	defer t.mu.Unlock()
	for t.inserted[n] = true; t.inserted[t.readable.Load()]; {
		delete(t.inserted, t.readable.Add(1)-1)
	}
	return err
}

func (t *trial) Verify(ctx context.Context) error {
	if err := t.verifyRecords(ctx, t.dump); err != nil {
		return err
	}
	return t.verifyScans(ctx)
}

// dump reads every record straight from the store.
func (t *trial) dump(ctx context.Context, each func(*record) error) error {
	if c := t.system.Collection; c != nil {
		return harness.ScanCollection(ctx, c, each)
	}
	var got record
	return t.system.Scan(ctx, t.system.Table, got.targets(), func() error { return each(&got) })
}

// verifyRecords checks all the records, from some source, against the ledger.
func (t *trial) verifyRecords(ctx context.Context, source func(context.Context, func(*record) error) error) error {
	unseen := make(map[string]int64, t.issued.Load())
	for n := range t.issued.Load() {
		unseen[t.key(n)] = n
	}
	err := source(ctx, func(got *record) error {
		n, ok := unseen[got.Key]
		if !ok {
			return fmt.Errorf("it has a record %s that was never written", got.Key)
		}
		delete(unseen, got.Key)
		return t.check(got, t.ledger.candidates(nil, n, n < t.Records))
	})
	if err != nil {
		return err
	}
	for key, n := range unseen {
		if slices.ContainsFunc(t.ledger.candidates(nil, n, n < t.Records), func(w write) bool { return w.acked != math.MaxInt64 }) {
			return fmt.Errorf("it lacks the record %s", key)
		}
	}
	return nil
}
