package bgt

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A session that the store refuses is rejected in three steps.
//
//  1. One transaction moves it to the rejected table, moves the fence past it, and notes it in the
//     fence's row. From then on no batch passes that does not know of it.
//  2. Whoever meets that note finds the pending sessions that depend on it. One script condemns
//     them and drops the entries that they touched, provided that no session has come since.
//  3. Batches move the condemned to the rejected table as the fence reaches them.

var (
	//go:embed recall.lua
	recallLua string
	//go:embed halt.lua
	haltLua string
	//go:embed condemn.lua
	condemnLua string

	haltScript    = cache.NewScript(haltLua)
	condemnScript = lease.NewScript(recallLua, condemnLua)
)

const (
	// maxRejected bounds the rejected table. Past it, a refused write holds up the later ones.
	maxRejected = 100_000
	maxReason   = 2000
	// haltFor bounds how long commits wait for step 2 to read the last of the queue.
	haltFor = 250 * time.Millisecond
)

func (a *Applier) newRejection(ctx context.Context, id backend.RejectionID, record string, refusal error) (backend.Rejection, error) {
	n, err := a.Store.CountRejections(ctx)
	if err == nil && n >= maxRejected {
		err = fmt.Errorf("%d rejected writes are waiting to be retried or discarded, so no more are taken; the next: %s", n, refusal.Error())
	}
	reason := refusal.Error()
	reason = strings.ReplaceAll(strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "?"), "\x00", "?")
	return backend.Rejection{ID: id, Time: time.Now(), Reason: reason, Record: record}, err
}

// reject takes the first two steps.
func (a *Applier) reject(ctx context.Context, b *batch, advance backend.Advance, s wire.Session, refusal error) error {
	rejection, err := a.newRejection(ctx, backend.SessionID(s.Seq), s.Record, refusal)
	if err != nil {
		return err
	}
	advance.Rejects, advance.Rejections = true, []backend.Rejection{rejection}
	if err := a.Store.Apply(ctx, advance, nil); err != nil {
		return fault.Unclassified(err, backend.ErrRefused)
	}
	defer a.OnRejected(rejection, 0)
	failpoint.Hit(failpoint.AfterReject)
	return a.quarantine(ctx, b, s.Seq)
}

// writeSparing is Write, with the third step for the sessions that are condemned.
func (a *Applier) writeSparing(ctx context.Context, b *batch, advance backend.Advance, sessions []wire.Session) error {
	if len(b.condemned) > 0 {
		sessions = slices.DeleteFunc(slices.Clone(sessions), func(s wire.Session) bool {
			cause, condemned := b.condemned[s.Seq]
			if condemned {
				advance.Rejections = append(advance.Rejections, backend.Rejection{
					ID: backend.SessionID(s.Seq), Cause: backend.SessionID(cause), Time: time.Now(), Record: s.Record,
					Reason: "it depends on what " + string(backend.SessionID(cause)) + " wrote",
				})
			}
			return condemned
		})
	}
	err := Write(ctx, a.Store, a.Tables, advance, sessions)
	if len(sessions) == 0 {
		err = fault.Unclassified(err, backend.ErrRefused)
	}
	for i := 0; i < len(advance.Rejections) && err == nil; i++ {
		a.OnRejected(advance.Rejections[i], 0)
	}
	return err
}

// quarantine takes the second step for the rejections up to one, unless that has been done, and
// brings a batch up to date.
func (a *Applier) quarantine(ctx context.Context, b *batch, last wire.Seq) error {
	e, err := a.queue.claim(ctx, b.epoch, look)
	if err == nil && e.rejected < last {
		if err = a.condemn(ctx, b.epoch, e, last); err == nil {
			e, err = a.queue.claim(ctx, b.epoch, look)
		}
	}
	if err != nil {
		return err
	} else if e.rejected < last {
		return a.Epochs.End(ctx, b.epoch)
	}
	b.rejected = e.rejected
	b.condemned, err = a.queue.condemned(ctx, e, b.groups[0].after, b.last)
	return err
}

func (a *Applier) condemn(ctx context.Context, epoch wire.Epoch, e extent, last wire.Seq) error {
	t, err := a.newTaint(ctx, e, last)
	for after, halted := e.trimmed, false; err == nil; {
		for after < e.tail {
			groups, err := a.queue.read(ctx, epoch, after, min(e.tail, after+wire.Seq(a.config.BatchSize)))
			if err != nil || len(groups) == 0 { // the queue is trimmed that far only once this is done
				return err
			}
			t.follow(decode(groups))
			after = groups[len(groups)-1].last
		}
		var reply *cache.Reply
		if halted {
			if reply, err = a.Redis.Run(ctx, condemnScript, epoch, t.touched(), append([]any{int64(last), int64(after)}, t.verdicts...)...); err != nil {
				return err
			} else if reply.Int() == 1 && t.blind {
				return a.Epochs.End(ctx, epoch) // which drops every entry
			} else if e, err = a.queue.claim(ctx, epoch, look); e.rejected >= last {
				return err
			}
		}
		if reply, err = a.Redis.Run(ctx, haltScript, epoch, nil, haltFor.Milliseconds()); err == nil {
			e.tail, halted = reply.Seq(), true
		}
	}
	return err
}

// newTaint begins with the store's rejections that Redis has not acted on. That is only the last,
// unless Redis has gone back in time.
func (a *Applier) newTaint(ctx context.Context, e extent, last wire.Seq) (*taint, error) {
	earlier, err := a.queue.condemned(ctx, e, e.trimmed, e.condemned)
	t := &taint{refused: map[wire.Seq]bool{last: true}, earlier: earlier}
	for after, more := backend.SessionID(max(e.rejected, e.trimmed)), true; more && err == nil; {
		var page []backend.Rejection
		page, err = a.Store.Rejections(ctx, after, backend.MaxLoad)
		for _, r := range page {
			if after = r.ID; r.Cause == "" && r.ID.Seq() <= last {
				t.refused[r.ID.Seq()] = true
			}
		}
		more = len(page) == backend.MaxLoad
	}
	return t, err
}

// condemned returns those of the sessions in a range that are, each with the rejected one that it
// depends on.
func (q *queue) condemned(ctx context.Context, e extent, after, last wire.Seq) (map[wire.Seq]wire.Seq, error) {
	if e.condemned <= after {
		return nil, nil
	}
	var members []string
	err := q.redis.Try(ctx, func(ctx context.Context, client *redis.Client) (err error) {
		members, err = client.ZRangeArgs(ctx, redis.ZRangeArgs{Key: q.redis.Keys.Condemned, Start: int64(after + 1), Stop: int64(last), ByScore: true}).Result()
		return err
	})
	causes := make(map[wire.Seq]wire.Seq, len(members))
	for _, member := range members {
		session, cause, _ := strings.Cut(member, ":")
		seq, _ := strconv.ParseInt(session, 10, 64) // a bad one names no session
		root, _ := strconv.ParseInt(cause, 10, 64)
		causes[wire.Seq(seq)] = wire.Seq(root)
	}
	return causes, err
}
