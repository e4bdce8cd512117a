package linkbench

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// cached runs the operations through CADS. All that belongs to one id1 is in one shard.
//
// A list is a cached query, which Redis serves with one plain read where a List takes a script and
// a read of each row. It is kept whole, so that a link past the limit can take a hidden one's place.
// A count is incremented unread, so writes conflict only on one link.
type cached struct {
	client *writeback.Client
	nodes  *writeback.Table[int64, node]
	links  *writeback.Table[linkKey, link]
	counts *writeback.Table[listKey, count]
	lists  *writeback.Query[listKey, list]
}

func newCached(ctx context.Context, t *tables) (c *cached, err error) {
	c = &cached{client: t.Client}
	if c.nodes, err = harness.NewTable[int64, node](ctx, t.System, t.nodes); err != nil {
		return nil, err
	}
	if c.links, err = harness.NewTable[linkKey, link](ctx, t.System, t.links, writeback.ShardBy("id1")); err != nil {
		return nil, err
	}
	if c.counts, err = harness.NewTable[listKey, count](ctx, t.System, t.counts, writeback.ShardBy("id1")); err != nil {
		return nil, err
	}
	query := t.DB.Bind(t.listQuery())
	c.lists, err = writeback.NewQuery(ctx, t.Client, "links",
		func(ctx context.Context, db stores.SQL, k listKey) (l list, err error) {
			var i item
			err = harness.QueryText(ctx, db, query, i.targets(), func() { l = append(l, i) }, k.ID1, k.Type)
			return l, err
		},
		writeback.Adjusts(c.links, listsWith, list.adjusted),
		writeback.ShardWith(c.counts, func(k listKey) listKey { return k }))
	return c, err
}

func listsWith(l link) []listKey {
	if l.Visibility != visible {
		return nil
	}
	return []listKey{l.key().list()}
}

// warm caches what was loaded. It does not cache the absence of the links that will be added.
func (c *cached) warm(ctx context.Context, g *graph, from, to int64) error {
	var ids []int64
	for id := from; id < to; id++ {
		ids = append(ids, id)
	}
	lists := listsOf(from, to)
	_, err := c.nodes.GetMany(ctx, ids)
	if err == nil {
		_, err = c.counts.GetMany(ctx, lists)
	}
	for batch := range slices.Chunk(slices.Collect(g.links(lists)), 1000) {
		if err == nil {
			_, err = c.links.GetMany(ctx, batch)
		}
	}
	for _, k := range lists {
		if err == nil {
			_, err = c.lists.Get(ctx, k)
		}
	}
	return err
}

func unlessNotFound(err error) error {
	if errors.Is(err, writeback.ErrNotFound) {
		return nil
	}
	return err
}

func (c *cached) getNode(ctx context.Context, id int64) (node, bool, error) {
	n, err := c.nodes.Get(ctx, id)
	return n, err == nil, unlessNotFound(err)
}

func (c *cached) addNode(ctx context.Context, n node) (int64, error) {
	n, err := c.nodes.Create(ctx, n)
	return n.ID, err
}

func (c *cached) updateNode(ctx context.Context, n node) error {
	return unlessNotFound(c.nodes.Update(ctx, n.ID,
		writeback.Set("version", n.Version), writeback.Set("time", n.Time), writeback.Set("data", n.Data)))
}

func (c *cached) deleteNode(ctx context.Context, id int64) error { return c.nodes.Delete(ctx, id) }

func (c *cached) getLink(ctx context.Context, k linkKey) (item, bool, error) {
	l, err := c.links.Get(ctx, k)
	return l.item(), l.Visibility == visible, unlessNotFound(err)
}

func (c *cached) getList(ctx context.Context, k listKey) (list, error) {
	l, err := c.lists.Get(ctx, k)
	return l.limited(), err
}

func (c *cached) countLinks(ctx context.Context, k listKey) (int64, error) {
	n, err := c.counts.Get(ctx, k)
	return n.Count, err
}

func (c *cached) putLink(ctx context.Context, l link, _ bool) error {
	return c.client.Transact(ctx, func(s *writeback.Session) error {
		links := c.links.In(s)
		old, err := links.Get(ctx, l.key())
		if err = unlessNotFound(err); err == nil {
			err = links.Put(ctx, l)
		}
		if err != nil || old.Visibility == visible {
			return err
		}
		return c.recount(ctx, s, l.key().list(), +1, l.Time)
	})
}

func (c *cached) hideLink(ctx context.Context, k linkKey, at stamp) error {
	return c.client.Transact(ctx, func(s *writeback.Session) error {
		links := c.links.In(s)
		l, err := links.Get(ctx, k)
		if l.Visibility != visible {
			return unlessNotFound(err)
		}
		l.Visibility = hidden
		return errors.Join(links.Put(ctx, l), c.recount(ctx, s, k.list(), -1, at))
	})
}

func (c *cached) recount(ctx context.Context, s *writeback.Session, k listKey, delta int64, at stamp) error {
	return c.counts.In(s).Update(ctx, k, writeback.Inc("count", delta), writeback.Set("time", at), writeback.Inc("version", 1))
}
