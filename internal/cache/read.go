package cache

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

const maxReadGroup = 1024 // rows

type read struct {
	rows   []schema.RowID
	stamp  wire.Stamp
	values []any
	err    error
}

// Read returns the rows' entries as they all were at one instant. A miss has no
// version. Concurrent calls share one MGET.
func (c *Conn) Read(ctx context.Context, epoch wire.Epoch, rows []schema.RowID) ([]wire.Entry, error) {
	r := &read{rows: rows}
	if err := c.reads.Do(ctx, r, len(rows)); err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, err
	}
	if r.err != nil {
		return nil, r.err
	}
	if r.stamp == "" || r.stamp.Epoch() != epoch {
		return nil, fault.ErrEpoch
	}
	entries := make([]wire.Entry, len(rows))
	for i, value := range r.values {
		text, _ := value.(string)
		entries[i] = r.stamp.Entry(rows[i], text)
	}
	return entries, nil
}

func (c *Conn) sendReads(group []*read) error {
	rows := make([]schema.RowID, 0, len(group))
	for _, r := range group {
		rows = append(rows, r.rows...)
	}
	args := c.Keys.appendEntries(append(make([]any, 0, 2+len(rows)), "mget", &c.Keys.Stamp), rows)
	ctx := context.Background() // the group outlives any one caller's patience
	var values []any
	err := c.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		cmd := redis.NewSliceCmd(ctx, args...)
		err := client.Process(ctx, cmd)
		values = cmd.Val()
		return err
	})
	if err == nil && len(values) != len(args)-1 {
		err = fault.Unavailablef("Redis gave %d values for %d keys", len(values), len(args)-1)
	}
	next := 1
	for _, r := range group {
		if r.err = err; err == nil {
			stamp, _ := values[0].(string)
			r.stamp, r.values = wire.Stamp(stamp), values[next:next+len(r.rows)]
			next += len(r.rows)
		}
	}
	return err
}
