package writeback

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A keyPool holds generated keys that the store has set aside for one table. Blocks
// start at one key and double, so a process wastes at most as many as it has used.
type keyPool struct {
	client *Client
	shape  *binding.Shape

	lock  *semaphore.Weighted
	free  []string
	block int
}

func newKeyPool(client *Client, shape *binding.Shape) *keyPool {
	return &keyPool{client: client, shape: shape, lock: semaphore.NewWeighted(1)}
}

// next returns the draft's insert under a key that no row had when its block was fetched.
func (p *keyPool) next(ctx context.Context, in scope, draft binding.Draft) (wire.Change, error) {
	bounded, cancel := context.WithTimeout(ctx, p.client.config.Timeout)
	defer cancel()
	if err := p.lock.Acquire(bounded, 1); err != nil {
		return wire.Change{}, fault.Unavailable(ctx, "waiting for a generated key", err)
	}
	defer p.lock.Release(1)
	for len(p.free) == 0 {
		err := in.do(bounded, func(view *layout.View) error { return p.refill(bounded, view, draft) })
		if err != nil && !errors.Is(err, mapping.ErrOvertaken) {
			return wire.Change{}, fault.Unavailable(ctx, "finding a generated key that is not in use", err)
		}
	}
	key := p.free[0]
	p.free = p.free[1:]
	return draft(key)
}

// refill looks a whole block up with one store read. That also caches the rows'
// absence, so each insert then takes one round trip.
func (p *keyPool) refill(ctx context.Context, view *layout.View, draft binding.Draft) error {
	p.block = min(max(2*p.block, 1), backend.MaxLoad)
	keys, err := p.client.store.NewKeys(ctx, p.shape.Table, p.block)
	switch table := p.shape.Table; {
	case errors.Is(err, backend.ErrRefused):
		p.block = 0 // a smaller block may still fit
		return table.Invalid(table.GeneratedKey().Name, fmt.Errorf("no key could be generated: %w", err))
	case err != nil:
		return err
	case len(slices.Compact(slices.Clone(keys))) < p.block:
		return table.Invalid(table.GeneratedKey().Name, errors.New("its default gives the same key again and again; use Insert"))
	}
	var ids []schema.RowID
	for _, key := range keys {
		change, err := draft(key)
		if err != nil && len(ids) == 0 {
			return err
		} else if err != nil {
			break // the column's range ends within the block
		}
		ids = append(ids, change.Row)
	}
	entries, err := p.client.loader.Load(ctx, view, p.shape.Table, p.shape.Columns, ids, false)
	for i, e := range entries {
		if !e.Row.Exists {
			p.free = append(p.free, keys[i])
		}
	}
	return err
}
