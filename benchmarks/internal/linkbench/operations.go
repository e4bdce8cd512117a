package linkbench

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// operations is the mix.
var operations = [...]struct {
	name     string
	perMille int
	run      func(*requester, context.Context) error
}{
	{"get-link-list", 507, (*requester).getList},
	{"get-node", 129, (*requester).getNode},
	{"add-link", 90, (*requester).addLink},
	{"update-link", 80, (*requester).updateLink},
	{"update-node", 74, (*requester).updateNode},
	{"count-links", 49, (*requester).countLinks},
	{"delete-link", 30, (*requester).deleteLink},
	{"add-node", 26, (*requester).addNode},
	{"delete-node", 10, (*requester).deleteNode},
	{"get-link", 5, (*requester).getLink},
}

// About how often the link that an operation names is one that was loaded.
const (
	loadedForAdd    = 0.05
	loadedForGet    = 0.5
	loadedForChange = 0.9
)

func (*trial) Kinds() (names []string) {
	for _, o := range operations {
		names = append(names, o.name)
	}
	return names
}

func (t *trial) Thread(r *rand.Rand) func(context.Context) error {
	q := &requester{trial: t, r: r}
	return func(ctx context.Context) error {
		kind := drawKind(r)
		harness.CountAs(ctx, kind)
		return operations[kind].run(q, ctx)
	}
}

func drawKind(r *rand.Rand) (kind int) {
	for n := r.IntN(1000); n >= operations[kind].perMille; kind++ {
		n -= operations[kind].perMille
	}
	return kind
}

// A requester is one thread. It checks what it reads, and tells the ledger what it has written.
type requester struct {
	*trial
	r     *rand.Rand
	added []int64 // the nodes that it has added and not deleted, oldest first
}

func (q *requester) getList(ctx context.Context) error {
	k := q.graph.linkReads.list(q.r)
	l, err := q.access.getList(ctx, k)
	for i := range l {
		if !l[i].intact() || i > 0 && newestFirst(l[i-1], l[i]) >= 0 {
			return fmt.Errorf("the list of %+v was read with the link to %d damaged or out of order", k, l[i].ID2)
		}
	}
	return err
}

func (q *requester) getLink(ctx context.Context) error {
	k := q.graph.link(q.r, q.graph.linkReads.list(q.r), loadedForGet)
	i, found, err := q.access.getLink(ctx, k)
	if found && (i.ID2 != k.ID2 || !i.intact()) {
		return fmt.Errorf("link %+v was read damaged", k)
	}
	return err
}

func (q *requester) countLinks(ctx context.Context) error {
	_, err := q.access.countLinks(ctx, q.graph.linkReads.list(q.r))
	return err
}

func (q *requester) addLink(ctx context.Context) error { return q.putLink(ctx, loadedForAdd) }

func (q *requester) updateLink(ctx context.Context) error { return q.putLink(ctx, loadedForChange) }

func (q *requester) putLink(ctx context.Context, loaded float64) error {
	k, at := q.graph.link(q.r, q.graph.linkWrites.list(q.r), loaded), q.ledger.begin()
	err := q.access.putLink(ctx, newLink(k, at), loaded == loadedForChange)
	if err == nil {
		q.ledger.ackLink(k, at, false)
	}
	return err
}

func (q *requester) deleteLink(ctx context.Context) error {
	k, at := q.graph.link(q.r, q.graph.linkWrites.list(q.r), loadedForChange), q.ledger.begin()
	err := q.access.hideLink(ctx, k, at)
	if err == nil {
		q.ledger.ackLink(k, at, true)
	}
	return err
}

func (q *requester) getNode(ctx context.Context) error {
	id := q.graph.nodeReads.node(q.r)
	n, found, err := q.access.getNode(ctx, id)
	if found && (n.ID != id || !n.intact()) {
		return fmt.Errorf("node %d was read damaged", id)
	}
	return err
}

func (q *requester) addNode(ctx context.Context) error {
	at := q.ledger.begin()
	id, err := q.access.addNode(ctx, newNode(0, at))
	if err != nil {
		return err
	} else if !q.ledger.ackNode(id, at, false) || q.graph.hasNode(id) {
		return fmt.Errorf("a new node was given the id %d, which was taken", id)
	}
	q.added = append(q.added, id)
	return nil
}

func (q *requester) updateNode(ctx context.Context) error {
	id, at := q.graph.nodeUpdates.node(q.r), q.ledger.begin()
	err := q.access.updateNode(ctx, newNode(id, at))
	if err == nil {
		q.ledger.ackNode(id, at, false)
	}
	return err
}

// deleteNode spares the loaded nodes if it can. A fast policy would soon empty a small graph, and
// have less to do.
func (q *requester) deleteNode(ctx context.Context) error {
	id, at := 1+q.r.Int64N(q.graph.nodes), q.ledger.begin()
	if len(q.added) > 0 {
		id, q.added = q.added[0], q.added[1:]
	}
	err := q.access.deleteNode(ctx, id)
	if err == nil {
		q.ledger.ackNode(id, at, true)
	}
	return err
}
