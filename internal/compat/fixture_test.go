package compat_test

import (
	"context"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/testenv"
)

// A script is commands for Redis, or statements and their arguments for a store. In its file each is a
// line of words: a number, NULL, a string as Go quotes it, or one after a b for bytes.
type script [][]any

var word = regexp.MustCompile(`b?"(?:[^"\\]|\\.)*"|\S+`)

func (s script) write(t *testing.T, path string) {
	var text strings.Builder
	for _, line := range s {
		words := make([]string, len(line))
		for i, value := range line {
			switch value := value.(type) {
			case nil:
				words[i] = "NULL"
			case string:
				words[i] = strconv.QuoteToASCII(value)
			case []byte:
				words[i] = "b" + strconv.QuoteToASCII(string(value))
			default:
				words[i] = fmt.Sprint(value)
			}
		}
		fmt.Fprintln(&text, strings.Join(words, " "))
	}
	must(t, os.WriteFile(path, []byte(text.String()), 0o600))
}

func readScript(t *testing.T, path string) (s script) {
	text, err := os.ReadFile(path)
	must(t, err)
	for line := range strings.Lines(string(text)) {
		var values []any
		for _, w := range word.FindAllString(line, -1) {
			var value any
			switch quoted, isBytes := strings.CutPrefix(w, "b"); {
			case w == "NULL":
			case isBytes:
				w, err = strconv.Unquote(quoted)
				value = []byte(w)
			case w[0] == '"':
				value, err = strconv.Unquote(w)
			default:
				value, err = strconv.ParseInt(w, 10, 64)
			}
			must(t, err)
			values = append(values, value)
		}
		s = append(s, values)
	}
	return s
}

func (s script) onRedis(t *testing.T, admin *redis.Client) {
	for _, command := range s {
		must(t, admin.Do(t.Context(), command...).Err())
	}
}

func (s script) onStore(t *testing.T, db *testenv.DB) {
	for _, line := range s {
		_, err := db.ExecContext(t.Context(), line[0].(string), line[1:]...)
		must(t, err)
	}
}

// copyRedis returns the script that makes the pinned keys again. No promise rests on the others.
func copyRedis(ctx context.Context, admin *redis.Client) (s script) {
	for _, key := range slices.Sorted(slices.Values(admin.Keys(ctx, "*").Val())) {
		switch kind := admin.Type(ctx, key).Val(); {
		case admin.PTTL(ctx, key).Val() > 0:
		case kind == "string":
			s = append(s, []any{"SET", key, admin.Get(ctx, key).Val()})
		case kind == "hash":
			fields := admin.HGetAll(ctx, key).Val()
			for _, field := range slices.Sorted(maps.Keys(fields)) {
				s = append(s, []any{"HSET", key, field, fields[field]})
			}
		default:
			entries, _ := admin.Do(ctx, "XRANGE", key, "-", "+").Slice() // raw, to keep the order of the fields
			for _, entry := range entries {
				s = append(s, append([]any{"XADD", key, entry.([]any)[0]}, entry.([]any)[1].([]any)...))
			}
		}
	}
	return s
}

// copyStore returns the script that makes some tables again, with their rows.
func copyStore(t *testing.T, db *testenv.DB, ddl []string) (s script) {
	for _, statement := range ddl {
		s = append(s, []any{statement})
		table := regexp.MustCompile(`CREATE TABLE (?:IF NOT EXISTS )?(\w+)`).FindStringSubmatch(statement)[1]
		s = append(s, copyRows(t, db, table)...)
	}
	return s
}

func copyRows(t *testing.T, db *testenv.DB, table string) (s script) {
	rows, err := db.QueryContext(t.Context(), "SELECT * FROM "+table)
	must(t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	must(t, err)
	var values []any
	var tuples []string
	for rows.Next() {
		row, dest := make([]any, len(columns)), make([]any, len(columns))
		for i := range dest {
			dest[i] = &row[i]
		}
		must(t, rows.Scan(dest...))
		values, tuples = append(values, row...), append(tuples, "(?"+strings.Repeat(", ?", len(columns)-1)+")")
	}
	if must(t, rows.Err()); len(tuples) == 0 {
		return nil
	}
	insert := fmt.Sprintf("INSERT INTO %s (%s) VALUES %s", table, strings.Join(columns, ", "), strings.Join(tuples, ", "))
	return script{append([]any{db.Bind(insert)}, values...)}
}
