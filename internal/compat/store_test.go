package compat

import (
	"database/sql"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

// The store is saved as SQL, with its bookkeeping tables as this release defines them.

const (
	statementEnd = ";\n"
	lineWidth    = 140
)

var createdTable = regexp.MustCompile(`CREATE TABLE IF NOT EXISTS (\w+)`)

func saveStore(t *testing.T, db *testenv.DB) string {
	t.Helper()
	text := strings.Join(shopSchema(db), statementEnd) + statementEnd + strings.TrimRight(db.Store.DDL(), statementEnd) + statementEnd
	tables := slices.Clone(shopTables)
	for _, match := range createdTable.FindAllStringSubmatch(text, -1) {
		tables = append(tables, match[1])
	}
	for _, table := range tables {
		text += saveTable(t, db, table)
	}
	return text
}

func saveTable(t *testing.T, db *testenv.DB, table string) string {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), "SELECT * FROM "+table+" ORDER BY 1, 2, 3")
	must(t, err)
	defer rows.Close()
	columns, err := rows.ColumnTypes()
	must(t, err)
	values, targets := make([]sql.Null[string], len(columns)), make([]any, len(columns))
	for i := range targets {
		targets[i] = &values[i]
	}
	var lines []string
	for rows.Next() {
		must(t, rows.Scan(targets...))
		literals := make([]string, len(values))
		for i, value := range values {
			literals[i] = literal(db.Kind, columns[i], value)
		}
		if row, last := "("+strings.Join(literals, ",")+")", len(lines)-1; last >= 0 && len(lines[last])+len(row) < lineWidth {
			lines[last] += ", " + row
		} else {
			lines = append(lines, row)
		}
	}
	if must(t, rows.Err()); len(lines) == 0 {
		return ""
	}
	return "INSERT INTO " + table + " VALUES\n" + strings.Join(lines, ",\n") + statementEnd
}

func literal(kind dial.Kind, column *sql.ColumnType, value sql.Null[string]) string {
	switch {
	case !value.Valid:
		return "NULL"
	case strings.Contains(column.DatabaseTypeName(), "INT"):
		return value.V
	case kind == dial.MySQL:
		value.V = strings.ReplaceAll(value.V, `\`, `\\`)
	}
	return "'" + strings.ReplaceAll(value.V, "'", "''") + "'"
}

func loadStore(db *testenv.DB, text string) {
	db.Do(strings.Split(strings.TrimSuffix(text, statementEnd), statementEnd)...)
}
