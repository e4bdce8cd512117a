package bgt

import (
	"context"
	_ "embed"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// The Lua that other packages' scripts include. It is not part of the supported API.
var (
	//go:embed buffer.lua
	BufferLua string
	//go:embed pending.lua
	PendingLua string
)

var (
	//go:embed generation.lua
	generationLua string
	//go:embed recall.lua
	recallLua string
	//go:embed advance.lua
	advanceLua string
	//go:embed carry.lua
	carryLua string

	generationScript = cache.NewScript(generationLua)
	advanceScript    = lease.NewScript(local.AnnounceLua, recallLua, advanceLua)
	carryScript      = cache.NewScript(wire.FieldsLua, BufferLua, carryLua)
)

const (
	// minPartition is the number of records below which another partition is not worth its
	// transaction.
	minPartition   = 1000
	maxPageRecords = 1000
	// maxTries is in how many generations the store has to refuse a record before it is rejected; see carry.lua.
	maxTries = 4
)

// generations is one shard's per-record writes in Redis.
type generations struct {
	redis   *cache.Conn
	at      shard.ID
	process string
	config  Config
	tables  *catalog.Catalog
}

func (a *Applier) generations(at shard.ID) generations {
	return generations{a.Redis.Of(at), at, a.name, a.config, a.Tables}
}

// A census is the per-record writes at one instant, as generation.lua reports them.
type census struct {
	mark    wire.Mark
	dirty   int64              // records in the open generation
	sealed  backend.Generation // with no Records once the store has it
	carried int64
	left    int64         // of the sealed generation's records
	theirs  time.Duration // how much longer others own those

	// mine is the partition that the caller now owns, if end is not zero.
	mine backend.Portion
	end  int64
}

// finished returns the id of the last generation that has been gone through.
func (c census) finished() wire.Mark {
	if c.sealed.Records > 0 {
		return c.sealed.Previous
	}
	return c.sealed.ID
}

// claim seals the open generation if it has marks up to through, and takes a partition.
func (g generations) claim(ctx context.Context, epoch wire.Epoch, thread string, what action, through wire.Mark) (c census, err error) {
	r, err := g.redis.Run(ctx, generationScript, epoch, nil, g.process, thread, g.config.Takeover.Milliseconds(), string(what),
		int64(through), g.config.Partitions, min(minPartition, g.config.BatchSize))
	if err != nil {
		return c, err
	}
	c.mark, c.dirty, c.sealed.ID, c.sealed.Previous, c.sealed.Records = r.Mark(), r.Int(), r.Mark(), r.Mark(), r.Int()
	c.carried, c.sealed.Clean, c.left, c.theirs = r.Int(), r.Mark(), r.Int(), time.Duration(r.Int())*time.Millisecond
	g.tables.Notice(g.at, r.Text())
	c.mine.Progress = backend.Progress{Generation: c.sealed, Partition: int(r.Int()), First: r.Int(), Refused: c.carried > 0, Epoch: epoch}
	c.mine.Shard, c.mine.From, c.end = g.at, r.Int(), r.Int()
	return c, nil
}

func (g generations) advance(ctx context.Context, p backend.Portion) error {
	_, err := g.redis.Run(ctx, advanceScript, p.Epoch, nil, int64(p.ID), p.Partition, p.From, p.Epoch.Shards().Len())
	return err
}

// carry leaves a refused record to the next generation, or reports that it is to be rejected.
func (g generations) carry(ctx context.Context, p backend.Portion, row schema.RowID, before arrears) (reject bool, err error) {
	reply, err := g.redis.Run(ctx, carryScript, p.Epoch, []schema.RowID{row}, int64(p.ID), maxTries,
		int64(before.applied), before.clock, before.others.Milliseconds())
	return err == nil && reply.Int() == 1, err
}

// A record is a dirty row and its buffered write, which is empty if recovery has dropped it.
type record struct {
	row    schema.RowID
	buffer string
}

// read returns records of a sealed generation from p.From on, until it has reached end or
// filled a batch. It returns none if that generation is no longer there.
func (g generations) read(ctx context.Context, p backend.Portion, end int64) ([]record, error) {
	keys := &g.redis.Keys.Sealed
	var records []record
	var rows []string
	for size, count := 0, 64; p.From+int64(len(records)) < end && size < maxBatchBytes; {
		next := p.From + int64(len(records))
		if len(rows) == 0 {
			var entries *redis.XMessageSliceCmd
			same, err := g.page(ctx, p, func(ctx context.Context, pipe redis.Pipeliner) {
				entries = pipe.XRangeN(ctx, keys.Pending, strconv.FormatInt(next+1, 10), "+", min(end-next, maxPageGroups))
			})
			if !same {
				return nil, err
			}
			if rows = rowsFrom(entries.Val(), next); len(rows) == 0 {
				return nil, fault.ErrEpoch
			}
		}

		some := rows[:min(len(rows), count, int(end-next))]
		var buffers *redis.SliceCmd
		if same, err := g.page(ctx, p, func(ctx context.Context, pipe redis.Pipeliner) { buffers = pipe.HMGet(ctx, keys.Writes, some...) }); !same {
			return nil, err
		}
		pageSize := 1
		for i, value := range buffers.Val() {
			buffer, _ := value.(string)
			records, pageSize = append(records, record{schema.RowID(some[i]), buffer}), pageSize+len(buffer)
		}
		rows, size, count = rows[len(some):], size+pageSize, max(1, min(len(some)*pageBytes/pageSize, 4*count, maxPageRecords))
	}
	return records, nil
}

// page runs plain commands, which keeps their bytes out of Lua. It reports whether the
// generation was still there afterwards, and so is what they read.
func (g generations) page(ctx context.Context, p backend.Portion, add func(context.Context, redis.Pipeliner)) (same bool, err error) {
	var state *redis.SliceCmd
	var whole *redis.IntCmd
	keys := g.redis.Keys
	err = g.redis.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		pipe := client.Pipeline()
		add(ctx, pipe)
		whole, state = pipe.Exists(ctx, keys.Sealed.Writes), pipe.HMGet(ctx, keys.State, "epoch", "sealed", "records")
		_, err := pipe.Exec(ctx)
		return err
	})
	if err != nil {
		return false, err
	}
	now := state.Val()
	same = now[1] == strconv.FormatInt(int64(p.ID), 10) && now[2] != "0"
	if now[0] != p.Epoch.String() || same && whole.Val() == 0 {
		return false, fault.ErrEpoch
	}
	return same, nil
}

// rowsFrom returns the rows in consecutive entries of PendingWrites, from the one with a
// given number. An entry's id is the number after its last row's.
func rowsFrom(entries []redis.XMessage, from int64) (rows []string) {
	for _, entry := range entries {
		packed, _ := entry.Values["r"].(string)
		own := wire.SplitRows(packed)
		end, _ := strconv.ParseInt(strings.TrimSuffix(entry.ID, "-0"), 10, 64)
		wanted := end - from - int64(len(rows))
		if wanted <= 0 || wanted > int64(len(own)) {
			break
		}
		rows = append(rows, own[int64(len(own))-wanted:]...)
	}
	return rows
}
