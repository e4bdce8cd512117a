package writeback

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/result"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A Source tells a [Query] which of its keys a write to one table affects. Make one with
// [Affects], [AffectsByKey], [AffectsAll] or [Adjusts].
//
// Each takes the columns that the query reads, besides the primary key. An Update of others
// then costs nothing more. With no columns, every write counts. The functions run inside writes
// and reads, perhaps more than once, and must depend on their arguments alone. Keys are compared
// exactly, so where the store ignores case, fold it both there and in calls of Get.
type Source[Q comparable] struct {
	reads  schema.Source
	client *Client
	needs  []schema.ColumnID
	rule   func(index int, route queryRoute[Q]) mapping.Rule
	adjust any // an adjuster of the query's result type, or nil
	err    error

	// One from ShardWith has these in place of a rule.
	route   queryRoute[Q]
	shardBy []int
}

// An adjuster applies an encoded query result change.
type adjuster[V any] func(V, wire.Fields) (V, error)

func newSource[Q, K comparable, R any](table *Table[K, R], complete bool, columns []string) (s Source[Q]) {
	if table == nil || !complete {
		s.err = errors.New("a source's table or function is nil")
		return s
	}
	t := table.rows.target
	s.client, s.reads.Table, s.needs = table.client, t.Table.ID, t.Columns
	for _, name := range columns {
		c := t.Table.Find(name)
		if c == nil || !slices.Contains(t.Columns, c.ID) {
			s.err = fmt.Errorf("table %q, column %q: the table or its struct has no such column", t.Table.Name.Table, name)
			return s
		}
		s.reads.Columns = append(s.reads.Columns, c.ID)
	}
	if len(columns) > 0 {
		slices.Sort(s.reads.Columns)
		s.needs = slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.reads.Columns, t.Table.Key))))
	}
	return s
}

// AffectsAll is a source whose every write affects every key.
func AffectsAll[Q, K comparable, R any](table *Table[K, R], columns ...string) Source[Q] {
	s := newSource[Q](table, true, columns)
	s.rule = func(int, queryRoute[Q]) mapping.Rule {
		return mapping.Rule{Affect: func(query schema.Family, _ schema.RowID, _, _ wire.Row) ([]mapping.Effect, error) {
			return []mapping.Effect{mapping.Void(query.Whole())}, nil
		}}
	}
	return s
}

// AffectsByKey is [Affects] where the row's key is enough to tell. Writes then need not read
// their row, so increments of a hot row still never conflict. A key under a case-insensitive
// collation arrives in lower case.
func AffectsByKey[Q, K comparable, R any](table *Table[K, R], keys func(key K) []Q, columns ...string) Source[Q] {
	s := newSource[Q](table, keys != nil, columns)
	s.rule = func(_ int, route queryRoute[Q]) mapping.Rule {
		return mapping.Rule{Affect: func(query schema.Family, row schema.RowID, _, _ wire.Row) (effects []mapping.Effect, err error) {
			key, err := table.rows.DecodeKey(row)
			if err != nil {
				return nil, err
			}
			ids, err := route.entries(query, keys(key))
			for _, id := range ids {
				effects = append(effects, mapping.Void(id))
			}
			return effects, err
		}}
	}
	return s
}

// Affects is a source whose writes drop the results that they affect. The next read applies the
// buffered writes up to that one, and then runs the loader.
//
// keys returns the keys whose results a row takes part in. It is called for the row before the
// write and after it, with only the key and the named columns set.
func Affects[Q, K comparable, R any](table *Table[K, R], keys func(row R) []Q, columns ...string) Source[Q] {
	s := newSource[Q](table, keys != nil, columns)
	s.rule = func(_ int, route queryRoute[Q]) mapping.Rule {
		return rowRule(s, route, table, keys, func(id schema.RowID, _, _ schema.Value) mapping.Effect { return mapping.Void(id) })
	}
	return s
}

