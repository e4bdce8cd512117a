package linkbench

import (
	"cmp"
	"context"
	"strconv"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// aside is direct, with nodes, lists and counts cached until a write deletes them. Single links
// are read too seldom to repay that.
type aside struct {
	*direct
	cache *harness.Aside
}

func nodeEntry(id int64) string { return "n" + strconv.FormatInt(id, 36) }

func (k listKey) entry(kind string) string {
	return kind + strconv.FormatInt(k.ID1*linkTypes+k.Type, 36)
}

// through returns a cached list, or loads and caches it.
func (a aside) through(ctx context.Context, entry string, load func() (list, error)) (l list, err error) {
	cached, err := a.cache.Get(ctx, entry)
	if err != nil {
		return nil, err
	} else if cached != "" {
		err = l.UnmarshalBinary([]byte(cached))
		return l, err
	}
	if l, err = load(); err != nil {
		return nil, err
	}
	value, _ := l.MarshalBinary() // which cannot fail
	return l, a.cache.Set(ctx, entry, value)
}

func (a aside) warm(ctx context.Context, _ *graph, from, to int64) (err error) {
	for id := from; id < to && err == nil; id++ {
		_, _, err = a.getNode(ctx, id)
	}
	for _, k := range listsOf(from, to) {
		if err == nil {
			_, err = a.getList(ctx, k)
		}
		if err == nil {
			_, err = a.countLinks(ctx, k)
		}
	}
	return err
}

// getNode caches a node as a list of one item, with the type in place of id2, and its absence as an empty one.
func (a aside) getNode(ctx context.Context, id int64) (node, bool, error) {
	l, err := a.through(ctx, nodeEntry(id), func() (list, error) {
		n, found, err := a.direct.getNode(ctx, id)
		if !found {
			return nil, err
		}
		return list{{int64(n.Type), n.Time, n.Version, n.Data}}, err
	})
	if len(l) == 0 {
		return node{}, false, err
	}
	return node{id, int32(l[0].ID2), l[0].Version, l[0].Time, l[0].Data}, true, err
}

func (a aside) getList(ctx context.Context, k listKey) (list, error) {
	return a.through(ctx, k.entry("l"), func() (list, error) { return a.direct.getList(ctx, k) })
}

func (a aside) countLinks(ctx context.Context, k listKey) (int64, error) {
	cached, err := a.cache.Get(ctx, k.entry("c"))
	if err != nil {
		return 0, err
	} else if cached != "" {
		return strconv.ParseInt(cached, 10, 64)
	}
	n, err := a.direct.countLinks(ctx, k)
	if err != nil {
		return 0, err
	}
	return n, a.cache.Set(ctx, k.entry("c"), strconv.AppendInt(nil, n, 10))
}

func (a aside) updateNode(ctx context.Context, n node) error {
	return cmp.Or(a.direct.updateNode(ctx, n), a.cache.Drop(ctx, nodeEntry(n.ID)))
}

func (a aside) deleteNode(ctx context.Context, id int64) error {
	return cmp.Or(a.direct.deleteNode(ctx, id), a.cache.Drop(ctx, nodeEntry(id)))
}

func (a aside) putLink(ctx context.Context, l link, likelyVisible bool) error {
	return cmp.Or(a.direct.putLink(ctx, l, likelyVisible), a.dropList(ctx, l.key().list()))
}

func (a aside) hideLink(ctx context.Context, k linkKey, at stamp) error {
	return cmp.Or(a.direct.hideLink(ctx, k, at), a.dropList(ctx, k.list()))
}

func (a aside) dropList(ctx context.Context, k listKey) error {
	return a.cache.Drop(ctx, k.entry("l"), k.entry("c"))
}
