package bgt

import (
	"context"
	_ "embed"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

var (
	//go:embed claim.lua
	claimLua string
	//go:embed trim.lua
	trimLua string

	claimScript = cache.NewScript(claimLua)
	trimScript  = cache.NewScript(trimLua)
)

// Redis serves nobody else during one command, so reading and trimming go in pieces.
const (
	pageBytes     = 512 << 10
	maxPageGroups = 256
	trimRows      = 1000
	// maxGroupSessions is far more than a commit groups, and bounds what a damaged count can cost.
	maxGroupSessions = 1 << 16
)

// A queue is one shard's buffered sessions in Redis.
type queue struct {
	*Applier
	redis *cache.Conn
	at    shard.ID
}

func (a *Applier) queue(at shard.ID) queue { return queue{a, a.Redis.Of(at), at} }

// An action is what claim does about the queue's ownership.
type action string

const (
	look   action = "look"
	hold   action = "hold"
	ask    action = "ask"
	seize  action = "seize"
	resign action = "resign"
)

// An extent is the queue at one instant: it holds the sessions after trimmed, up to tail.
type extent struct {
	tail, trimmed wire.Seq
	// theirs is how much longer it has to be left to another process.
	theirs time.Duration
	// speculative says that another process owns it, even if that has gone quiet.
	speculative bool
	// rejected is the last rejection that Redis has acted on.
	rejected backend.Tally
	cleansed string // see epoch.Cleansings
}

func (q queue) claim(ctx context.Context, epoch wire.Epoch, what action) (extent, error) {
	others, spare := q.holdings.besides(q.at)
	r, err := q.redis.Run(ctx, claimScript, epoch, nil, q.name, q.LeaseTTL.Milliseconds(), q.config.Takeover.Milliseconds(), string(what), others, spare)
	if err != nil {
		return extent{}, err
	}
	e := extent{r.Seq(), r.Seq(), time.Duration(r.Int()) * time.Millisecond, r.Int() == 1, backend.Tally(r.Int()), r.Text()}
	q.holdings.note(q.at, r.Int() == 1, what == ask || what == seize, q.LeaseTTL)
	q.Tables.Notice(q.at, r.Text())
	return e, nil
}

// A group is an entry of the queue: the sessions after one number, up to another.
type group struct {
	after, last wire.Seq
	records     string

	// If it is part of a session across shards: that one's token, the shard of each of its steps,
	// and the part's state.
	token, order string
	part         wire.Part
}

// read returns consecutive groups, from the one that has the session after a given one. It stops
// once it has reached through or read some bytes. It returns none if that first group is no longer there.
func (q queue) read(ctx context.Context, epoch wire.Epoch, after, through wire.Seq, bytes int) ([]group, error) {
	var groups []group
	for size, count := 0, 8; after < through && size < bytes; {
		page, err := q.page(ctx, epoch, after, count)
		if err != nil {
			return nil, err
		}
		if len(page) > 0 && len(groups) == 0 {
			after = min(after, page[0].after)
		}
		if len(page) == 0 || page[0].after != after || page[0].last == after {
			break
		}
		pageSize := 1
		for _, g := range page {
			if g.after != after || g.last == after || after >= through {
				break
			}
			groups, after, pageSize = append(groups, g), g.last, pageSize+len(g.records)
		}
		size += pageSize
		count = max(1, min(count*pageBytes/pageSize, 4*count, maxPageGroups))
	}
	return groups, q.readParts(ctx, epoch, groups)
}

// explainGap handles a session that is missing from the queue. Either another process
// has just applied it, or Redis has lost part of the shard.
func (q queue) explainGap(ctx context.Context, epoch wire.Epoch, after wire.Seq) error {
	e, err := q.claim(ctx, epoch, look)
	if err == nil && e.trimmed <= after {
		err = fault.ErrEpoch
	}
	return err
}

// inEpoch runs plain commands, which keeps their bytes out of Lua. It fails unless the shard is still
// in the epoch afterwards, so that what they read is of it.
func (q queue) inEpoch(ctx context.Context, epoch wire.Epoch, add func(context.Context, redis.Pipeliner)) error {
	var stamp *redis.SliceCmd
	err := q.redis.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		pipe := client.Pipeline()
		add(ctx, pipe)
		stamp = pipe.MGet(ctx, q.redis.Keys.Stamp)
		_, err := pipe.Exec(ctx)
		return err
	})
	if err != nil {
		return err
	} else if text, _ := stamp.Val()[0].(string); wire.Stamp(text).Epoch() != epoch {
		return fault.ErrEpoch
	}
	return nil
}

func (q queue) page(ctx context.Context, epoch wire.Epoch, after wire.Seq, count int) ([]group, error) {
	var entries *redis.XMessageSliceCmd
	err := q.inEpoch(ctx, epoch, func(ctx context.Context, pipe redis.Pipeliner) {
		entries = pipe.XRangeN(ctx, q.redis.Keys.Queue, strconv.FormatInt(int64(after+1), 10), "+", int64(count))
	})
	if err != nil {
		return nil, err
	}
	groups := make([]group, len(entries.Val()))
	for i, entry := range entries.Val() { // as queue.lua lays them out; a bad number shows as a gap
		sessions, _ := entry.Values["n"].(string)
		n, _ := strconv.ParseInt(sessions, 10, 64)
		last, _ := strconv.ParseInt(strings.TrimSuffix(entry.ID, "-0"), 10, 64)
		records, _ := entry.Values["r"].(string)
		if n < 1 || n > maxGroupSessions {
			n = 0
		}
		token, _ := entry.Values["x"].(string)
		order, _ := entry.Values["o"].(string)
		groups[i] = group{after: wire.Seq(last - n), last: wire.Seq(last), records: records, token: token, order: order}
	}
	return groups, nil
}

// readParts reads the states of the groups that are parts.
func (q queue) readParts(ctx context.Context, epoch wire.Epoch, groups []group) error {
	for some := range slices.Chunk(groups, trimRows) {
		tokens := tokensOf(some)
		if len(tokens) == 0 {
			continue
		}
		var found *redis.SliceCmd
		err := q.inEpoch(ctx, epoch, func(ctx context.Context, pipe redis.Pipeliner) {
			found = pipe.HMGet(ctx, q.redis.Keys.Parts, tokens...)
		})
		if err != nil {
			return err
		}
		states := found.Val()
		for i := range some {
			if some[i].token != "" && len(states) > 0 {
				state, _ := states[0].(string)
				some[i].part, states = wire.DecodePart(state), states[1:]
			}
		}
	}
	return nil
}

func tokensOf(groups []group) (tokens []string) {
	for i := range groups {
		if groups[i].token != "" {
			tokens = append(tokens, groups[i].token)
		}
	}
	return tokens
}
