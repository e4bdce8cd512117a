package commit

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A lane sends one group at a time, and numbers them. Redis keeps the outcomes of its
// last group, so a group whose reply is lost can simply be sent again.
type lane struct {
	*Env
	redis *cache.Conn
	at    shard.ID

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
	now, layout := l.Epochs.Current(), int64(0)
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
	v, err := l.commit(now, layout)
	if redis.HasErrorPrefix(err, "CADSLANE") { // it was idle for so long that Redis forgot it
		l.epoch = 0
		v, err = l.commit(now, layout)
	}
	acknowledged := false
	for i, unit := range l.units.list {
		for _, r := range unit.requests {
			if r.err = err; err == nil {
				r.outcome, r.last, r.receipt = Outcome(v.outcomes[i]), v.last, v.receipt
				acknowledged = acknowledged || r.outcome == OK && !r.awaits
			}
		}
	}
	if acknowledged {
		l.Epochs.Acknowledged(now, l.at, v.last)
	}
	if u, ok := errors.AsType[unknownError](err); ok {
		return u.cause
	}
	return err
}

// verdicts is Redis's answer to a group.
type verdicts struct {
	last     wire.Position
	outcomes string // one for each unit
	receipt
}

func (l *lane) commit(e wire.Epoch, layout int64) (v verdicts, err error) {
	ctx := context.Background() // the group outlives any one caller's patience
	if l.epoch != e {
		if err := l.open(ctx, e); err != nil {
			return v, err
		}
	}
	limits := l.Limits.OfShard(e)
	for halt := l.haltWait(); ; {
		l.sent++
		args := append(make([]any, 0, 9), l.plan.text, l.plan.records, l.redis.TTL(), layout, l.name, l.sent, limits.Bytes, limits.Age.Milliseconds())
		if l.remembers() {
			args, v.sent = append(args, l.Copies.Holding(l.plan.rows)), cache.Now()
		}
		reply, err := l.redis.Run(ctx, bufferScript, e, l.plan.rows, args...)
		if errors.Is(err, cache.ErrMaybeRan) {
			return v, unknownError{err}
		} else if err != nil {
			return v, err
		}
		switch v.last, v.outcomes = (wire.Position{Seq: reply.Seq(), Mark: reply.Mark()}), reply.Text(); {
		case v.outcomes == string(halted):
			if err := l.outwaitHalt(ctx, &halt); err != nil {
				return v, err
			}
		case len(v.outcomes) != len(l.units.list):
			return v, unknownError{wire.ErrDamaged}
		default:
			v.version = wire.Version(reply.Text())
			v.heard = l.Copies.Committed(l.at, v.sent, reply.Text())
			return v, nil
		}
	}
}

// haltWait begins a commit's wait for a halt to end.
func (env *Env) haltWait() backoff.Backoff {
	return backoff.Backoff{Min: time.Millisecond, Max: 20 * time.Millisecond, Limit: env.Timeout}
}

func (env *Env) outwaitHalt(ctx context.Context, halt *backoff.Backoff) error {
	if halt.Spent() {
		return fault.Unavailablef("commits were still halted, for a rejection or a change of shards, after Timeout (%v)", env.Timeout)
	}
	return halt.Wait(ctx)
}
