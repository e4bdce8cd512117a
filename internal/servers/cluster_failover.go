package servers

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// Failover has a replica take a slot's primary's place by agreement, which loses nothing.
// It returns the former primary, which is now a replica. A second one away from the same
// node takes some seconds.
func (c *Cluster) Failover(ctx context.Context, slot int) (_ *Member, err error) {
	primary, err := c.Owner(ctx, slot)
	if err != nil {
		return nil, err
	}
	if primary.votedOut {
		// Redis spaces such elections out by a few node timeouts.
		setTimeout := func(ms string) error {
			return eachRunning(c.Nodes, func(n *Member) error { return n.Admin.ConfigSet(ctx, "cluster-node-timeout", ms).Err() })
		}
		defer func() { err = errors.Join(err, setTimeout(calmTimeout)) }()
		if err := setTimeout("1000"); err != nil {
			return nil, err
		}
	}
	primary.votedOut = true
	return primary, c.promote(ctx, primary, "cluster", "failover")
}

// KillPrimary kills a slot's primary, and at once promotes its replica that is furthest
// ahead. It returns the dead node, for Restart.
func (c *Cluster) KillPrimary(ctx context.Context, slot int) (*Member, error) {
	primary, err := c.Owner(ctx, slot)
	if err != nil {
		return nil, err
	}
	primary.Kill()
	return primary, c.Replace(ctx, primary)
}

// Replace promotes the replica that is furthest ahead of a primary that has been killed.
func (c *Cluster) Replace(ctx context.Context, dead *Member) error {
	return c.promote(ctx, dead, "cluster", "failover", "takeover")
}

func (c *Cluster) promote(ctx context.Context, primary *Member, command ...any) error {
	replicas, err := c.ReplicasOf(ctx, primary)
	if err != nil {
		return err
	}
	heir, err := furthest(ctx, replicas)
	if err != nil {
		return err
	}
	var asked time.Time
	err = until(ctx, "a replica is promoted", func() error {
		info, err := heir.replication(ctx)
		if err != nil || info["role"] == "master" {
			return err
		}
		if time.Since(asked) > 6*time.Second { // Redis gives a failover up after five
			if err = heir.Admin.Do(ctx, command...).Err(); err == nil {
				asked = time.Now()
			}
		}
		return errors.Join(err, fmt.Errorf("%s is still a replica", heir.Addr))
	})
	if err != nil {
		return err
	}
	return c.Settle(ctx)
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
