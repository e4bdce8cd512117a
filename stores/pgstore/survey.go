package pgstore

import (
	"context"

	"github.com/cadsdb/cads/internal/health"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

func (dialect) Survey(ctx context.Context, s *sqlstore.Session, report *health.Report) error {
	var version, fsync, synchronous string
	err := s.Query(ctx, "SELECT current_setting('server_version'), current_setting('fsync'), current_setting('synchronous_commit')",
		nil, []any{&version, &fsync, &synchronous}, nil)
	if err != nil {
		return err
	}
	report.Version("store version", "PostgreSQL", version, 12) // the first with pg_partition_tree
	if fsync == "off" || synchronous == "off" {
		report.Warn("store commits", "with fsync "+fsync+" and synchronous_commit "+synchronous+", a crash can lose writes that Redis has let go of", "turn both on")
	} else {
		report.Pass("store commits", "each is synced")
	}
	return nil
}
