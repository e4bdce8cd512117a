package cache

import (
	"cmp"
	"context"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Shards is a namespace's connections, one for each shard.
type Shards struct{ *shard.Lazy[Conn] }

// Read is Conn.Read for entries in any shards. If it finds none missing, they all were so at one
// instant, provided that the caller had seen the versions of those after the first fresh ones before.
//
// No command spans shards. So it reads the fresh entries, and then reads whatever that command
// did not cover, to show that nothing has changed. An entry that has is a miss.
func (s Shards) Read(ctx context.Context, epoch wire.Epoch, m *shard.Map, ids []schema.RowID, fresh int) ([]wire.Entry, error) {
	var all, first shard.Set
	for i, id := range ids {
		if all |= m.Of(id).Set(); i < fresh {
			first = all
		}
	}
	if all.Len() <= 1 {
		return s.Of(cmp.Or(all, 1).Lowest()).Read(ctx, epoch, ids)
	}

	split, entries := m.Split(ids), make([]wire.Entry, len(ids))
	read := func(shards, again shard.Set) error {
		return shards.Each(func(at shard.ID) error {
			found, err := s.Of(at).Read(ctx, epoch, split.IDs[at])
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
	if err := read(first, 0); err != nil {
		return nil, err
	}
	if first.Len() == 1 {
		all &^= first
	}
	return entries, read(all, first)
}
