package mapping

import (
	"context"
	_ "embed"
	"math"
	"slices"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// maxWalks bounds the calls of walk.lua for one load, and so its memory. Each call
// reads up to 4 MB of the queue.
const maxWalks = 16

//go:embed walk.lua
var walkLua string

var walkScript = cache.NewScript(walkLua)

// A chain is the buffered changes to one row, as far back as they have been read.
type chain struct {
	sessions []wire.Session // newest first
	next     wire.Seq       // the end of the newest group that has not been read, or 0
	// replaced says that the oldest change here makes everything before it irrelevant.
	replaced bool
}

// walk reads the rows' chains.
func (l *load) walk(ctx context.Context, misses []*miss) error {
	for _, m := range misses {
		if m.chain = (chain{next: m.head}); l.table != nil && m.buffer != "" {
			changes, err := wire.DecodeBuffer(m.id, m.buffer)
			if err != nil {
				return fault.Unavailablef("table %q: %w", l.table.Name.Table, err)
			}
			m.chain = chain{}
			m.take(unfenced, changes, l.columns)
		}
	}
	open := slices.Clone(misses)
	for range maxWalks {
		if open = slices.DeleteFunc(open, func(m *miss) bool { return m.next == 0 || m.replaced }); len(open) == 0 {
			break
		}
		args := make([]any, 0, 2*len(open))
		for _, m := range open {
			args = append(args, string(m.id), int64(m.next))
		}
		reply, err := l.redis.Run(ctx, walkScript, l.epoch, nil, args...)
		if err != nil {
			return err
		}
		l.applied = max(l.applied, reply.Seq()) // the chains end there
		for _, m := range open {
			for seq := reply.Seq(); seq > 0; seq = reply.Seq() {
				if err := m.add(seq, reply.Text(), l.columns); err != nil {
					return fault.Unavailablef("%w", err)
				}
			}
			m.next = reply.Seq()
		}
	}
	return nil
}

// add takes in the next older session.
func (c *chain) add(seq wire.Seq, record string, columns []schema.ColumnID) error {
	if c.replaced {
		return nil
	}
	changes, err := wire.DecodeRecord(nil, record)
	c.take(seq, changes, columns)
	return err
}

// unfenced is the number of a per-record write in a chain. No fence passes it, which does no
// harm, as it gives the same row when it is applied again.
const unfenced wire.Seq = math.MaxInt64

func (c *chain) take(seq wire.Seq, changes []wire.Change, columns []schema.ColumnID) {
	for i, change := range slices.Backward(changes) {
		if change.Op == wire.Delete || change.Op == wire.Insert || change.Op == wire.Void || change.Op == wire.Put && change.Fields.Covers(columns) {
			changes, c.replaced = changes[i:], true
			break
		}
	}
	c.sessions = append(c.sessions, wire.Session{Seq: seq, Changes: changes})
}
