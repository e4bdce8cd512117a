package servers

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/cache"
)

// calmTimeout is a Cluster's node timeout and a Sentinel's, in milliseconds. It is long, so
// that a busy machine causes no failover that nobody asked for.
const calmTimeout = "600000"

// A Shape describes a deployment.
type Shape struct {
	// Primaries is for a Cluster, whose slots they share evenly, in order.
	Primaries int
	// Replicas is how many each primary has.
	Replicas int
	// TLS, if set, is all that the nodes speak, to clients and to each other.
	TLS *Certificates
	// Args go to each node.
	Args []string
}

// A Cluster is a Redis Cluster. The methods that change it are for one goroutine at a time.
type Cluster struct {
	// URL is in the form that package dial takes. Its seeds are the first primaries.
	URL string
	// Nodes has the first primaries, and then their replicas. Roles change, and this does not.
	Nodes []*Member
}

// StartCluster starts a Cluster. That takes just over the two seconds for which a new
// primary refuses to serve.
func StartCluster(ctx context.Context, shape Shape) (*Cluster, error) {
	if shape.Primaries < 1 || shape.Replicas < 0 {
		return nil, fmt.Errorf("a Cluster cannot have %d primaries with %d replicas each", shape.Primaries, shape.Replicas)
	}
	calm := []string{"--cluster-node-timeout", calmTimeout, "--cluster-replica-no-failover", "yes", "--cluster-allow-replica-migration", "no"}
	r := dataNode(shape.TLS, append(calm, shape.Args...)...)
	r.cluster = true
	nodes, err := startMembers(ctx, shape.Primaries*(1+shape.Replicas), r)
	c := &Cluster{Nodes: nodes}
	if err == nil {
		c.URL = shape.TLS.url("+cluster", url.Values{}, nodes[0], nodes[1:shape.Primaries]...)
		err = c.form(ctx, shape.Primaries)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) form(ctx context.Context, primaries int) (err error) {
	for i, n := range c.Nodes {
		if n.ID, err = n.Admin.Do(ctx, "cluster", "myid").Text(); err == nil && i < primaries {
			err = n.Admin.Do(ctx, "cluster", "addslotsrange", i*cache.Slots/primaries, (i+1)*cache.Slots/primaries-1).Err()
		}
		if err := errors.Join(err, n.Admin.Do(ctx, "cluster", "set-config-epoch", i+1).Err()); err != nil {
			return err
		}
	}
	for i, n := range c.Nodes[primaries:] {
		primary := c.Nodes[i%primaries]
		err := eventually(ctx, "a replica to know its primary", func() error {
			return errors.Join(n.greet(ctx, primary), n.Admin.ClusterReplicate(ctx, primary.ID).Err())
		})
		if err != nil {
			return err
		}
	}
	return c.Settle(ctx)
}

// greet has m send its role and slots to another node now. Gossip would take seconds.
func (m *Member) greet(ctx context.Context, other *Member) error {
	return m.Admin.Do(ctx, "cluster", "meet", "127.0.0.1", other.Port, other.busPort).Err()
}

// A role is a line of CLUSTER NODES, without what differs from one observer to the next.
type role struct{ primary, slots string }

// roles returns how m sees each node, by its id.
func (m *Member) roles(ctx context.Context) (map[string]role, error) {
	text, err := m.Admin.ClusterNodes(ctx).Result()
	roles := map[string]role{}
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "[") // a migration
		if fields := strings.Fields(line); len(fields) >= 8 {
			roles[fields[0]] = role{fields[3], strings.Join(fields[8:], " ")}
		}
	}
	return roles, err
}

// Settle waits until the running nodes serve, agree on each other's roles and slots, and
// replicate as those say.
func (c *Cluster) Settle(ctx context.Context) error {
	return eventually(ctx, "the Cluster to settle", func() error {
		views := map[*Member]map[string]role{}
		err := eachRunning(c.Nodes, func(n *Member) (err error) {
			views[n], err = n.roles(ctx)
			return err
		})
		for n, view := range views {
			for observer, other := range views {
				if other[n.ID] != view[n.ID] {
					err = errors.Join(err, fmt.Errorf("%s and %s disagree", n.Addr, observer.Addr), n.greet(ctx, observer), observer.greet(ctx, n))
				}
			}
			err = errors.Join(err, c.linked(ctx, n))
			if primary := c.byID(view[n.ID].primary); primary != nil {
				err = errors.Join(err, n.follows(ctx, primary))
			}
			if !strings.Contains(n.Admin.ClusterInfo(ctx).Val(), "cluster_state:ok") {
				err = errors.Join(err, fmt.Errorf("%s does not serve", n.Addr))
			}
		}
		return err
	})
}

// linked returns nil if a node has its link to each running one. A greeting breaks that for a
// moment, in which a vote would be lost.
func (c *Cluster) linked(ctx context.Context, n *Member) error {
	text, err := n.Admin.ClusterNodes(ctx).Result()
	for line := range strings.Lines(text) {
		id, _, _ := strings.Cut(line, " ")
		if peer := c.byID(id); peer == nil || peer.Running() && strings.Contains(line, "disconnected") {
			return fmt.Errorf("%s has no link to %s", n.Addr, line)
		}
	}
	return err
}

func (c *Cluster) byID(id string) *Member {
	if i := slices.IndexFunc(c.Nodes, func(n *Member) bool { return n.ID == id }); i >= 0 {
		return c.Nodes[i]
	}
	return nil
}

// Owner returns the running node that says it has a slot.
func (c *Cluster) Owner(ctx context.Context, slot int) (*Member, error) {
	for _, n := range c.Nodes {
		if !n.Running() {
			continue
		}
		roles, err := n.roles(ctx)
		if err != nil {
			return nil, err
		}
		for span := range strings.FieldsSeq(roles[n.ID].slots) {
			from, to, _ := strings.Cut(span, "-")
			first, _ := strconv.Atoi(from)
			last, _ := strconv.Atoi(to) // a lone slot has none
			if first <= slot && slot <= max(first, last) {
				return n, nil
			}
		}
	}
	return nil, fmt.Errorf("no running node has slot %d", slot)
}

// Primaries returns the running nodes that are primaries now.
func (c *Cluster) Primaries(ctx context.Context) ([]*Member, error) { return c.following(ctx, "-") }

// ReplicasOf returns a primary's running replicas.
func (c *Cluster) ReplicasOf(ctx context.Context, primary *Member) ([]*Member, error) {
	return c.following(ctx, primary.ID)
}

func (c *Cluster) following(ctx context.Context, id string) (nodes []*Member, err error) {
	err = eachRunning(c.Nodes, func(n *Member) error {
		roles, err := n.roles(ctx)
		if roles[n.ID].primary == id {
			nodes = append(nodes, n)
		}
		return err
	})
	return nodes, err
}

// Restart kills a node if it runs, starts it on its own files, and lets the Cluster settle.
// A primary that has been replaced comes back as a replica.
func (c *Cluster) Restart(ctx context.Context, n *Member) error {
	if err := n.rerun(ctx); err != nil {
		return err
	}
	return c.Settle(ctx)
}

// Wipe empties a primary, and so its replicas.
func (c *Cluster) Wipe(ctx context.Context, primary *Member) error {
	return primary.Admin.FlushAll(ctx).Err()
}

// Close ends the nodes and removes their files.
func (c *Cluster) Close() error { return closeMembers(c.Nodes) }
