// Package mysqlstore puts CADS in front of MySQL or MariaDB, through
// github.com/go-sql-driver/mysql.
//
// Whatever the DSN sets, writes run in strict mode, in UTC and in utf8mb4, and the
// connection's own settings are put back afterwards.
package mysqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// New returns the store for a pool. The caller keeps the pool, and closes it after
// the clients that use it.
func New(db *sql.DB) stores.Store { return sqlstore.New(dialect{}, sqlstore.Borrow(db)) }

type dialect struct{}

// settings are what a transaction runs under. The two time-outs end a transaction
// whose client has frozen, between statements or within one.
var settings = []struct{ name, value string }{
	{"sql_mode", "'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO'"},
	{"time_zone", "'+00:00'"},
	{"character_set_client", "'utf8mb4'"},
	{"character_set_results", "'utf8mb4'"},
	{"collation_connection", "'utf8mb4_general_ci'"},
	{"wait_timeout", "{stall}"},
	{"net_read_timeout", "{stall}"},
	{"sql_safe_updates", "0"},
	{"autocommit", "0"},
}

var begin, restore = func() (string, string) {
	var save, set, back []string
	for _, s := range settings {
		save = append(save, "@cads_"+s.name+" = @@session."+s.name)
		set = append(set, "@@session."+s.name+" = "+s.value)
		back = append(back, "@@session."+s.name+" = @cads_"+s.name)
	}
	return "SET " + strings.Join(append(save, set...), ", "), "SET " + strings.Join(back, ", ")
}()

func (dialect) Syntax() sqlstore.Syntax {
	return sqlstore.Syntax{
		Quote: "`", Insert: "INSERT INTO", Values: "VALUES", Update: "UPDATE", Restore: restore,
		ByKey: " FORCE INDEX (PRIMARY)", MaxParams: 4096, Prepare: true, Inline: true,
		NameType: "VARBINARY(255)", TextType: "LONGBLOB", TableOptions: " ENGINE=InnoDB",
	}
}

func (dialect) Begin(ctx context.Context, s *sqlstore.Session, stall time.Duration) error {
	_, err := s.Exec(ctx, strings.ReplaceAll(begin, "{stall}", strconv.Itoa(int(math.Ceil(stall.Seconds())))))
	return err
}

// alteringMode matches the modes that change what a query finds.
var alteringMode = regexp.MustCompile(`PAD_CHAR_TO_FULL_LENGTH|EMPTY_STRING_IS_NULL|ORACLE`)

func (dialect) Inspect(ctx context.Context, s *sqlstore.Session) (sqlstore.Server, error) {
	var name, value string
	variables := map[string]string{}
	err := s.Query(ctx, `SHOW SESSION VARIABLES WHERE Variable_name IN ('autocommit', 'tx_isolation', 'transaction_isolation',
		'character_set_client', 'character_set_connection', 'character_set_results', 'sql_mode', 'max_allowed_packet')`, nil, []any{&name, &value}, func() error {
		variables[name] = value
		return nil
	})
	var database sql.Null[string]
	var sample any
	if err == nil {
		err = s.Query(ctx, "SELECT DATABASE(), CAST('2001-01-01' AS DATETIME)", nil, []any{&database, &sample}, nil)
	}
	switch {
	case err != nil:
		return sqlstore.Server{}, err
	case !database.Valid:
		err = fault.Invalidf("the MySQL DSN names no database")
	case variables["autocommit"] != "ON":
		err = fault.Invalidf("the MySQL pool has autocommit off, so reads could come from an old snapshot; set autocommit=1 in its DSN")
	case variables["tx_isolation"] == "READ-UNCOMMITTED", variables["transaction_isolation"] == "READ-UNCOMMITTED":
		err = fault.Invalidf("the MySQL pool reads uncommitted data; give it another isolation level")
	}

	packet, _ := strconv.Atoi(variables["max_allowed_packet"]) // with none, there is no limit
	server := sqlstore.Server{Location: time.UTC, MaxRowBytes: roomIn(packet)}
	if t, ok := sample.(time.Time); ok { // parseTime is on, and this is the DSN's loc
		server.Location = t.Location()
	}
	plain := !alteringMode.MatchString(variables["sql_mode"]) && variables["character_set_client"] == "utf8mb4" && variables["character_set_connection"] == "utf8mb4" &&
		variables["character_set_results"] == "utf8mb4"
	server.NeedsBegin = func(c *schema.Column) bool { return !plain || c.Kind == schema.Time && !c.WallClock }
	return server, err
}

