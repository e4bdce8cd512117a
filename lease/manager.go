package lease

import (
	"context"
	_ "embed"
	"fmt"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/linger"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

var (
	// RulesLua lets a script consult the table of leases.
	//
	//go:embed rules.lua
	RulesLua string
	//go:embed acquire.lua
	acquireLua string
	//go:embed release.lua
	releaseLua string

	acquireScript = NewScript(acquireLua)
	releaseScript = NewScript(releaseLua)
)

// NewScript builds a script that can consult the table of leases.
func NewScript(parts ...string) cache.Script {
	return cache.NewScript(append([]string{RulesLua}, parts...)...)
}

// NoTicket is the slot of a golden owner that is part of a session across shards.
const NoTicket = backend.Slots

// A Manager takes and ends the leases of one client.
type Manager struct {
	// Resolve ends the session across shards that an overdue owner is part of.
	Resolve func(ctx context.Context, epoch wire.Epoch, at shard.ID, owner string) error

	redis   cache.Shards
	store   backend.Conn
	ttl     time.Duration
	timeout time.Duration
	turns   turnstile
}

// NewManager returns a manager whose leases last for ttl, and whose sessions give
// up after contending for timeout.
func NewManager(redis cache.Shards, store backend.Conn, ttl, timeout time.Duration) *Manager {
	return &Manager{redis: redis, store: store, ttl: ttl, timeout: timeout}
}

// TTL returns how long a lease lasts, in milliseconds.
func (m *Manager) TTL() int64 { return m.ttl.Milliseconds() }

// AnyGrant is for an owner under whose leases nothing can commit any more.
const AnyGrant = 0

// Release ends an owner's grant, or with AnyGrant whichever it has, and makes its intents
// on the committed rows readable. It runs even if ctx has ended, and leaves a failure to
// expiry.
func (m *Manager) Release(ctx context.Context, epoch wire.Epoch, at shard.ID, owner string, grant int64, committed []schema.RowID) {
	ctx, cancel := m.Cleanup(ctx)
	defer cancel()
	_, _ = m.redis.Of(at).Run(ctx, releaseScript, epoch, committed, owner, grant)
}

// Cleanup returns a context for giving leases up, which is worth waiting for while they last. As
// others are waiting, it outlasts ctx by a second.
func (m *Manager) Cleanup(ctx context.Context) (context.Context, context.CancelFunc) {
	if limit := min(m.ttl, m.timeout); limit > time.Second {
		return linger.Within(ctx, time.Second, limit)
	}
	return context.WithTimeout(context.WithoutCancel(ctx), time.Second)
}

// Revoke ends a golden lease that a script reported as overdue, if it did. The
// owner may be alive and about to commit, so its ticket is revoked first.
func (m *Manager) Revoke(ctx context.Context, epoch wire.Epoch, at shard.ID, overdue string) error {
	if overdue == "" {
		return nil
	}
	owner, ticket := "", backend.Ticket{Epoch: epoch, Shard: at}
	if _, err := fmt.Sscan(overdue, &owner, &ticket.Slot, &ticket.Number); err != nil {
		return fault.Unavailablef("%w: %w", wire.ErrDamaged, err)
	} else if ticket.Slot == NoTicket {
		return m.Resolve(ctx, epoch, at, owner)
	}
	if _, err := m.store.Revoke(ctx, ticket); err != nil {
		return fault.Unavailable(ctx, "the store", err)
	}
	m.Release(ctx, epoch, at, owner, ticket.Number, nil)
	return nil
}
