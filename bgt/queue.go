package bgt

import (
	"context"
	_ "embed"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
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

// A queue is the buffered sessions in Redis.
type queue struct {
	redis            *cache.Conn
	token            string
	ownFor, takeover time.Duration
}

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
	// rejected is the last rejection that Redis has acted on, and condemned the last session for that.
	rejected, condemned wire.Seq
}

func (q *queue) claim(ctx context.Context, epoch wire.Epoch, what action) (extent, error) {
	r, err := q.redis.Run(ctx, claimScript, epoch, nil, q.token, q.ownFor.Milliseconds(), q.takeover.Milliseconds(), string(what))
	if err != nil {
		return extent{}, err
	}
	return extent{r.Seq(), r.Seq(), time.Duration(r.Int()) * time.Millisecond, r.Int() == 1, r.Seq(), r.Seq()}, nil
}

// A group is an entry of the queue: the sessions after one number, up to another.
type group struct {
	after, last wire.Seq
	records     string
}

// read returns consecutive groups, from the one after a given session. It stops once
// it has reached through or filled a batch. It returns none if that first group is no
// longer there.
func (q *queue) read(ctx context.Context, epoch wire.Epoch, after, through wire.Seq) ([]group, error) {
	var groups []group
	for size, count := 0, 8; after < through && size < maxBatchBytes; {
		page, err := q.page(ctx, epoch, after, count)
		if err != nil {
			return nil, err
		}
		if len(page) == 0 || page[0].after != after {
			break
		}
		pageSize := 1
		for _, g := range page {
			if g.after != after || after >= through {
				break
			}
			groups, after, pageSize = append(groups, g), g.last, pageSize+len(g.records)
		}
		size += pageSize
		count = max(1, min(count*pageBytes/pageSize, 4*count, maxPageGroups))
	}
	return groups, nil
}

// page reads some groups with plain commands, which keeps their bytes out of Lua.
func (q *queue) page(ctx context.Context, epoch wire.Epoch, after wire.Seq, count int) ([]group, error) {
	var entries *redis.XMessageSliceCmd
	var stamp *redis.SliceCmd
	err := q.redis.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		pipe := client.Pipeline()
		entries = pipe.XRangeN(ctx, q.redis.Keys.Queue, strconv.FormatInt(int64(after+1), 10), "+", int64(count))
		stamp = pipe.MGet(ctx, q.redis.Keys.Stamp) // still this epoch afterwards, so the entries are of it
		_, err := pipe.Exec(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	if text, _ := stamp.Val()[0].(string); wire.Stamp(text).Epoch() != epoch {
		return nil, fault.ErrEpoch
	}
	groups := make([]group, len(entries.Val()))
	for i, entry := range entries.Val() { // as buffer.lua lays them out; a bad number shows as a gap
		sessions, _ := entry.Values["n"].(string)
		n, _ := strconv.ParseInt(sessions, 10, 64)
		last, _ := strconv.ParseInt(strings.TrimSuffix(entry.ID, "-0"), 10, 64)
		records, _ := entry.Values["r"].(string)
		if n < 1 || n > maxGroupSessions {
			n = 0
		}
		groups[i] = group{wire.Seq(last - n), wire.Seq(last), records}
	}
	return groups, nil
}

// trim unpins whole groups of sessions that the store has. The queue goes last, because
// it is the only list of the mappings to remove.
func (q *queue) trim(ctx context.Context, epoch wire.Epoch, sessions []wire.Session) error {
	through := int64(sessions[len(sessions)-1].Seq)
	seen := make(map[schema.RowID]struct{}, len(sessions))
	var rows []any
	for _, s := range sessions {
		for _, c := range s.Changes {
			if _, ok := seen[c.Row]; !ok && c.Op != wire.Read {
				seen[c.Row] = struct{}{}
				rows = append(rows, string(c.Row))
			}
		}
	}
	for some := range slices.Chunk(rows, trimRows) {
		if _, err := q.redis.Run(ctx, trimScript, epoch, nil, append([]any{through}, some...)...); err != nil {
			return err
		}
	}
	failpoint.Hit(failpoint.BeforeTrim)
	_, err := q.redis.Run(ctx, trimScript, epoch, nil, through)
	return err
}
