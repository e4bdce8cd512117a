package sqlstore

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

const maxNameBytes = 255

func (c *conn) Register(ctx context.Context, name string) (t *schema.Table, err error) {
	if name == "" || len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, fault.Invalidf("a table's name is 1 to %d bytes of UTF-8, without NUL", maxNameBytes)
	}
	err = c.transact(ctx, func(s *Session) (err error) {
		// The lock makes ids unique, and the last description the newest.
		if _, err := s.Exec(ctx, "UPDATE cads_namespaces SET store_id = store_id WHERE namespace = ?", c.args()...); err != nil {
			return err
		}
		if t, err = c.dialect.Describe(ctx, s, name); err != nil {
			return err
		}
		if err := check(t); err != nil {
			return err
		}
		return c.record(ctx, s, t)
	})
	return t, err
}

func check(t *schema.Table) error {
	switch {
	case strings.HasPrefix(t.Name.Table, "cads_") && strings.Contains(strings.Join(bookkeeping, ""), "EXISTS "+t.Name.Table+" ("):
		return fault.Invalidf("table %q is one of CADS's own", t.Name.Table)
	case len(t.Key) == 0:
		return fault.Invalidf("table %q has no primary key; add one", t.Name.Table)
	}
	return t.CheckKey()
}

// record gives a fresh description its ids, and stores it.
func (c *conn) record(ctx context.Context, s *Session, t *schema.Table) error {
	registered, err := c.lookUp(ctx, s, "name", t.Name.String())
	if err != nil {
		return err
	}
	if registered != nil {
		err = t.KeepIDs(registered)
	} else {
		err = s.Query(ctx, "SELECT COALESCE(MAX(id), 0) + 1 FROM cads_tables WHERE namespace = ?", c.args(), []any{&t.ID}, nil)
	}
	if err != nil {
		return err
	}
	description, err := json.Marshal(t)
	if err != nil {
		return err
	}
	if registered != nil {
		_, err = s.Exec(ctx, "UPDATE cads_tables SET description = ? WHERE namespace = ? AND id = ?", string(description), c.options.Namespace, int64(t.ID))
	} else {
		_, err = s.Exec(ctx, "INSERT INTO cads_tables (namespace, id, name, description, next_key) VALUES (?, ?, ?, ?, 1)",
			c.args(int64(t.ID), t.Name.String(), string(description))...)
	}
	return err
}

func (c *conn) Table(ctx context.Context, id schema.TableID) (t *schema.Table, err error) {
	err = c.read(ctx, nil, func(s *Session) (err error) {
		t, err = c.lookUp(ctx, s, "id", int64(min(id, math.MaxInt32)))
		return err
	})
	return t, err
}

func (c *conn) lookUp(ctx context.Context, s *Session, column string, value any) (t *schema.Table, err error) {
	var id schema.TableID
	var description []byte
	err = s.Query(ctx, "SELECT id, description FROM cads_tables WHERE namespace = ? AND "+column+" = ?", c.args(value), []any{&id, &description},
		func() error {
			t = &schema.Table{ID: id}
			if err := json.Unmarshal(description, t); err != nil {
				return fmt.Errorf("row %d of cads_tables is damaged: %w", id, err)
			}
			return nil
		})
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (c *conn) NewKeys(ctx context.Context, t *schema.Table, n int) (keys []string, err error) {
	column := t.GeneratedKey()
	err = c.transact(ctx, func(s *Session) (err error) {
		if column.AutoIncrement {
			keys, err = c.reserve(ctx, s, t, n)
			return err
		}
		var key any
		keys = nil
		query := "SELECT " + c.dialect.Select(column, "("+column.Generator+")") + " FROM (SELECT 1 AS n" + strings.Repeat(" UNION ALL SELECT 1", n-1) + ") AS keys_wanted"
		return s.query(ctx, query, nil, []any{&key}, func() error {
			keys = append(keys, column.FromStore(key).Text)
			return nil
		})
	})
	return keys, err
}

// reserve stands in for a sequence, where the store can only generate a key by
// inserting the row. It counts in cads_tables, from past whatever the store has used.
func (c *conn) reserve(ctx context.Context, s *Session, t *schema.Table, n int) ([]string, error) {
	const row = " WHERE namespace = ? AND id = ?"
	if _, err := s.Exec(ctx, "UPDATE cads_tables SET next_key = next_key"+row, c.args(int64(t.ID))...); err != nil {
		return nil, err
	}
	counter, err := c.dialect.AutoIncrement(ctx, s, t)
	if err != nil {
		return nil, err
	}
	var counted, largest int64
	if err := s.Query(ctx, "SELECT next_key FROM cads_tables"+row, c.args(int64(t.ID)), []any{&counted}, nil); err != nil {
		return nil, err
	}
	b, column := builder{conn: c, table: t}, t.GeneratedKey()
	if err := s.query(ctx, "SELECT COALESCE(MAX("+b.quote(column.Name)+"), 0) FROM "+b.tableName(), nil, []any{&largest}, nil); err != nil {
		return nil, err
	}
	if max(counter.Next, counted, largest) >= math.MaxInt64-int64(n+1)*counter.Step {
		return nil, t.Invalid(column.Name, fmt.Errorf("out of range: no %s is left to generate", column.Type))
	}
	next := max(counter.Next, counted, largest+1)
	next += ((counter.Offset-next)%counter.Step + counter.Step) % counter.Step
	keys := make([]string, n)
	for i := range keys {
		keys[i] = strconv.FormatInt(next+int64(i)*counter.Step, 10)
	}
	_, err = s.Exec(ctx, "UPDATE cads_tables SET next_key = ?"+row, next+int64(n)*counter.Step, c.options.Namespace, int64(t.ID))
	return keys, err
}

// Documents returns nil, as SQL tables have a schema.
func (c *conn) Documents() backend.Documents { return nil }
