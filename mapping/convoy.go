package mapping

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// maxWait is how long misses wait for the load ahead of them before they leave together.
const maxWait = 5 * time.Millisecond

// convoys lets misses on single rows share their scripts and their query. A miss that is alone
// leaves at once, and those that come while it is under way leave together after it.
type convoys struct {
	mu     sync.Mutex
	routes map[routeKey]*route
}

type routeKey struct {
	epoch   wire.Epoch
	columns *schema.ColumnID // the first of a slice that callers keep, which tells the table too
}

type route struct {
	underWay int
	waiting  []*rider
}

type rider struct {
	id schema.RowID
	// news gets the riders that it has to lead, or nil once another has led it.
	news chan []*rider
	// These are set before that nil is sent.
	entry  wire.Entry
	loaded bool
}

// ride loads a row along with others. If that does not settle it, the caller has to load it alone.
func (l *load) ride(ctx context.Context, id schema.RowID) (entry wire.Entry, loaded bool, err error) {
	c, key, me := &l.convoys, routeKey{l.epoch, &l.columns[0]}, &rider{id: id, news: make(chan []*rider, 1)}
	c.join(key, me)
	var riders []*rider
	patience := time.NewTimer(maxWait)
	defer patience.Stop()
	select {
	case riders = <-me.news:
	case <-patience.C:
		c.hurry(key, me)
		patience.Reset(time.Duration(l.Leases.TTL()) * time.Millisecond)
		select {
		case riders = <-me.news:
			me.news <- riders
		case <-patience.C: // its leader has stalled for so long that the leases are free
		case <-ctx.Done():
		}
		if len(me.news) == 0 {
			return entry, false, ctx.Err()
		}
		riders = <-me.news
	}
	if riders != nil {
		defer c.arrive(key)
		err = l.lead(ctx, riders)
	}
	return me.entry, me.loaded, err
}

// lead makes one pass for some riders, of which the caller is the first.
func (l *load) lead(ctx context.Context, riders []*rider) error {
	byID := make(map[schema.RowID]*miss, len(riders))
	var misses []*miss
	for _, r := range riders {
		if byID[r.id] == nil {
			byID[r.id] = &miss{id: r.id, result: new(wire.Entry)}
			misses = append(misses, byID[r.id])
		}
	}
	left, _, err := l.pass(ctx, misses, false)
	for _, r := range riders {
		m := byID[r.id]
		r.entry, r.loaded = *m.result, err == nil && !slices.Contains(left, m)
		r.news <- nil
	}
	if len(misses) > 1 {
		return nil // the failure may be another row's
	}
	return err
}

func (c *convoys) join(key routeKey, me *rider) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.routes[key]
	if r == nil {
		r = &route{}
		c.routes[key] = r
	}
	if r.waiting = append(r.waiting, me); r.underWay == 0 || len(r.waiting) == backend.MaxLoad {
		r.depart(0)
	}
}

// hurry has a rider lead those that are waiting with it, if it still is.
func (c *convoys) hurry(key routeKey, me *rider) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.routes[key]; r != nil && slices.Contains(r.waiting, me) {
		r.depart(slices.Index(r.waiting, me))
	}
}

func (c *convoys) arrive(key routeKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.routes[key]
	if r.underWay--; len(r.waiting) > 0 {
		r.depart(0)
	} else if r.underWay == 0 {
		delete(c.routes, key)
	}
}

func (r *route) depart(leader int) {
	riders := r.waiting
	riders[0], riders[leader] = riders[leader], riders[0]
	r.waiting, r.underWay = nil, r.underWay+1
	riders[0].news <- riders
}
