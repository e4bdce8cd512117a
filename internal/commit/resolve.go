package commit

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// inquire asks some shards for their parts, and reports whether all have theirs.
func (j *joint) inquire(ctx context.Context, shards shard.Set) (committed bool, err error) {
	err = shards.Each(func(at shard.ID) error {
		reply, err := j.Redis.Of(at).Run(ctx, inquireScript, j.epoch, nil, j.token, j.round)
		if err != nil {
			return err
		}
		p := &j.parts[at]
		if p.Part, _ = wire.DecodePart(reply.Text()), reply.Int(); p.State == wire.Prepared {
			if p.finisher, err = decodeFinisher(reply.Text()); err != nil {
				return fault.Unavailablef("%w", err)
			}
		}
		return nil
	})
	for at := range shards.All() {
		if state := j.parts[at].State; state != wire.Prepared && state != wire.Committed {
			return false, err
		}
	}
	return err == nil, err
}

// A glimpse is a shard's round, the last epoch that did not keep all its per-record writes, and
// whether it has finished its part of a session.
type glimpse struct {
	round     int64
	shortened wire.Epoch
	finished  bool
}

// glance looks at a shard, and changes nothing.
func (env *Env) glance(ctx context.Context, e wire.Epoch, at shard.ID, token string) (glimpse, error) {
	reply, err := env.Redis.Of(at).Run(ctx, inquireScript, e, nil, token, -1)
	if err != nil {
		return glimpse{}, err
	}
	part, _, _ := wire.DecodePart(reply.Text()), reply.Int(), reply.Text()
	return glimpse{reply.Int(), wire.Stamp(reply.Text()).Epoch(), reply.Int() == 1 || part.State == wire.Committed}, nil
}

// Resolve commits or aborts the session that a shard's part belongs to, if that part is overdue.
func (r *Router) Resolve(ctx context.Context, epoch wire.Epoch, at shard.ID, token string) error {
	reply, err := r.Redis.Of(at).Run(ctx, inquireScript, epoch, nil, token, -1)
	if err != nil {
		return err
	}
	part := wire.DecodePart(reply.Text())
	if part.State != wire.Prepared || reply.Int() == 0 {
		return nil
	}
	shards := part.Shards&epoch.Shards() | at.Set()
	j := &joint{r.Env, epoch, token, part.Round, shards, 0, time.Now(), make([]jointPart, epoch.Shards().Len())}
	committed, err := j.inquire(ctx, shards)
	if committed && part.Epoch == epoch { // a new epoch applies what it inherits before it serves anyone
		err = j.secure(ctx, j.parts[at].finisher.level)
	}
	if committed && err == nil {
		err = j.seal(ctx)
	}
	if err != nil {
		return err
	}
	return j.finish(ctx, committed, true)
}

// secure makes another client's session as durable as it asked to be. If Redis answers and cannot do
// that, it ends the epoch, which leaves the session to the store instead of holding up its queues.
func (j *joint) secure(ctx context.Context, level cache.Level) error {
	if j.begunFinishing() {
		return nil
	}
	err := j.awaitParts(ctx, level)
	if err == nil || ctx.Err() != nil || errors.Is(err, fault.ErrEpoch) {
		return err
	}
	if queued, err := j.inquire(ctx, j.shards); !queued || j.begunFinishing() {
		return err
	}
	return j.Epochs.End(ctx, j.epoch)
}

func (j *joint) begunFinishing() bool {
	return slices.ContainsFunc(j.parts, func(p jointPart) bool { return p.State == wire.Committed })
}
