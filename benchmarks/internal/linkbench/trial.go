package linkbench

import (
	"context"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

const (
	minNodes = 10
	maxNodes = 10_000_000
)

// Config is the workload's settings.
type Config struct {
	// Nodes is how many are loaded.
	Nodes int64
}

// Check reports a setting that cannot work.
func (c *Config) Check() error {
	if c.Nodes < minNodes || c.Nodes > maxNodes {
		return fmt.Errorf("--nodes must be %d to %d", minNodes, maxNodes)
	}
	return nil
}

// An access is how one policy does the operations. To update or delete what is not there is no error.
type access interface {
	getNode(ctx context.Context, id int64) (n node, found bool, err error)
	// addNode stores a node under a new id.
	addNode(ctx context.Context, n node) (id int64, err error)
	updateNode(ctx context.Context, n node) error
	deleteNode(ctx context.Context, id int64) error

	// getLink finds only a visible link.
	getLink(ctx context.Context, k linkKey) (i item, found bool, err error)
	getList(ctx context.Context, k listKey) (list, error)
	countLinks(ctx context.Context, k listKey) (int64, error)
	// putLink stores a link, and counts it unless it was visible. likelyVisible is only a hint.
	putLink(ctx context.Context, l link, likelyVisible bool) error
	// hideLink hides a link, and takes it from the count if it was visible.
	hideLink(ctx context.Context, k linkKey, at stamp) error

	// warm caches what belongs to the nodes from one id to before another.
	warm(ctx context.Context, g *graph, from, to int64) error
}

// A trial is one policy's run.
type trial struct {
	graph  *graph
	tables *tables
	access access
	ledger *ledger
}

// Workload is the harness.Workload.
func (c *Config) Workload(ctx context.Context, s *harness.System) (harness.Trial, error) {
	if s.DB.Kind == dial.MongoDB {
		return nil, errors.New("linkbench needs a --store that is MySQL, MariaDB, PostgreSQL or SQLite")
	}
	t := &trial{graph: newGraph(c.Nodes), tables: newTables(s), ledger: newLedger()}
	err := t.tables.load(ctx, t.graph)
	if err == nil {
		t.access, err = newAccess(ctx, t.tables)
	}
	if err != nil {
		return nil, err
	}
	return t, harness.Warm(ctx, c.Nodes, 200, func(ctx context.Context, from, to int64) error {
		return t.access.warm(ctx, t.graph, from+1, to+1)
	})
}

func newAccess(ctx context.Context, t *tables) (access, error) {
	if t.Client != nil {
		return newCached(ctx, t)
	}
	d, err := newDirect(ctx, t)
	if t.Aside != nil {
		return aside{d, t.Aside}, err
	}
	return d, err
}