// Adjusts is [Affects] whose writes change the results that they affect, so that these stay cached,
// and a miss applies no buffered write. adjust returns a result after one write. before is nil
// if the row took no part in the result, and after is nil if it no longer does.
func Adjusts[Q, K comparable, R, V any](table *Table[K, R], keys func(row R) []Q, adjust func(result V, before, after *R) V, columns ...string) Source[Q] {
	s := newSource[Q](table, keys != nil && adjust != nil, columns)
	s.rule = func(index int, route queryRoute[Q]) mapping.Rule {
		return rowRule(s, route, table, keys, func(id schema.RowID, before, after schema.Value) mapping.Effect {
			change := wire.EncodeFields([]wire.Field{{Column: 0, Value: before}, {Column: 1, Value: after}})
			field := wire.Field{Column: schema.ColumnID(1 + index), Value: schema.Value{Text: string(change)}}
			return mapping.Effect{Change: wire.Change{Op: wire.Adjust, Row: id, Fields: wire.EncodeFields([]wire.Field{field})}}
		})
	}
	s.adjust = adjuster[V](func(v V, change wire.Fields) (V, error) {
		var sides [2]*R
		for f := range change.All() {
			if f.Null || f.Column > 1 {
				continue
			}
			row, err := table.rows.Decode(wire.Fields(f.Text))
			if err != nil {
				return v, err
			}
			sides[f.Column] = &row
		}
		return adjust(v, sides[0], sides[1]), nil
	})
	return s
}

// rowRule makes an effect for each key that the row takes part in, before the write or after it.
// effect is given the row's fields on each side, or NULL.
func rowRule[Q, K comparable, R any](s Source[Q], route queryRoute[Q], table *Table[K, R], keys func(R) []Q,
	effect func(id schema.RowID, before, after schema.Value) mapping.Effect,
) mapping.Rule {
	side := func(query schema.Family, row wire.Row) (image schema.Value, ids []schema.RowID, err error) {
		if !row.Exists {
			return schema.Null, nil, nil
		}
		fields := wire.EncodeFields(slices.DeleteFunc(row.Fields.List(), func(f wire.Field) bool { return !slices.Contains(s.needs, f.Column) }))
		decoded, err := table.rows.Decode(fields)
		if err == nil {
			ids, err = route.entries(query, keys(decoded))
		}
		return schema.Value{Text: string(fields)}, ids, err
	}
	return mapping.Rule{Needs: s.needs, Affect: func(query schema.Family, _ schema.RowID, before, after wire.Row) (effects []mapping.Effect, err error) {
		old, left, errBefore := side(query, before)
		now, joined, errAfter := side(query, after)
		if err := errors.Join(errBefore, errAfter); err != nil || old == now && len(s.reads.Columns) > 0 {
			return nil, err
		}
		for _, id := range left {
			if _, stays := slices.BinarySearch(joined, id); !stays {
				effects = append(effects, effect(id, old, schema.Null))
			}
		}
		for _, id := range joined {
			if _, stays := slices.BinarySearch(left, id); stays {
				effects = append(effects, effect(id, old, now))
			} else {
				effects = append(effects, effect(id, schema.Null, now))
			}
		}
		return effects, nil
	}}
}

// A queryRoute says where the results of a query live. If it is nil, their ids do.
type queryRoute[Q comparable] func(Q) (shard.Route, error)

func (route queryRoute[Q]) entry(family schema.Family, key Q) (schema.RowID, error) {
	text, err := result.Key(key)
	if id := layout.EntryID(family, text); err != nil || route == nil {
		return id, err
	}
	to, err := route(key)
	return to.Pin(layout.EntryID(family, text)), err
}

// entries returns the ids of some keys, in order and each once.
func (route queryRoute[Q]) entries(family schema.Family, keys []Q) (ids []schema.RowID, err error) {
	ids = make([]schema.RowID, len(keys))
	for i, key := range keys {
		if ids[i], err = route.entry(family, key); err != nil {
			return nil, err
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), nil
}
