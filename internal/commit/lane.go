package commit

import (
	"context"
	_ "embed"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
	"github.com/cadsdb/cads/mapping"
)

var (
	//go:embed arithmetic.lua
	arithmeticLua string
	//go:embed rows.lua
	rowsLua string
	//go:embed counter.lua
	counterLua string
	//go:embed records.lua
	recordsLua string
	//go:embed buffer.lua
	bufferLua string
	//go:embed lane.lua
	laneLua string

	bufferScript = lease.NewScript(wire.FieldsLua, bgt.PendingLua, bgt.BufferLua, mapping.MembersLua, arithmeticLua, rowsLua, counterLua, recordsLua, bufferLua)
	laneScript   = cache.NewScript(laneLua)
)

// A lane sends one group at a time, and numbers them. Redis keeps the outcomes of its
// last group, so a group whose reply is lost can simply be sent again.
type lane struct {
	redis  *cache.Conn
	epochs *epoch.Keeper
	limits Limits

	name  string
	epoch wire.Epoch // that the name belongs to
	sent  int64

	// Reused from group to group.
	units units
	plan  plan
}

func (l *lane) open(ctx context.Context, e wire.Epoch) error {
	reply, err := l.redis.Run(ctx, laneScript, e, nil, "")
	if err == nil {
		l.name, l.epoch, l.sent = reply.Text(), e, 0
	}
	return err
}

func (l *lane) close(ctx context.Context) {
	if l.name != "" {
		_, _ = l.redis.Run(ctx, laneScript, l.epoch, nil, l.name) // an unused lane expires anyway
	}
}

func (l *lane) send(group []*request) error {
	defer l.plan.reset()
	defer l.units.reset()
	now, layout := l.epochs.Current(), int64(0)
	for _, r := range group {
		if r.Epoch == now {
			layout = max(layout, r.Layout)
		}
	}
	for _, r := range group {
		switch {
		case r.Epoch != now:
			r.err = fault.ErrEpoch
		case r.Layout != layout:
			r.err = fault.ErrLayout
		default:
			l.units.add(r)
		}
	}
	if len(l.units.list) == 0 {
		return nil
	}
	l.plan.write(l.units.list)
	outcomes, err := l.commit(now, layout)
	if redis.HasErrorPrefix(err, "CADSLANE") { // it was idle for so long that Redis forgot it
		l.epoch = 0
		outcomes, err = l.commit(now, layout)
	}
	for i, unit := range l.units.list {
		for _, r := range unit.requests {
			if r.err = err; err == nil {
				r.outcome = Outcome(outcomes[i])
			}
		}
	}
	if u, ok := errors.AsType[unknownError](err); ok {
		return u.cause
	}
	return err
}

func (l *lane) commit(e wire.Epoch, layout int64) (outcomes string, err error) {
	ctx := context.Background() // the group outlives any one caller's patience
	if l.epoch != e {
		if err := l.open(ctx, e); err != nil {
			return "", err
		}
	}
	l.sent++
	reply, err := l.redis.Run(ctx, bufferScript, e, l.plan.rows, l.plan.text, l.plan.records, l.redis.TTL(), layout,
		l.name, l.sent, l.limits.Bytes, l.limits.Age.Milliseconds())
	if errors.Is(err, cache.ErrMaybeRan) {
		return "", unknownError{err}
	} else if err != nil {
		return "", err
	}
	last := wire.Position{Seq: reply.Seq(), Mark: reply.Mark()}
	if outcomes = reply.Text(); len(outcomes) != len(l.units.list) {
		return "", unknownError{wire.ErrDamaged}
	}
	if last != (wire.Position{}) {
		l.epochs.Acknowledged(e, last)
	}
	return outcomes, nil
}
