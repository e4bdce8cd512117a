package commit

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// A session across shards commits in two round trips. First each shard validates its part, queues it
// and holds its rows. The session is committed the moment that the last one has: there is no record
// to write, and whoever finds a part overdue can tell by asking the others. Then each is told.
// One that is Ordered takes a third in between; see seal.

// maxLate bounds how often a session follows the rounds before it counts as having lost.
const maxLate = 4

// joints commits a client's sessions across shards.
type joints struct {
	*Env
	round atomic.Int64 // the latest that any shard has shown
}

// A joint is one attempt at such a session.
type joint struct {
	*Env
	epoch   wire.Epoch
	token   string
	round   int64
	shards  shard.Set
	records shard.Set // those in which it writes to per-record tables
	began   time.Time
	parts   []jointPart // by shard
}

type jointPart struct {
	wire.Part
	finisher finisher
	outcome  Outcome
	err      error
	// doubtful says that a copy of the request may have run unanswered, or still may.
	doubtful bool
}

// commit commits a session and holds it to its level. Any error but ErrOutcomeUnknown means that
// it did not commit.
func (js *joints) commit(ctx context.Context, s *Session, shards shard.Set, level cache.Level) (Outcome, error) {
	parts, order := s.split(shards)
	var records shard.Set
	for at := range shards.All() {
		if parts[at].writesRecords() {
			records |= at.Set()
		}
	}
	if s.Hold != nil { // a part that is taken uses its leases up, so it must not be late elsewhere
		err := shards.Each(func(at shard.ID) error {
			seen, err := js.glance(ctx, s.Epoch, at, "")
			js.follow(seen.round)
			return err
		})
		if err != nil {
			return 0, err
		}
	}
	halt := js.haltWait()
	for lates := 0; ; {
		j := &joint{js.Env, s.Epoch, cache.NewToken(), js.round.Load(), shards, records, time.Now(), make([]jointPart, len(parts))}
		_ = shards.Each(func(at shard.ID) error { // each part keeps its error
			js.prepare(ctx, j, parts[at], order, level)
			return nil
		})
		failpoint.Hit(failpoint.AfterParts)
		committed, err := j.decide(ctx)
		if err != nil {
			return 0, unknownError{err}
		} else if committed {
			return OK, j.complete(ctx, s.Ordered, level)
		}
		_ = j.finish(ctx, false, false) // a part that is left expires

		outcome, err := j.refusal()
		switch {
		case err != nil, outcome != late && outcome != halted:
			return outcome, err
		case outcome == halted:
			err = js.outwaitHalt(ctx, &halt)
		case lates == maxLate:
			return Busy, nil
		default:
			lates++
		}
		if err != nil {
			return 0, err
		}
	}
}

func (js *joints) follow(round int64) {
	for seen := js.round.Load(); seen < round && !js.round.CompareAndSwap(seen, round); {
		seen = js.round.Load()
	}
}

func (js *joints) prepare(ctx context.Context, j *joint, s Session, order []byte, level cache.Level) {
	conn, part, p, limits := js.Redis.Of(s.at), &j.parts[s.at], planOf(s), js.Limits.OfShard(j.epoch)
	if part.finisher = newFinisher(s, level); s.at != j.shards.Lowest() {
		order = []byte{}
	}
	call := cache.Call{Rows: p.rows, Args: []any{
		j.epoch.String(), p.text, p.records, 0, s.Layout, j.token, js.Leases.TTL(), lease.NoTicket,
		j.round, strconv.FormatUint(uint64(j.shards), 16), order, part.finisher.encode(), limits.Bytes, limits.Age.Milliseconds(),
	}}
	failpoint.Hit(failpoint.BeforePart)
	var reply *cache.Reply
	if reply, part.doubtful, part.err = conn.RunNoting(ctx, joinScript, call); part.err != nil {
		return
	}
	outcome := reply.Text()
	js.follow(reply.Int())
	if part.Part = wire.DecodePart(reply.Text()); outcome == "" || Outcome(outcome[0]) == OK && part.State == wire.NoPart {
		part.err, part.doubtful = fault.Unavailablef("%w", wire.ErrDamaged), true
	} else {
		part.outcome = Outcome(outcome[0])
	}
}

// decide reports whether the session is committed.
func (j *joint) decide(ctx context.Context) (bool, error) {
	var doubtful shard.Set
	for at := range j.shards.All() {
		switch p := &j.parts[at]; {
		case p.outcome == OK:
		case p.doubtful:
			doubtful |= at.Set()
		default:
			return false, nil
		}
	}
	if doubtful == 0 {
		return true, nil
	}
	ctx, cancel := j.lingering(ctx)
	defer cancel()
	committed, err := j.inquire(ctx, doubtful)
	if err == nil && !committed && time.Since(j.began) > epoch.LaneLife/2 {
		err = errors.New("the client stalled for so long that Redis may have forgotten the session")
	}
	return committed, err
}

// refusal returns why an attempt did not commit.
func (j *joint) refusal() (outcome Outcome, err error) {
	for at := range j.shards.All() {
		p := &j.parts[at]
		if p.err != nil && (err == nil || errors.Is(p.err, fault.ErrEpoch)) {
			err = p.err
		} else if p.outcome.rank() > outcome.rank() {
			outcome = p.outcome
		}
	}
	if err == nil && outcome == 0 {
		outcome = Busy // it took so long that another client aborted it
	}
	return outcome, err
}

// complete makes a committed session durable, and then visible, so that nothing builds on it that
// could outlast it.
func (j *joint) complete(ctx context.Context, ordered bool, level cache.Level) error {
	err := j.awaitParts(ctx, level)
	if err != nil && ctx.Err() != nil { // others are waiting, even if the caller is not
		cleanup, cancel := j.Leases.Cleanup(ctx)
		defer cancel()
		err = j.awaitParts(cleanup, level)
	}
	if err != nil {
		return unknownError{err} // it stays hidden until Resolve
	}
	// Others would finish what is left. But until then its per-record writes are not buffered, and
	// the caller's next session might be taken to overlap it.
	if ordered {
		err = j.seal(ctx)
	}
	if err == nil {
		err = j.finish(ctx, true, false)
	}
	if err == nil {
		err = j.completeRecords(ctx, j.epoch, level)
	} else if errors.Is(err, fault.ErrEpoch) { // nobody joins a later one until the session is finished
		err = j.Epochs.Do(ctx, func(e wire.Epoch) error {
			if e <= j.epoch {
				return fault.ErrEpoch
			}
			return j.completeRecords(ctx, e, level)
		})
	}
	if err != nil {
		return unknownError{err}
	}
	for at := range j.shards.All() {
		j.Epochs.Acknowledged(j.epoch, at, wire.Position{Seq: j.parts[at].Seq})
	}
	return nil
}

func (j *joint) awaitParts(ctx context.Context, level cache.Level) error {
	if level == (cache.Level{}) {
		return nil
	}
	return j.shards.Each(func(at shard.ID) error { return j.await(ctx, j.epoch, at, level) })
}
