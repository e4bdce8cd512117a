package writeback

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// tables returns the registered tables with some names or, with none, all of them.
func (i Inspector) tables(ctx context.Context, names []string) (chosen []*schema.Table, err error) {
	var all []*schema.Table
	err = i.onStore(ctx, "", func() error {
		for {
			t, err := i.client.store.Table(ctx, schema.TableID(len(all)+1)) // ids have no gaps
			if t == nil {
				return err
			}
			all = append(all, t)
		}
	})
	if err != nil || len(names) == 0 {
		return all, err
	}
	for _, name := range names {
		t, err := findTable(all, name)
		if err != nil {
			return nil, err
		}
		chosen = append(chosen, t)
	}
	return chosen, nil
}

// findTable takes a name without its schema, or in another letter case, if only one table has it.
func findTable(tables []*schema.Table, name string) (*schema.Table, error) {
	var alike []*schema.Table
	names := make([]string, len(tables))
	for n, t := range tables {
		if names[n] = t.Name.String(); names[n] == name {
			return t, nil
		} else if strings.EqualFold(t.Name.Table, name) || strings.EqualFold(names[n], name) {
			alike = append(alike, t)
		}
	}
	if len(alike) != 1 {
		return nil, fault.Invalidf("%q does not name one of the namespace's tables, which are %q", name, names)
	}
	return alike[0], nil
}

func parseKey(t *schema.Table, key []string) (schema.RowID, error) {
	parts := make([]string, len(t.Key))
	if len(key) != len(t.Key) {
		for n, id := range t.Key {
			parts[n] = t.Columns[id].Name
		}
		return "", fault.Invalidf("table %q: its key has the columns %q, and %q does not match them", t.Name.Table, parts, key)
	}
	for n, id := range t.Key {
		column, text := t.Columns[id], key[n]
		if isBinary(column) {
			digits, marked := strings.CutPrefix(text, "0x")
			raw, err := hex.DecodeString(digits)
			if text = string(raw); !marked || err != nil {
				return "", t.Invalid(column.Name, errors.New("give bytes as 0x and hex digits"))
			} else if column.Kind == schema.Document {
				parts[n] = text
				continue
			}
		}
		value, err := column.FromDriver(text, time.UTC)
		if err != nil {
			return "", t.Invalid(column.Name, err)
		}
		parts[n] = value.Text
	}
	return t.RowID(parts)
}

// spellKey is the reverse of parseKey.
func spellKey(t *schema.Table, row schema.RowID) []string {
	key := row.Key()
	for n := range min(len(key), len(t.Key)) {
		key[n] = spell(t.Columns[t.Key[n]], key[n])
	}
	return key
}

func spell(column *schema.Column, text string) string {
	if isBinary(column) {
		return "0x" + hex.EncodeToString([]byte(text))
	}
	return text
}

func isBinary(column *schema.Column) bool {
	return column.Kind == schema.Bytes || column.Kind == schema.Document
}
