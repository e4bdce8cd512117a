package servers

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// A Migration is a slot on its way from one primary to another, by the steps that
// redis-cli --cluster reshard takes.
type Migration struct {
	From, To *Member

	cluster *Cluster
	slot    int
}

// Migrate moves a slot to the next primary, some keys at a time.
func (c *Cluster) Migrate(ctx context.Context, slot, keysAtATime int) error {
	m, err := c.BeginMigration(ctx, slot, nil)
	if err != nil {
		return err
	}
	return m.Finish(ctx, keysAtATime)
}

// BeginMigration marks a slot as migrating to a primary or, if that is nil, to the next one.
// It moves no key.
func (c *Cluster) BeginMigration(ctx context.Context, slot int, to *Member) (*Migration, error) {
	from, err := c.Owner(ctx, slot)
	if err != nil {
		return nil, err
	}
	if to == nil {
		primaries, err := c.Primaries(ctx)
		if err != nil {
			return nil, err
		}
		to = primaries[(slices.Index(primaries, from)+1)%len(primaries)]
	}
	if to == from {
		return nil, fmt.Errorf("slot %d has no other primary to go to", slot)
	}
	m := &Migration{From: from, To: to, cluster: c, slot: slot}
	if err := m.setSlot(ctx, to, "importing", from); err != nil {
		return nil, err
	}
	return m, m.setSlot(ctx, from, "migrating", to)
}

func (m *Migration) setSlot(ctx context.Context, on *Member, state string, other *Member) error {
	return on.Admin.Do(ctx, "cluster", "setslot", m.slot, state, other.ID).Err()
}

// Move moves the given keys.
func (m *Migration) Move(ctx context.Context, keys ...string) error {
	args := []any{"migrate", "127.0.0.1", m.To.Port, "", 0, 20000, "keys"}
	for _, key := range keys {
		args = append(args, key)
	}
	return m.From.Admin.Do(ctx, args...).Err()
}

// Finish moves the keys that are left, hands the slot over, and lets the Cluster settle.
func (m *Migration) Finish(ctx context.Context, keysAtATime int) error {
	for {
		keys, err := m.From.Admin.ClusterGetKeysInSlot(ctx, m.slot, max(keysAtATime, 1)).Result()
		if err == nil && len(keys) == 0 {
			break
		} else if err == nil {
			err = m.Move(ctx, keys...)
		}
		if err != nil {
			return err
		}
	}
	if err := errors.Join(m.setSlot(ctx, m.To, "node", m.To), m.setSlot(ctx, m.From, "node", m.To)); err != nil {
		return err
	}
	return m.cluster.Settle(ctx)
}

// Abandon calls off a migration that has moved no key.
func (m *Migration) Abandon(ctx context.Context) error {
	return eachRunning([]*Member{m.To, m.From}, func(n *Member) error { return n.Admin.Do(ctx, "cluster", "setslot", m.slot, "stable").Err() })
}
