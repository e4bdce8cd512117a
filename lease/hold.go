package lease

import (
	"context"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// A session in line asks again this often, and loses its place if it stays away
	// for lineTime.
	minPoll, maxPoll = 200 * time.Microsecond, 4 * time.Millisecond
	lineTime         = 250 * time.Millisecond
)

// A Hold is X leases that a session took before it ran. While it lasts nobody else
// can write its rows, so reads of them stay valid even if their entries are evicted.
type Hold struct {
	Owner string
	// Grants has its grant in each shard, or zero.
	Grants []int64

	m      *Manager
	epoch  wire.Epoch
	places *shard.Map
	age    int64
	asked  shard.Set
	rows   map[schema.RowID]bool
}

// acquire waits in line for X leases on all the rows. It takes the shards in order, so that two
// sessions cannot wait for each other.
func (m *Manager) acquire(ctx context.Context, epoch wire.Epoch, places *shard.Map, age int64, rows []schema.RowID) (*Hold, error) {
	h := &Hold{
		Owner: cache.NewToken(), Grants: make([]int64, places.Shards.Len()),
		m: m, epoch: epoch, places: places, age: age, rows: make(map[schema.RowID]bool, len(rows)),
	}
	split := places.Split(rows)
	for at := range split.Shards.All() {
		poll := backoff.Backoff{Min: minPoll, Max: maxPoll}
		for granted := false; !granted; {
			var err error
			if granted, err = h.request(ctx, at, split.IDs[at]); err == nil && !granted {
				err = poll.Wait(ctx)
			}
			if err != nil {
				h.release(ctx)
				return nil, err
			}
		}
	}
	h.note(rows)
	return h, nil
}

func (h *Hold) note(rows []schema.RowID) {
	for _, row := range rows {
		h.rows[row] = true
	}
}

// Extend adds rows to the hold without waiting, as waiting could deadlock. It
// reports false if they are taken or the hold has been lost.
func (h *Hold) Extend(ctx context.Context, rows []schema.RowID) (bool, error) {
	more := slices.DeleteFunc(slices.Clone(rows), func(row schema.RowID) bool { return h.rows[row] })
	split := h.places.Split(more)
	for at := range split.Shards.All() {
		if granted, err := h.request(ctx, at, split.IDs[at]); !granted {
			return false, err
		}
	}
	h.note(more)
	return true, nil
}

// Unbroken reports whether the leases have been held without a gap until now.
func (h *Hold) Unbroken(ctx context.Context) (bool, error) {
	for at := range h.asked.All() {
		if granted, err := h.request(ctx, at, nil); !granted {
			return false, err
		}
	}
	return true, nil
}

func (h *Hold) request(ctx context.Context, at shard.ID, rows []schema.RowID) (granted bool, err error) {
	m := h.m
	h.asked |= at.Set()
	reply, err := m.redis.Of(at).Run(ctx, acquireScript, h.epoch, rows, h.Owner, h.age, h.Grants[at], m.TTL(), min(m.ttl, lineTime).Milliseconds())
	if err != nil {
		return false, err
	}
	grant := reply.Int()
	if h.age = reply.Int(); grant <= 0 {
		return false, m.Revoke(ctx, h.epoch, at, reply.Text())
	}
	h.Grants[at] = grant
	return true, nil
}

func (h *Hold) release(ctx context.Context) {
	_ = h.asked.Each(func(at shard.ID) error { // it has no error to return
		h.m.Release(ctx, h.epoch, at, h.Owner, AnyGrant, nil)
		return nil
	})
}
