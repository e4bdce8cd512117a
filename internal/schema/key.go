package schema

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// MaxKeyBytes limits the text of a row's key.
const MaxKeyBytes = 2048

// A RowID names a row in Redis: the table's id and the key's parts, joined by
// colons, with colons and backslashes escaped. Keys that the store treats as
// equal have the same RowID.
type RowID string

// RowID names the row with these canonical key parts.
func (t *Table) RowID(key []string) (RowID, error) {
	var buffer [64]byte
	id := strconv.AppendUint(buffer[:0], uint64(t.ID), 10)
	size := 0
	for i, part := range key {
		c := t.Columns[t.Key[i]]
		if size += len(part); size > MaxKeyBytes {
			return "", t.Invalid(c.Name, fmt.Errorf("too long: a key has at most %d bytes", MaxKeyBytes))
		}
		if c.ASCIIKey && !isPrintable(part) {
			return "", t.Invalid(c.Name, errors.New(
				"under its collation CADS can tell keys apart only if they are printable ASCII; give the column a binary collation"))
		}
		if c.FoldSpace {
			part = strings.TrimRight(part, " ")
		}
		id = append(id, ':')
		for _, b := range []byte(part) {
			if b == ':' || b == '\\' {
				id = append(id, '\\')
			} else if c.FoldCase && 'A' <= b && b <= 'Z' {
				b += 'a' - 'A'
			}
			id = append(id, b)
		}
	}
	return RowID(id), nil
}

// Table returns the id of the row's table, or zero if the RowID is damaged.
func (id RowID) Table() TableID {
	digits, _, _ := strings.Cut(string(id), ":")
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0
	}
	return TableID(n)
}

// Key returns key parts that the store treats as equal to the row's.
func (id RowID) Key() []string {
	_, rest, _ := strings.Cut(string(id), ":")
	if !strings.Contains(rest, `\`) {
		return strings.Split(rest, ":")
	}
	var parts []string
	var part []byte
	for i := 0; i < len(rest); i++ {
		if rest[i] == ':' {
			parts, part = append(parts, string(part)), nil
			continue
		}
		if rest[i] == '\\' && i+1 < len(rest) {
			i++
		}
		part = append(part, rest[i])
	}
	return append(parts, string(part))
}

// FoldsKey reports whether one row can be named by several spellings.
func (t *Table) FoldsKey() bool {
	for _, id := range t.Key {
		if c := t.Columns[id]; c.FoldCase || c.FoldSpace {
			return true
		}
	}
	return false
}

// CheckKey refuses a key whose equality in the store CADS cannot reproduce.
func (t *Table) CheckKey() error {
	for _, id := range t.Key {
		switch c := t.Columns[id]; {
		case c.NoKey != "":
			return t.Invalid(c.Name, errors.New(c.NoKey))
		case c.Unusable != "":
			return t.Invalid(c.Name, fmt.Errorf("it cannot be part of the key: %s", c.Unusable))
		case c.Kind == Float, c.Kind == JSON, c.Kind == Array, c.Kind == Set:
			return t.Invalid(c.Name, fmt.Errorf("a key of type %s has no exact equality; use an integer, text or UUID key", c.Type))
		case c.Kind == Decimal && c.Scale == FreeScale && c.Digits == 0:
			return t.Invalid(c.Name, errors.New("1.0 and 1.00 would be one key; declare the column with a scale"))
		}
	}
	return nil
}
