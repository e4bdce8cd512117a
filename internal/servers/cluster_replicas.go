package servers

import (
	"context"
	"errors"
	"fmt"
	"strconv"
)

// CatchUp waits until the Cluster can take another fault: it has settled, every replica has what its
// primary had at the call, and every append-only file is whole.
func (c *Cluster) CatchUp(ctx context.Context) error {
	if err := c.Settle(ctx); err != nil {
		return err
	}
	primaries, err := c.Primaries(ctx)
	if err != nil {
		return err
	}
	return eachRunning(primaries, func(primary *Member) error {
		replicas, err := c.ReplicasOf(ctx, primary)
		if err != nil {
			return err
		}
		written, err := primary.offset(ctx)
		if err != nil {
			return err
		}
		return eventually(ctx, "the replicas to catch up", func() error {
			return eachRunning(append(replicas, primary), func(n *Member) error { return n.keeps(ctx, written) })
		})
	})
}

func (m *Member) offset(ctx context.Context) (int64, error) {
	info, err := m.replication(ctx)
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(info["master_repl_offset"], 10, 64)
}

// keeps returns nil if m has its history up to an offset, and is not rewriting its append-only file.
func (m *Member) keeps(ctx context.Context, offset int64) error {
	if has, err := m.offset(ctx); err != nil || has < offset {
		return errors.Join(err, fmt.Errorf("%s is behind", m.Addr))
	}
	info, err := m.Admin.InfoMap(ctx, "persistence").Result()
	if p := info["Persistence"]; err == nil && (p["aof_rewrite_in_progress"] != "0" || p["aof_rewrite_scheduled"] != "0") {
		return fmt.Errorf("%s is rewriting its append-only file", m.Addr)
	}
	return err
}

// Detach cuts a primary off from its replicas, and not from its clients, until reattach is called.
func (c *Cluster) Detach(ctx context.Context, primary *Member) (reattach func() error, err error) {
	replicas, err := c.ReplicasOf(ctx, primary)
	if err != nil {
		return nil, err
	}
	// A replica gives up its handshake if it offers a password to a primary that has none.
	offer := func(password string) error {
		return eachRunning(replicas, func(n *Member) error { return n.Admin.ConfigSet(ctx, "masterauth", password).Err() })
	}
	if err := offer("detached"); err != nil {
		return nil, err
	}
	return func() error { return offer("") }, primary.Admin.ClientKillByFilter(ctx, "type", "replica").Err()
}
