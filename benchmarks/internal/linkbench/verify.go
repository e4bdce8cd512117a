package linkbench

import (
	"context"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

func (t *trial) Verify(ctx context.Context) error {
	if err := t.verifyNodes(ctx); err != nil {
		return err
	}
	lists, err := t.verifyLinks(ctx)
	if err == nil {
		err = t.verifyCounts(ctx, lists)
	}
	if err != nil || t.tables.Aside != nil { // which may keep an old list
		return err
	}
	return t.verifyReads(ctx, lists)
}

// verifyNodes counts on a deleted node never coming back: an update does not insert, and no id is used twice.
func (t *trial) verifyNodes(ctx context.Context) error {
	missing := t.graph.nodes
	for id, h := range t.ledger.nodes {
		if loaded := t.graph.hasNode(id); loaded && h.removed {
			missing--
		} else if !loaded && !h.removed {
			missing++
		}
	}
	var n node
	err := t.tables.Scan(ctx, t.tables.nodes, n.targets(), func() error {
		missing--
		switch h, written := t.ledger.nodes[n.ID]; {
		case h.removed:
			return fmt.Errorf("it has node %d, which was deleted", n.ID)
		case written && h.mayHold(n.Time) && n.intact(), !written && t.graph.hasNode(n.ID) && n == loadedNode(n.ID):
			return nil
		}
		return fmt.Errorf("node %d, of time %d, is not as the acknowledged writes left it", n.ID, n.Time)
	})
	if err == nil && missing != 0 {
		err = fmt.Errorf("it lacks %d of the nodes", missing)
	}
	return err
}

// verifyLinks returns the store's visible links, in no order.
func (t *trial) verifyLinks(ctx context.Context) (map[listKey]list, error) {
	var missing int64
	for _, k := range listsOf(1, t.graph.nodes+1) {
		missing += t.graph.length(k)
	}
	for k, h := range t.ledger.links {
		if h.put && !t.graph.hasLink(k) {
			missing++
		}
	}
	lists := map[listKey]list{}
	var l link
	err := t.tables.Scan(ctx, t.tables.links, l.targets(), func() error {
		if missing--; !t.explains(l) {
			return fmt.Errorf("link %+v, of time %d and visibility %d, is not as the acknowledged writes left it", l.key(), l.Time, l.Visibility)
		}
		if k := l.key().list(); l.Visibility == visible {
			lists[k] = append(lists[k], l.item())
		}
		return nil
	})
	if err == nil && missing != 0 {
		err = fmt.Errorf("it lacks %d of the links", missing)
	}
	return lists, err
}

func (t *trial) explains(l link) bool {
	h, written := t.ledger.links[l.key()]
	switch loaded := t.graph.hasLink(l.key()); {
	case !loaded && !h.put, !l.item().intact():
		return false
	case !written:
		return l == loadedLink(l.key())
	case l.Visibility == hidden:
		return h.mayBeRemoved()
	}
	return l.Visibility == visible && h.mayHold(l.Time)
}

func (t *trial) verifyCounts(ctx context.Context, lists map[listKey]list) error {
	missing := t.graph.nodes * linkTypes
	var c count
	err := t.tables.Scan(ctx, t.tables.counts, []any{&c.ID1, &c.Type, &c.Count, &c.Time, &c.Version}, func() error {
		missing--
		if k := (listKey{c.ID1, c.Type}); !t.graph.hasList(k) || c.Count != int64(len(lists[k])) {
			return fmt.Errorf("the count of %+v is %d, and it has %d visible links", k, c.Count, len(lists[k]))
		}
		return nil
	})
	if err == nil && missing != 0 {
		err = fmt.Errorf("it lacks %d of the counts", missing)
	}
	return err
}

// verifyReads reads each list that was written, and its count, as the operations do.
func (t *trial) verifyReads(ctx context.Context, stored map[listKey]list) error {
	var written []listKey
	seen := map[listKey]bool{}
	for k := range t.ledger.links {
		if !seen[k.list()] {
			written, seen[k.list()] = append(written, k.list()), true
		}
	}
	return harness.Warm(ctx, int64(len(written)), 1, func(ctx context.Context, i, _ int64) error {
		k := written[i]
		want := stored[k]
		slices.SortFunc(want, newestFirst)
		got, err := t.access.getList(ctx, k)
		if err != nil {
			return err
		}
		n, err := t.access.countLinks(ctx, k)
		if err == nil && (n != int64(len(want)) || !slices.Equal(got, want.limited())) {
			err = fmt.Errorf("the list of %+v reads as %d links and a count of %d, which differ from its %d in the store", k, len(got), n, len(want))
		}
		return err
	})
}
