package cache

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Shards is a namespace's connections, one for each shard.
type Shards struct {
	*shard.Lazy[Conn]
	// On a Cluster each shard has a reader. Otherwise the first reads for all.
	readers *shard.Lazy[reader]
	cluster bool
}

// Settings are what the connections of a namespace share.
type Settings struct {
	Options   *redis.UniversalOptions
	Namespace string
	// TTL is about how long entries live, and Timeout bounds a wait for a slot to finish migrating.
	TTL, Timeout time.Duration
	Greet        Greeting
	// Observe, if set, is shown what each Read finds.
	Observe func(shard.ID, Sighting)
}

// DialShards prepares connections, which are made as they are needed.
func DialShards(settings Settings) Shards {
	conns := shard.NewLazy(func(at shard.ID) *Conn { return dial(settings, at) })
	keysOf := func(at shard.ID) *Keys { return conns.Of(at).Keys }
	return Shards{conns, shard.NewLazy(func(at shard.ID) *reader {
		return (&reader{keysOf: keysOf, always: at, try: conns.Of(at).Try, observe: settings.Observe}).start()
	}), IsCluster(settings.Options)}
}

// Close fails the requests in flight and ends the connections.
func (s Shards) Close() {
	s.Lazy.Close(func(conn *Conn) { _ = conn.Close() }) // it fails only on broken connections
	s.readers.Close(func(r *reader) { r.groups.Close() })
}

// Read returns entries in any shards. A miss has no version. If it finds none missing, they all were so
// at one instant, provided that the caller had seen the versions of those after the first fresh ones before.
func (s Shards) Read(ctx context.Context, epoch wire.Epoch, m *shard.Map, ids []schema.RowID, fresh int) ([]wire.Entry, error) {
	r := &read{ids: ids, shards: 1}
	var first shard.Set
	if m.Shards != 1 && len(ids) > 0 {
		r.homes, r.shards = make([]shard.ID, len(ids)), 0
		for i, id := range ids {
			r.homes[i] = m.Of(id)
			if r.shards |= r.homes[i].Set(); i < fresh {
				first = r.shards
			}
		}
	}
	switch {
	case !s.cluster:
		return s.readers.Of(0).read(ctx, epoch, r)
	case r.shards.Len() == 1:
		return s.readers.Of(r.shards.Lowest()).read(ctx, epoch, r)
	}
	return s.readTwice(ctx, epoch, m.Split(ids), len(ids), first)
}

// readTwice is for a Cluster, where no command spans shards. It reads the shards that have fresh entries, and
// then whatever one command did not cover, to show that nothing has changed. An entry that has is a miss.
func (s Shards) readTwice(ctx context.Context, epoch wire.Epoch, split shard.Split, n int, first shard.Set) ([]wire.Entry, error) {
	entries, all := make([]wire.Entry, n), split.Shards
	pass := func(shards, again shard.Set) error {
		return shards.Each(func(at shard.ID) error {
			found, err := s.readers.Of(at).read(ctx, epoch, &read{ids: split.IDs[at], shards: at.Set()})
			for i, e := range found {
				if entry := &entries[split.Places[at][i]]; !again.Has(at) {
					*entry = e
				} else if entry.Version != e.Version {
					*entry = wire.Entry{}
				}
			}
			return err
		})
	}
	if err := pass(first, 0); err != nil {
		return nil, err
	}
	if first.Len() == 1 {
		all &^= first
	}
	return entries, pass(all, first)
}
