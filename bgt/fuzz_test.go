package bgt

import (
	"errors"
	"slices"
	"strconv"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// FuzzQueue takes a group from its bytes to the store. Whatever they are, the store has to take it
// or refuse it: after any other error it would be tried for ever, and hold up the queue.
func FuzzQueue(f *testing.F) {
	var replicas []*replica
	for _, kind := range testenv.Kinds {
		replicas = append(replicas, newReplica(f, kind))
	}
	value := func(column schema.ColumnID, text string, inc bool) wire.Fields {
		return wire.EncodeFields([]wire.Field{{Column: column, Value: schema.Value{Text: text}, Inc: inc}})
	}
	row := value(0, "1", false) + value(1, "2", false)
	for _, changes := range [][]wire.Change{
		{{Op: wire.Put, Row: "1:1", Fields: row}, {Op: wire.Read, Row: "2:1"}, {Op: wire.Update, Row: "1:1", Fields: value(1, "-3", true)}},
		{{Op: wire.Delete, Row: "2:1"}, {Op: wire.Insert, Row: "2:1", Fields: row}, {Op: wire.Put, Row: "3:1", Fields: row + value(2, "1", false)}},
		{{Op: wire.Exec, Row: "negate:", Fields: value(0, "i1", false)}, {Op: wire.Void, Row: "2"}, {Op: wire.Adjust, Row: "d1::a", Fields: row}},
		{{Op: wire.Put, Row: "1:1"}},
		{{Op: wire.Insert, Row: "1:1", Fields: row + row}},
		{{Op: wire.Exec, Row: "log:"}},
		{{Op: wire.Exec, Row: "negate:", Fields: value(0, "s\xff\x00", false)}},
		{{Op: wire.Update, Row: "1:1", Fields: value(1, "1", false) + value(1, "1", true)}},
		{{Op: wire.Update, Row: "1:\xff\x00", Fields: value(1, "1e999", true)}},
		{{Op: wire.Update, Row: "1:1:1", Fields: row}},
	} {
		group := wire.AppendSession(nil, slices.Values(changes))
		f.Add(string(group), uint8(0))
		f.Add(string(group)+string(group)+"\xff\xff\xff\xff", uint8(1))
	}
	f.Fuzz(func(t *testing.T, records string, more uint8) {
		testenv.Bounded(t, len(records), func() {
			sessions := decode([]group{{after: 4, last: 5 + wire.Seq(more), records: records}})
			testenv.Equal(t, len(sessions), 1+int(more))
			(&taint{refused: map[wire.Seq]bool{5: true}}).follow(sessions)
			for _, r := range replicas {
				for _, plan := range []planner{merge, unmerged} {
					if err := r.apply(t.Context(), plan, sessions); err != nil && !errors.Is(err, backend.ErrRefused) {
						t.Errorf("%s: %v", r.db.Kind, err)
					}
				}
			}
		})
	})
}

func FuzzPendingWrites(f *testing.F) {
	f.Add("\x00\x031:a\x00\x031:b", "\x00\x031:c", int64(2), int64(3), int64(1))
	f.Add("\x00\x031:a", "\xff\xff", int64(1<<63-1), int64(-1<<63), int64(-1))
	f.Fuzz(func(t *testing.T, first, second string, firstEnd, secondEnd, from int64) {
		entry := func(end int64, packed string) redis.XMessage {
			return redis.XMessage{ID: strconv.FormatInt(end, 10) + "-0", Values: map[string]any{"r": packed}}
		}
		testenv.Bounded(t, len(first)+len(second), func() {
			// It ends where an entry does, so that no row is taken for another's number.
			n := int64(len(rowsFrom([]redis.XMessage{entry(firstEnd, first), entry(secondEnd, second), {}}, from)))
			testenv.Equal(t, n == 0 || from+n == firstEnd || from+n == secondEnd, true)
		})
	})
}
