package ycsb

import (
	"context"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// asideAccess is the cache-aside baseline. A scan is a cached stretch of keys, and their cached records.
type asideAccess struct {
	store storeAccess
	aside *harness.Aside
	// stretch is how many keys are cached for the scans from each key. It is 0 in a workload with
	// inserts, which cannot tell what stretches to delete. Scans then go to the store, as that is
	// quicker than asking it for the keys and Redis for the records.
	stretch int
}

func (c Config) newAsideAccess(store storeAccess, aside *harness.Aside) *asideAccess {
	a := &asideAccess{store: store, aside: aside}
	if c.Scan > 0 && c.Insert == 0 {
		a.stretch = int(c.MaxScan)
	}
	return a
}

func (a *asideAccess) warm(ctx context.Context, keys []string) error {
	for _, key := range keys {
		_, err := a.read(ctx, key)
		if err == nil && a.stretch > 0 {
			_, err = a.keysFrom(ctx, key, a.stretch)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *asideAccess) read(ctx context.Context, key string) (record, error) {
	cached, err := a.aside.Get(ctx, key)
	if err != nil {
		return record{}, err
	}
	return a.resolve(ctx, key, cached)
}

// resolve decodes a cached record or, after a miss, caches it.
func (a *asideAccess) resolve(ctx context.Context, key, cached string) (r record, err error) {
	if r.Key = key; cached != "" {
		r.unmarshal(cached)
		return r, nil
	}
	if r, err = a.store.read(ctx, key); err != nil {
		return r, err
	}
	return r, a.aside.Set(ctx, key, r.marshal())
}

func (a *asideAccess) scan(ctx context.Context, from string, limit int) ([]record, error) {
	if limit > a.stretch {
		return a.store.scan(ctx, from, limit)
	}
	keys, err := a.keysFrom(ctx, from, limit)
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	cached, err := a.aside.GetMany(ctx, keys)
	records := make([]record, len(keys))
	for i := 0; i < len(keys) && err == nil; i++ {
		records[i], err = a.resolve(ctx, keys[i], cached[i])
	}
	return records, err
}

func (a *asideAccess) keysFrom(ctx context.Context, from string, limit int) ([]string, error) {
	name := "from:" + from
	cached, err := a.aside.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	if cached == "" {
		keys, err := a.store.scanKeys(ctx, from, a.stretch)
		if err != nil || len(keys) == 0 {
			return nil, err
		}
		var value []byte
		for _, key := range keys {
			value = harness.AppendText(value, key)
		}
		return keys[:min(limit, len(keys))], a.aside.Set(ctx, name, value)
	}
	keys := make([]string, 0, limit)
	for cached != "" && len(keys) < limit {
		var key string
		key, cached = harness.CutText(cached)
		keys = append(keys, key)
	}
	return keys, nil
}

// insert has nothing to delete, as absence is not cached.
func (a *asideAccess) insert(ctx context.Context, r record) error { return a.store.insert(ctx, r) }

func (a *asideAccess) replace(ctx context.Context, r record) error {
	if err := a.store.replace(ctx, r); err != nil {
		return err
	}
	return a.aside.Drop(ctx, r.Key)
}

func (a *asideAccess) set(ctx context.Context, key string, field int, value string) error {
	if err := a.store.set(ctx, key, field, value); err != nil {
		return err
	}
	return a.aside.Drop(ctx, key)
}