// roomIn returns how many bytes of values a packet takes. Escaping can double them, and the statement needs room too.
func roomIn(packet int) int { return packet / 2 * 15 / 16 }

func (dialect) Classify(err error) error {
	e, ok := errors.AsType[*mysql.MySQLError](err)
	if !ok {
		return err
	}
	switch e.Number {
	case 1205, 1213, 1020:
		return fmt.Errorf("%w: %w", backend.ErrContended, err)
	case 1062, 1586:
		return fmt.Errorf("%w: %w: %w", backend.ErrRefused, backend.ErrDuplicate, err)
	case 1690:
		if strings.Contains(e.Message, "~") { // see OnConflict
			return fmt.Errorf("%w: %w: another row has the same value under a unique index", backend.ErrRefused, backend.ErrDuplicate)
		}
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	case 1048, 1118, 1216, 1217, 1242, 1264, 1265, 1267, 1270, 1271, 1292, 1300, 1364, 1365, 1366, 1367, 1406, 1411, 1451, 1452, 1526, 1644, 3140, 3819, 3988, 4025:
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	case 1021, 1044, 1054, 1114, 1142, 1143:
		return fmt.Errorf("%w: %w", backend.ErrOperator, err)
	case 1146:
		return fmt.Errorf("%w: %w", sqlstore.ErrNoTable, err)
	}
	if class := string(e.SQLState[:2]); class == "21" || class == "22" || class == "23" { // the standard's, for bad data
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	}
	return err
}

func (dialect) AutoIncrement(ctx context.Context, s *sqlstore.Session, t *schema.Table) (sqlstore.Counter, error) {
	c := sqlstore.Counter{Step: 1}
	err := s.Query(ctx, `SELECT COALESCE(AUTO_INCREMENT, 0), @@auto_increment_increment, @@auto_increment_offset
		FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ?`,
		[]any{t.Name.Table}, []any{&c.Next, &c.Step, &c.Offset}, nil)
	return c, err
}

// Param keeps decimals from being taken for doubles, and bytes for text. A list of keys
// that mixes signed and unsigned numbers would not use the index.
func (dialect) Param(c *schema.Column, delta bool) (before, after string) {
	switch {
	case c.Kind == schema.Int && c.Max > math.MaxInt64 && !delta:
		return "CAST(", " AS UNSIGNED)"
	case c.Kind == schema.Decimal:
		return "CAST(", " AS DECIMAL(65," + strconv.Itoa(c.Scale) + "))"
	case c.Kind == schema.Bytes:
		return "CAST(", " AS BINARY)"
	default:
		return "", ""
	}
}

// Arg sends times as text, so that the DSN's loc cannot shift them.
func (dialect) Arg(c *schema.Column, text string) (driver.Value, error) {
	if c.Kind == schema.Time || c.Kind == schema.Date {
		return text, nil
	}
	return c.Driver(schema.Value{Text: text}, time.UTC)
}

func (dialect) Select(c *schema.Column, quoted string) string {
	switch {
	case c.Kind == schema.Float: // a FLOAT is printed with six digits
		return quoted + " + 0e0"
	case c.Kind == schema.Time, c.Kind == schema.Date, c.Kind == schema.Clock:
		return "CAST(" + quoted + " AS CHAR)"
	case c.Year, c.Bits > 0:
		return "CAST(" + quoted + " AS UNSIGNED)"
	default:
		return quoted
	}
}

func (dialect) Compared(_ *schema.Column, quoted string, _ bool) (string, bool) { return quoted, false }

func (dialect) Bytewise() (before, after string) {
	return "CAST(CONVERT(", " USING utf8mb4) AS BINARY)"
}

func (dialect) Sum(_ *schema.Column, quoted string) (before, after string) { return quoted + " + ", "" }

// OnConflict has to mind a second unique index. MySQL would update whichever row
// the new one collides with, and report success. So the clause overflows an integer,
// which is an error, unless that row has the same primary key.
func (dialect) OnConflict(t *schema.Table, key, columns []string) string {
	var assignments []string
	if t.HasUnique || len(columns) == 0 {
		sameKey := sqlstore.Joined(key, " AND ", "%[1]s = VALUES(%[1]s)")
		assignments = append(assignments, fmt.Sprintf("%[1]s = IF(~0 + (NOT (%[2]s)), %[1]s, %[1]s)", key[0], sameKey))
	}
	if len(columns) > 0 {
		assignments = append(assignments, sqlstore.Joined(columns, ", ", "%[1]s = VALUES(%[1]s)"))
	}
	return "ON DUPLICATE KEY UPDATE " + strings.Join(assignments, ", ")
}
