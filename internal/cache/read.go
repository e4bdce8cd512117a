package cache

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const maxReadGroup = 1024 // rows

// A Sighting is what a read found of one entry.
type Sighting struct {
	ID schema.RowID
	wire.Entry
	// Sent is before the instant of the read, and Position is the shard's then, if it has subscribers.
	Sent     Instant
	Position wire.Version
}

// A reader gets entries from one server. Concurrent calls share an MGET.
type reader struct {
	keysOf func(shard.ID) *Keys
	// always is the shard whose stamp every MGET fetches: the one that the connections were greeted for.
	always shard.ID
	try    func(context.Context, func(context.Context, *redis.Client) error) error
	// observe, if set, is shown what is found.
	observe func(shard.ID, Sighting)
	groups  *Grouper[*read]
}

type read struct {
	ids []schema.RowID
	// homes has each id's shard, unless shards is only one.
	homes  []shard.ID
	shards shard.Set

	values []any
	*heads
	err error
}

func (r *read) home(i int) shard.ID {
	if r.homes == nil {
		return r.shards.Lowest()
	}
	return r.homes[i]
}

// heads is what an MGET found besides entries.
type heads struct {
	sent   Instant
	shards shard.Set
	values []any // each shard's stamp, and then any positions
}

func (h *heads) text(at shard.ID, skip int) string {
	text, _ := h.values[skip+(h.shards&shard.First(int(at))).Len()].(string)
	return text
}

func (h *heads) stamp(at shard.ID) wire.Stamp { return wire.Stamp(h.text(at, 0)) }

func (h *heads) position(at shard.ID) wire.Version { return wire.Version(h.text(at, h.shards.Len())) }

func (rd *reader) start() *reader {
	rd.groups = NewGrouper(maxReadGroup, rd.send)
	return rd
}

// read returns entries as they all were at one instant. A miss has no version.
func (rd *reader) read(ctx context.Context, epoch wire.Epoch, r *read) ([]wire.Entry, error) {
	if err := rd.groups.Do(ctx, r, len(r.ids)); err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, err
	} else if r.err != nil {
		return nil, r.err
	}
	for at := range (r.shards | rd.always.Set()).All() {
		if stamp := r.stamp(at); stamp == "" || stamp.Epoch() != epoch {
			return nil, fault.ErrEpoch
		}
	}
	entries := make([]wire.Entry, len(r.ids))
	for i, value := range r.values {
		text, _ := value.(string)
		at := r.home(i)
		if entries[i] = r.stamp(at).Entry(r.ids[i], text); rd.observe != nil {
			rd.observe(at, Sighting{r.ids[i], entries[i], r.sent, r.position(at)})
		}
	}
	return entries, nil
}

func (rd *reader) send(group []*read) error {
	h, rows := &heads{shards: rd.always.Set()}, 0
	for _, r := range group {
		h.shards, rows = h.shards|r.shards, rows+len(r.ids)
	}
	var keys [shard.Max]*Keys
	args := append(make([]any, 0, 1+2*h.shards.Len()+rows), "mget")
	for at := range h.shards.All() {
		keys[at] = rd.keysOf(at)
		args = append(args, &keys[at].Stamp)
	}
	for at := range h.shards.All() {
		if rd.observe != nil {
			args = append(args, &keys[at].Position)
		}
	}
	next, size := len(args)-1, 0
	for _, r := range group {
		size += keys[rd.always].entriesSize(r.ids)
	}
	names := newNames(rows, size)
	for _, r := range group {
		for i, id := range r.ids {
			args = append(args, names.entry(keys[r.home(i)], id))
		}
	}

	if rd.observe != nil {
		h.sent = Now()
	}
	err := rd.try(context.Background(), func(ctx context.Context, client *redis.Client) error { // the group outlives any one caller's patience
		cmd := redis.NewSliceCmd(ctx, args...)
		err := client.Process(ctx, cmd)
		h.values = cmd.Val()
		return err
	})
	if err == nil && len(h.values) != len(args)-1 {
		err = fault.Unavailablef("Redis gave %d values for %d keys", len(h.values), len(args)-1)
	}
	for _, r := range group {
		if r.err = err; err == nil {
			r.heads, r.values = h, h.values[next:next+len(r.ids)]
			next += len(r.ids)
		}
	}
	return err
}
