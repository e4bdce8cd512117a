package sqlitestore

import (
	"context"

	"github.com/cadsdb/cads/internal/health"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

func (dialect) Survey(ctx context.Context, s *sqlstore.Session, report *health.Report) error {
	const full = 2
	var version string
	var synchronous int
	var foreignKeys bool
	err := s.Query(ctx, "SELECT sqlite_version(), synchronous, foreign_keys FROM pragma_synchronous, pragma_foreign_keys",
		nil, []any{&version, &synchronous, &foreignKeys}, nil)
	if err != nil {
		return err
	}
	report.Pass("store version", "SQLite "+version)
	if synchronous < full {
		report.Warn("store commits", "with synchronous below FULL, a power cut can lose writes that Redis has let go of", "add _pragma=synchronous(2) to the DSN")
	} else {
		report.Pass("store commits", "each is synced")
	}
	if !foreignKeys {
		report.Warn("store connection", "foreign keys are not enforced", "add _pragma=foreign_keys(1) to the DSN")
	}
	return nil
}
