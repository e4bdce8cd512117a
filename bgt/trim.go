package bgt

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// leftovers is what is unpinned only as the queue is trimmed.
type leftovers struct {
	tokens []string // of parts
	// families have been voided whole. No chain shows that, so their mappings last while one can lead past it.
	families []schema.RowID
}

// unmap removes the mappings of the entries that whole groups wrote, once the store has those.
func (q queue) unmap(ctx context.Context, epoch wire.Epoch, groups []group, sessions []wire.Session, left *leftovers) error {
	if left.tokens = append(left.tokens, tokensOf(groups)...); len(sessions) == 0 {
		return nil
	}
	seen := make(map[schema.RowID]struct{}, len(sessions))
	var rows []string
	for i := range sessions {
		for _, c := range sessions[i].Changes {
			if _, ok := seen[c.Row]; ok || c.Op == wire.Read {
				continue
			}
			if seen[c.Row] = struct{}{}; !c.Row.IsWhole() {
				rows = append(rows, string(c.Row))
			} else if !slices.Contains(left.families, c.Row) {
				left.families = append(left.families, c.Row)
			}
		}
	}
	return q.unpin(ctx, epoch, sessions[len(sessions)-1].Seq, "rows", rows)
}

// trim unpins the front of the queue, after unmap. The queue goes last, because it is the only
// list of what else to remove.
func (q queue) trim(ctx context.Context, epoch wire.Epoch, through wire.Seq, left leftovers, rejected backend.Tally) error {
	if err := q.unpin(ctx, epoch, through, "parts", left.tokens); err != nil {
		return err
	}
	failpoint.Hit(failpoint.BeforeTrim)
	args := []any{int64(through), "queue", int64(rejected)}
	for _, family := range left.families {
		args = append(args, string(family))
	}
	_, err := q.redis.Run(ctx, trimScript, epoch, nil, args...)
	return err
}

func (q queue) unpin(ctx context.Context, epoch wire.Epoch, through wire.Seq, what string, names []string) error {
	for some := range slices.Chunk(names, trimRows) {
		args := append(make([]any, 0, 2+len(some)), int64(through), what)
		for i := range some {
			args = append(args, &some[i])
		}
		if _, err := q.redis.Run(ctx, trimScript, epoch, nil, args...); err != nil {
			return err
		}
	}
	return nil
}
