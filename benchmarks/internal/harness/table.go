package harness

import (
	"context"

	"github.com/cadsdb/cads/writeback"
)

// NewShardedTable is [NewTable] for a table whose rows share a shard if they agree in a column.
func NewShardedTable[K comparable, R any](ctx context.Context, s *System, name, column string) (*writeback.Table[K, R], error) {
	options := []writeback.TableOption{writeback.ShardBy(column)}
	if s.design == PerRecord {
		options = append(options, writeback.PerRecord())
	}
	return writeback.NewTable[K, R](ctx, s.Client, name, options...)
}
