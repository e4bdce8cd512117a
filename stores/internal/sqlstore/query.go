package sqlstore

import (
	"context"
	"database/sql"
	"reflect"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/stores"
)

func (c *conn) Handle() reflect.Type { return reflect.TypeFor[stores.SQL]() }

// Query leaves the connection's settings as the application made them, since the loader's
// SQL was written for those.
func (c *conn) Query(ctx context.Context, of shard.ID, loader func(ctx context.Context, handle any) error) (seen backend.Snapshot, err error) {
	bounded, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	var failure error
	err = c.lend(bounded, func(s *Session) error {
		tx, err := s.conn.BeginTx(bounded, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
		if err != nil {
			return c.dialect.Classify(err)
		}
		defer func() { _ = tx.Rollback() }() // it has written nothing
		row := tx.QueryRowContext(bounded, s.rebind("SELECT epoch, seq, last_rejected FROM cads_applied_sessions WHERE namespace = ? AND queue = ?"), c.args(int(of))...)
		if err := row.Scan(&seen.Fence.Epoch, &seen.Fence.Seq, &seen.Rejected); err != nil {
			return c.dialect.Classify(err)
		}
		failure = loader(bounded, handle{tx})
		return nil
	})
	if err == nil && failure != nil && bounded.Err() != nil {
		err = bounded.Err()
	}
	if err != nil {
		return seen, fault.Unavailable(ctx, "the store", err)
	}
	return seen, failure
}

// handle hides the transaction's other methods.
type handle struct{ stores.SQL }
