package mysqlstore

import (
	"context"
	"database/sql"
	"regexp"
	"strings"

	"github.com/cadsdb/cads/internal/health"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// triggerGrant matches a grant that shows the triggers of a whole database, and takes its name.
var triggerGrant = regexp.MustCompile(`^GRANT .*\b(?:TRIGGER|ALL PRIVILEGES)\b.* ON (.+)\.\* TO `)

func (dialect) Survey(ctx context.Context, s *sqlstore.Session, report *health.Report) error {
	var version, flush, readOnly, grant string
	var database sql.Null[string]
	err := s.Query(ctx, "SELECT VERSION(), @@innodb_flush_log_at_trx_commit, @@read_only, DATABASE()", nil, []any{&version, &flush, &readOnly, &database}, nil)
	if err != nil {
		return err
	}
	if number, _, mariaDB := strings.Cut(version, "-MariaDB"); mariaDB {
		report.Version("store version", "MariaDB", number, 10, 3, 10) // the first to list CHECK constraints
	} else {
		report.Version("store version", "MySQL", version, 8, 0, 16)
	}
	if readOnly != "0" && readOnly != "OFF" {
		report.Fail("store connection", "the server is read-only", "connect to the primary")
	}
	if flush == "0" || flush == "2" {
		report.Warn("store commits", "with innodb_flush_log_at_trx_commit "+flush+", a crash can lose writes that Redis has let go of", "set it to 1")
	} else {
		report.Pass("store commits", "each is synced")
	}
	seesTriggers := false
	err = s.Query(ctx, "SHOW GRANTS", nil, []any{&grant}, func() error {
		if m := triggerGrant.FindStringSubmatch(grant); m != nil {
			name := strings.ReplaceAll(strings.Trim(m[1], "`\""), `\`, "")
			seesTriggers = seesTriggers || name == "*" || name == database.V
		}
		return nil
	})
	if !seesTriggers {
		report.Warn("store privileges", "the user has no TRIGGER privilege on the database, so a trigger may go unseen", "grant TRIGGER on it")
	}
	return err
}
