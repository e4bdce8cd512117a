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
	// receipt is that of the last group.
	receipt receipt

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
	last, outcomes, err := l.commit(now, layout)
	if redis.HasErrorPrefix(err, "CADSLANE") { // it was idle for so long that Redis forgot it
		l.epoch = 0
		last, outcomes, err = l.commit(now, layout)
	}
	acknowledged := false
	for i, unit := range l.units.list {
		for _, r := range unit.requests {
			if r.err = err; err == nil {
				r.outcome, r.last, r.receipt = Outcome(outcomes[i]), last, l.receipt
				acknowledged = acknowledged || r.outcome == OK && !r.awaits
			}
		}
	}
	if acknowledged {
		l.Epochs.Acknowledged(now, l.at, last)
	}
	if u, ok := errors.AsType[unknownError](err); ok {
		return u.cause
	}
	return err
}

func (l *lane) commit(e wire.Epoch, layout int64) (last wire.Position, outcomes string, err error) {
	ctx := context.Background() // the group outlives any one caller's patience
	if l.epoch != e {
		if err := l.open(ctx, e); err != nil {
			return last, "", err
		}
	}
	limits := l.Limits.OfShard(e)
	for halt := (haltWait{limit: l.Timeout}); ; {
		l.sent++
		args := append(make([]any, 0, 9), l.plan.text, l.plan.records, l.redis.TTL(), layout, l.name, l.sent, limits.Bytes, limits.Age.Milliseconds())
		if l.remembers() {
			args = append(args, l.Copies.Holding(l.plan.rows))
		}
		sent := cache.Now()
		reply, err := l.redis.Run(ctx, bufferScript, e, l.plan.rows, args...)
		if errors.Is(err, cache.ErrMaybeRan) {
			return last, "", unknownError{err}
		} else if err != nil {
			return last, "", err
		}
		switch last, outcomes = (wire.Position{Seq: reply.Seq(), Mark: reply.Mark()}), reply.Text(); {
		case outcomes == string(halted):
			if err := halt.wait(ctx); err != nil {
				return last, "", err
			}
		case len(outcomes) != len(l.units.list):
			return last, "", unknownError{wire.ErrDamaged}
		default:
			l.receipt = receipt{sent, wire.Version(reply.Text()), l.Copies.Committed(l.at, sent, reply.Text())}
			return last, outcomes, nil
		}
	}
}

// A haltWait is a commit's wait for a halt to end.
type haltWait struct {
	limit  time.Duration
	giveUp time.Time
	poll   backoff.Backoff
}

func (h *haltWait) wait(ctx context.Context) error {
	if h.giveUp.IsZero() {
		h.giveUp, h.poll = time.Now().Add(h.limit), backoff.Backoff{Min: time.Millisecond, Max: 20 * time.Millisecond}
	} else if time.Now().After(h.giveUp) {
		return fault.Unavailablef("commits were still halted, for a rejection or a change of shards, after Timeout (%v)", h.limit)
	}
	return h.poll.Wait(ctx)
}
