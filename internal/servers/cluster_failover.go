package servers

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// electionLife outlasts a planned failover, which Redis gives up after five seconds. A replica
// that stands again sooner counts its old votes, and is promoted only to be demoted.
const electionLife = 6 * time.Second

// Failover has a replica take a slot's primary's place by agreement, which loses nothing.
// It returns the former primary, which is now a replica. A second one away from the same
// node takes some seconds.
func (c *Cluster) Failover(ctx context.Context, slot int) (*Member, error) {
	primary, err := c.Owner(ctx, slot)
	if err != nil {
		return nil, err
	}
	return primary, c.promote(ctx, primary)
}

// KillPrimary kills a slot's primary, and at once promotes its replica that is furthest
// ahead. It returns the dead node, for Restart.
func (c *Cluster) KillPrimary(ctx context.Context, slot int) (*Member, error) {
	primary, err := c.Owner(ctx, slot)
	if err != nil {
		return nil, err
	}
	primary.Kill()
	return primary, c.promote(ctx, primary)
}

// Replace promotes the replica that is furthest ahead of a primary that has been killed.
func (c *Cluster) Replace(ctx context.Context, dead *Member) error {
	return c.promote(ctx, dead)
}

func (c *Cluster) promote(ctx context.Context, primary *Member) error {
	replicas, err := c.ReplicasOf(ctx, primary)
	if err != nil {
		return err
	}
	heir, err := furthest(ctx, replicas)
	if err != nil {
		return err
	}
	err = eventually(ctx, "a replica to be promoted", func() error {
		info, err := heir.replication(ctx)
		if err != nil || info["role"] == "master" {
			return err
		}
		switch {
		case !primary.Running():
			err = heir.Admin.Do(ctx, "cluster", "failover", "takeover").Err()
		case time.Since(heir.stood) > electionLife:
			err = c.elect(ctx, heir, primary)
		}
		return errors.Join(err, fmt.Errorf("%s is still a replica", heir.Addr))
	})
	if err == nil {
		err = c.Settle(ctx)
	}
	return errors.Join(err, c.setNodeTimeout(ctx, calmTimeout))
}

func (c *Cluster) elect(ctx context.Context, heir, primary *Member) error {
	if primary.challenged || !heir.stood.IsZero() {
		// A few node timeouts must pass between two elections.
		if err := c.setNodeTimeout(ctx, "1000"); err != nil {
			return err
		}
	}
	err := heir.Admin.ClusterFailover(ctx).Err()
	if err == nil {
		heir.stood, primary.challenged = time.Now(), true
	}
	return err
}

func (c *Cluster) setNodeTimeout(ctx context.Context, ms string) error {
	return eachRunning(c.Nodes, func(n *Member) error { return n.Admin.ConfigSet(ctx, "cluster-node-timeout", ms).Err() })
}

// furthest returns the replica that has the most of its primary's history.
func furthest(ctx context.Context, replicas []*Member) (heir *Member, err error) {
	most := int64(-1)
	err = eachRunning(replicas, func(n *Member) error {
		info, err := n.replication(ctx)
		if offset, _ := strconv.ParseInt(info["slave_repl_offset"], 10, 64); offset > most {
			heir, most = n, offset
		}
		return err
	})
	if heir == nil {
		return nil, errors.New("the primary has no running replica")
	}
	return heir, err
}
