package commit

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A group ends at about a megabyte. Each step weighs at least stepWeight, which
// keeps a group's sessions within what Lua can unpack.
const (
	maxGroupWeight = 1 << 20
	stepWeight     = 2 << 10
)

var (
	//go:embed arithmetic.lua
	arithmeticLua string
	//go:embed rows.lua
	rowsLua string
	//go:embed buffer.lua
	bufferLua string
	//go:embed lane.lua
	laneLua string

	bufferScript = lease.NewScript(arithmeticLua, rowsLua, bufferLua)
	laneScript   = cache.NewScript(laneLua)
)

// A Buffer commits sessions to the queue. It sends its groups down one lane, whose
// last outcomes Redis keeps, so a group whose reply is lost can simply be sent again.
type Buffer struct {
	redis  *cache.Conn
	epochs *epoch.Keeper
	groups *cache.Grouper[*request]

	// Only the grouper's goroutine uses these.
	lane      string
	laneEpoch wire.Epoch
	sent      int64
	rows      rowSet
}

type request struct {
	Session
	record  []byte
	outcome Outcome
	err     error
}

// NewBuffer starts a buffer.
func NewBuffer(conn *cache.Conn, epochs *epoch.Keeper) *Buffer {
	b := &Buffer{redis: conn, epochs: epochs}
	b.groups = cache.NewGrouper(maxGroupWeight, b.send)
	return b
}

// Open opens the lane ahead of the first commit, which then takes one round trip.
func (b *Buffer) Open(ctx context.Context, e wire.Epoch) error {
	reply, err := b.redis.Run(ctx, laneScript, e, nil, "")
	if err == nil {
		b.lane, b.laneEpoch, b.sent = reply.Text(), e, 0
	}
	return err
}

// Commit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (b *Buffer) Commit(ctx context.Context, s Session) (Outcome, error) {
	r := &request{Session: s, record: s.record()}
	if err := b.groups.Do(ctx, r, len(r.record)+stepWeight*len(s.Steps)); errors.Is(err, cache.ErrMaybeRan) {
		return 0, fmt.Errorf("%w: %w while the commit was in flight", fault.ErrOutcomeUnknown, ctx.Err())
	} else if err != nil {
		return 0, err
	}
	return r.outcome, r.err
}

func (b *Buffer) send(group []*request) {
	now := b.epochs.Current()
	current := make([]*request, 0, len(group))
	for _, r := range group {
		if r.Epoch == now {
			current = append(current, r)
		} else {
			r.err = fault.ErrEpoch
		}
	}
	if len(current) == 0 {
		return
	}
	outcomes, err := b.sendGroup(now, current)
	if redis.HasErrorPrefix(err, "CADSLANE") { // it was idle for so long that Redis forgot it
		b.laneEpoch = 0
		outcomes, err = b.sendGroup(now, current)
	}
	for i, r := range current {
		if r.err = err; err == nil {
			r.outcome = Outcome(outcomes[i])
		}
	}
}

func (b *Buffer) sendGroup(e wire.Epoch, group []*request) (outcomes string, err error) {
	ctx := context.Background() // the group outlives any one caller's patience
	if b.laneEpoch != e {
		if err := b.Open(ctx, e); err != nil {
			return "", err
		}
	}
	b.sent++
	b.rows.reset()
	args := append(make([]any, 0, 4+2*len(group)), e.String(), b.lane, b.sent, b.redis.TTL())
	plans := make([]byte, 0, 32*len(group))
	for _, r := range group {
		from := len(plans)
		plans = r.appendPlan(plans, &b.rows)
		args = append(args, plans[from:], r.record)
	}

	reply, err := b.redis.RunOn(ctx, bufferScript, b.redis.Keys.ForScript(b.rows.rows), args...)
	if errors.Is(err, cache.ErrMaybeRan) {
		// The cause is kept as text only: it must not read as "not committed".
		return "", fmt.Errorf("%w: %s", fault.ErrOutcomeUnknown, err.Error())
	} else if err != nil {
		return "", err
	}
	tail := reply.Seq()
	if outcomes = reply.Text(); len(outcomes) != len(group) {
		return "", fmt.Errorf("%w: %w", fault.ErrOutcomeUnknown, wire.ErrDamaged)
	}
	if strings.IndexByte(outcomes, byte(OK)) >= 0 {
		b.epochs.Acknowledged(e, tail)
	}
	return outcomes, nil
}

// Close fails the sessions that are waiting, and closes the lane if ctx allows.
func (b *Buffer) Close(ctx context.Context) {
	b.groups.Close()
	if b.lane != "" {
		_, _ = b.redis.Run(ctx, laneScript, b.laneEpoch, nil, b.lane) // an unused lane expires anyway
	}
}
