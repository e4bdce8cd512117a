package ycsb

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/pick"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

type trial struct {
	Config
	system *harness.System
	access access
	zipf   pick.Zipf
	ledger ledger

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
	if err := t.load(ctx); err != nil {
		return nil, err
	}

	var err error
	if s.Client != nil {
		var a cadsAccess
		a.table, err = writeback.NewTable[string, record](ctx, s.Client, s.Table)
		t.access = a
	} else {
		t.access, err = newSQLAccess(ctx, s)
	}
	if err != nil {
		return nil, err
	}
	return t, t.warm(ctx)
}

func (t *trial) load(ctx context.Context) error {
	keyType, fieldType := "VARCHAR(32)", fmt.Sprintf(" VARCHAR(%d) NOT NULL", t.FieldLength)
	if t.system.DB.Kind == dial.MySQL {
		keyType = "VARBINARY(32)" // compared byte by byte, as in the other stores
	}
	ddl := "CREATE TABLE " + t.system.Table + " (ycsb_key " + keyType + " PRIMARY KEY, " + strings.Join(fieldNames[:], fieldType+", ") + fieldType + ")"
	if _, err := t.system.DB.ExecContext(ctx, ddl); err != nil {
		return err
	}
	return t.system.Fill(ctx, t.Records, 1+maxFields, func(args []any, n int64) []any {
		r := t.record(t.key(n), stamp(n))
		return r.appendValues(append(args, r.Key))
	})
}

func (t *trial) warm(ctx context.Context) error {
	const batch = 250
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(16)
	for from := int64(0); from < t.Records; from += batch {
		group.Go(func() error {
			var keys []string
			for n := from; n < min(from+batch, t.Records); n++ {
				keys = append(keys, t.key(n))
			}
			return t.access.warm(ctx, keys)
		})
	}
	return group.Wait()
}

func (t *trial) Thread(r *rand.Rand) func(context.Context) error {
	choose := t.chooser(r)
	return func(ctx context.Context) error {
		switch u := r.Float64() * (t.Read + t.Update + t.Insert + t.ReadModifyWrite); {
		case u < t.Read:
			return t.read(ctx, choose())
		case u < t.Read+t.Update:
			return t.update(ctx, choose(), r)
		case u < t.Read+t.Update+t.Insert:
			return t.insert(ctx)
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
	if err == nil && int64(len(got.Field0)) != t.FieldLength {
		err = fmt.Errorf("%s was read with a field of %d bytes", got.Key, len(got.Field0))
	}
	return err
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
	err := t.access.insert(ctx, t.record(t.key(n), s))
	t.ledger.end(n, false, s, allFields, err)

	t.mu.Lock()
	defer t.mu.Unlock()
	for t.inserted[n] = true; t.inserted[t.readable.Load()]; {
		delete(t.inserted, t.readable.Add(1)-1)
	}
	return err
}

func (t *trial) Verify(ctx context.Context) error {
	unseen := make(map[string]int64, t.issued.Load())
	for n := range t.issued.Load() {
		unseen[t.key(n)] = n
	}
	var got record
	err := t.system.Scan(ctx, got.targets(), func() error {
		n, ok := unseen[got.Key]
		if !ok {
			return fmt.Errorf("it has a record %s that was never written", got.Key)
		}
		delete(unseen, got.Key)
		return t.check(&got, t.ledger.candidates(nil, n, n < t.Records))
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
