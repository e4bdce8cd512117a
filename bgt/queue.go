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
)

// A queue is the buffered sessions in Redis.
type queue struct {
	redis  *cache.Conn
	token  string
	ownFor time.Duration
}

// An action is what claim does about the queue's ownership.
type action string

const (
	look   action = "look"
	ask    action = "ask"
	seize  action = "seize"
	resign action = "resign"
)

// An extent is the queue at one instant: it holds the sessions after trimmed, up to tail.
type extent struct {
	tail, trimmed wire.Seq
	// theirs is how much longer another process owns the queue.
	theirs time.Duration
}

func (q *queue) claim(ctx context.Context, epoch wire.Epoch, what action) (extent, error) {
	r, err := q.redis.Run(ctx, claimScript, epoch, nil, q.token, q.ownFor.Milliseconds(), string(what))
	if err != nil {
		return extent{}, err
	}
	return extent{r.Seq(), r.Seq(), time.Duration(r.Int()) * time.Millisecond}, nil
}

// A record is a session as the queue holds it.
type record struct {
	seq  wire.Seq
	text string
}

// read returns consecutive sessions, from the one after a given one. It stops once
// it has reached through or filled a batch. It returns none if that first session
// is no longer there.
func (q *queue) read(ctx context.Context, epoch wire.Epoch, after, through wire.Seq) ([]record, error) {
	var records []record
	for size, groups := 0, 8; after < through && size < maxBatchBytes; {
		page, err := q.page(ctx, epoch, after, groups)
		if err != nil {
			return nil, err
		}
		if len(page) == 0 || page[0].seq != after+1 {
			break
		}
		pageSize := 1
		for _, r := range page {
			if r.seq != after+1 || after == through {
				break
			}
			records, after, pageSize = append(records, r), r.seq, pageSize+len(r.text)
		}
		size += pageSize
		groups = max(1, min(groups*pageBytes/pageSize, 4*groups, maxPageGroups))
	}
	return records, nil
}

// page reads some groups with plain commands, which keeps their bytes out of Lua.
func (q *queue) page(ctx context.Context, epoch wire.Epoch, after wire.Seq, groups int) ([]record, error) {
	var entries *redis.Cmd
	var stamp *redis.SliceCmd
	err := q.redis.Try(ctx, func(client *redis.Client) error {
		pipe := client.Pipeline()
		entries = pipe.Do(ctx, "xrange", q.redis.Keys.Queue, int64(after+1), "+", "count", groups)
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
	var records []record
	list, _ := entries.Val().([]any)
	for _, entry := range list {
		records = appendGroup(records, entry, after)
	}
	return records, nil
}

// appendGroup unpacks a stream entry, as buffer.lua lays it out.
func appendGroup(records []record, entry any, after wire.Seq) []record {
	pair, _ := entry.([]any)
	if len(pair) != 2 {
		return records
	}
	id, _ := pair[0].(string)
	fields, _ := pair[1].([]any)
	last, _ := strconv.ParseInt(strings.TrimSuffix(id, "-0"), 10, 64) // a bad id shows as a gap
	for i := 3; i < len(fields); i += 2 {
		if seq := wire.Seq(last) - wire.Seq((len(fields)-1-i)/2); seq > after {
			text, _ := fields[i].(string)
			records = append(records, record{seq, text})
		}
	}
	return records
}

// trim unpins sessions that the store has. The queue goes last, because it is the
// only list of the mappings to remove.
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
