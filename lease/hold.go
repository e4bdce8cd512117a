package lease

import (
	"context"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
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
	Grant int64

	m     *Manager
	epoch wire.Epoch
	age   int64
	rows  map[schema.RowID]bool
}

// acquire waits in line for X leases on all the rows.
func (m *Manager) acquire(ctx context.Context, epoch wire.Epoch, age int64, rows []schema.RowID) (*Hold, error) {
	h := &Hold{Owner: cache.NewToken(), m: m, epoch: epoch, age: age, rows: make(map[schema.RowID]bool, len(rows))}
	poll := backoff.Backoff{Min: minPoll, Max: maxPoll}
	for {
		granted, err := h.request(ctx, rows)
		if granted {
			return h, nil
		}
		if err == nil {
			err = poll.Wait(ctx)
		}
		if err != nil {
			m.Release(ctx, epoch, h.Owner, AnyGrant, nil)
			return nil, err
		}
	}
}

// Extend adds rows to the hold without waiting, as waiting could deadlock. It
// reports false if they are taken or the hold has been lost.
func (h *Hold) Extend(ctx context.Context, rows []schema.RowID) (bool, error) {
	var more []schema.RowID
	for _, row := range rows {
		if !h.rows[row] {
			more = append(more, row)
		}
	}
	if len(more) == 0 {
		return true, nil
	}
	return h.request(ctx, more)
}

// Unbroken reports whether the leases have been held without a gap until now.
func (h *Hold) Unbroken(ctx context.Context) (bool, error) { return h.request(ctx, nil) }

func (h *Hold) request(ctx context.Context, rows []schema.RowID) (granted bool, err error) {
	m := h.m
	reply, err := m.redis.Run(ctx, acquireScript, h.epoch, rows, h.Owner, h.age, h.Grant, m.TTL(), min(m.ttl, lineTime).Milliseconds())
	if err != nil {
		return false, err
	}
	grant := reply.Int()
	if h.age = reply.Int(); grant <= 0 {
		return false, m.Revoke(ctx, h.epoch, reply.Text())
	}
	h.Grant = grant
	for _, row := range rows {
		h.rows[row] = true
	}
	return true, nil
}
