package cache

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

const maxReadGroup = 1024 // rows

// A Sighting is what one read found.
type Sighting struct {
	IDs     []schema.RowID
	Entries []wire.Entry
	// Sent is before the instant of the read, and Position is the shard's then, if it has subscribers.
	Sent     Instant
	Position wire.Version
}

type read struct {
	Sighting
	stamp  wire.Stamp
	values []any
	err    error
}

// Read returns the rows' entries as they all were at one instant. A miss has no
// version. Concurrent calls share one MGET.
func (c *Conn) Read(ctx context.Context, epoch wire.Epoch, rows []schema.RowID) ([]wire.Entry, error) {
	found, err := readIn(ctx, c.reads, epoch, rows)
	if err == nil && c.OnRead != nil {
		c.OnRead(found)
	}
	return found.Entries, err
}

func readIn(ctx context.Context, groups *Grouper[*read], epoch wire.Epoch, rows []schema.RowID) (none Sighting, err error) {
	r := &read{Sighting: Sighting{IDs: rows}}
	if err := groups.Do(ctx, r, len(rows)); err != nil {
		if ctx.Err() != nil {
			return none, ctx.Err()
		}
		return none, err
	}
	if r.err != nil {
		return none, r.err
	}
	if r.stamp == "" || r.stamp.Epoch() != epoch {
		return none, fault.ErrEpoch
	}
	r.Entries = make([]wire.Entry, len(rows))
	for i, value := range r.values {
		text, _ := value.(string)
		r.Entries[i] = r.stamp.Entry(rows[i], text)
	}
	return r.Sighting, nil
}

func (c *Conn) sendReads(group []*read) error { return c.Keys.readGroup(group, c.OnRead != nil, c.Try) }

// readGroup answers a group with one MGET, which try sends.
func (k *Keys) readGroup(group []*read, withPosition bool, try func(context.Context, func(context.Context, *redis.Client) error) error) error {
	rows := make([]schema.RowID, 0, len(group))
	for _, r := range group {
		rows = append(rows, r.IDs...)
	}
	args := k.appendEntries(append(make([]any, 0, 3+len(rows)), "mget", &k.Stamp), rows)
	if withPosition {
		args = append(args, &k.Position)
	}
	ctx, sent := context.Background(), Now() // the group outlives any one caller's patience
	var values []any
	err := try(ctx, func(ctx context.Context, client *redis.Client) error {
		cmd := redis.NewSliceCmd(ctx, args...)
		err := client.Process(ctx, cmd)
		values = cmd.Val()
		return err
	})
	if err == nil && len(values) != len(args)-1 {
		err = fault.Unavailablef("Redis gave %d values for %d keys", len(values), len(args)-1)
	}
	var stamp, position string
	if err == nil {
		if stamp, _ = values[0].(string); withPosition {
			position, _ = values[len(values)-1].(string)
		}
	}
	next := 1
	for _, r := range group {
		if r.err = err; err == nil {
			r.stamp, r.values, r.Sent, r.Position = wire.Stamp(stamp), values[next:next+len(r.IDs)], sent, wire.Version(position)
			next += len(r.IDs)
		}
	}
	return err
}
