package writeback

import (
	"context"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// maxDependents bounds a namespace's lists and queries.
const maxDependents = 1000

var errTooManyDependents = fault.Invalidf("too many: a namespace has at most %d lists and queries; drop those that are no longer used", maxDependents)

// declare adds a list or a query to the layout under a new id, unless that has it.
func (c *Client) declare(ctx context.Context, epoch wire.Epoch, has func(*schema.Layout) bool, add func(*schema.Layout, schema.Family)) error {
	return c.layouts.Change(ctx, epoch, func(now *schema.Layout) (bool, error) {
		if has(now) {
			return false, nil
		} else if len(now.Lists)+len(now.Queries) >= maxDependents {
			return false, errTooManyDependents
		}
		add(now, now.NewFamily())
		return true, nil
	})
}

// A perView remembers what was last worked out from a view of the layout.
type perView[T any] struct{ last atomic.Pointer[viewed[T]] }

type viewed[T any] struct {
	view *layout.View
	as   T
}

func (p *perView[T]) in(view *layout.View, work func() (T, error)) (T, error) {
	if last := p.last.Load(); last != nil && last.view == view {
		return last.as, nil
	}
	as, err := work()
	if err == nil {
		p.last.Store(&viewed[T]{view, as})
	}
	return as, err
}
