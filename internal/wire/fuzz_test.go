package wire_test

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func record(changes ...wire.Change) string {
	return string(wire.AppendSession(nil, slices.Values(changes))[4:])
}

func field(column schema.ColumnID, text string, inc bool) wire.Fields {
	return wire.EncodeFields([]wire.Field{{Column: column, Value: schema.Value{Text: text}, Inc: inc}})
}

func FuzzDecodeBuffer(f *testing.F) {
	put, update := wire.Change{Op: wire.Put, Fields: field(0, "a", false)}, wire.Change{Op: wire.Update, Fields: field(1, "b", false)}
	f.Add(record(update, put, update))
	f.Add(record(put, wire.Change{Op: wire.Delete}, wire.Change{Op: wire.Insert}, update))
	f.Add(sampleBytes[4:])
	f.Add("p\x00\x00\xff\xff\xff\xff")
	f.Fuzz(func(t *testing.T, buffer string) {
		var changes []wire.Change
		var err error
		if testenv.Bounded(t, len(buffer), func() { changes, err = wire.DecodeBuffer("1:a", buffer) }); err != nil {
			testenv.Is(t, err, wire.ErrDamaged)
			return
		}
		if n := len(changes); n > 2 || n == 2 && (changes[0].Op != wire.Delete || changes[1].Op == wire.Delete) {
			t.Fatalf("it is not compact: %+v", changes)
		}
		again, err := wire.DecodeBuffer("1:a", record(changes...))
		testenv.Must(t, err)
		testenv.Equal(t, again, changes)
	})
}

func FuzzSplitRows(f *testing.F) {
	f.Add("\x00\x031:a\x00\x00\x00\x042:\\:")
	f.Add("\x00\x011\xff\xff1:")
	f.Fuzz(func(t *testing.T, packed string) {
		var whole []byte
		testenv.Bounded(t, len(packed), func() {
			for _, row := range wire.SplitRows(packed) {
				whole = append(binary.BigEndian.AppendUint16(whole, uint16(len(row))), row...)
				id := schema.RowID(row)
				_, _ = id.Table(), id.Family()
				testenv.Equal(t, len(id.Key()) > 0, true)
			}
		})
		rest, isPrefix := strings.CutPrefix(packed, string(whole))
		testenv.Equal(t, isPrefix && wire.SplitRows(rest) == nil, true)
	})
}

func FuzzDecodeArgument(f *testing.F) {
	for _, text := range []string{"", "i-1", "u18446744073709551615", "fNaN", "f1e999999999", "btrue", "s\xff", "x", "t2024-02-29T01:02:03.5+01:00", "?"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		testenv.Bounded(t, len(text), func() {
			v, err := wire.DecodeArgument(schema.Value{Text: text})
			if err != nil {
				return
			}
			if encoded, err := wire.EncodeArgument(v); err == nil { // Go parses offsets that it will not print
				testenv.Equal(t, encoded.Text[0], text[0])
				_, err = wire.DecodeArgument(encoded)
				testenv.Must(t, err)
			}
		})
	})
}

func FuzzStamp(f *testing.F) {
	f.Add("00000000a,12=0000000000010", "12:x", "00000000a0000000000011r\x00\x01\x01a")
	f.Add("00000000a,12=", "12", "00000000a0000000000011a\x00\x01\xfe\xff\xff\xff\xff")
	f.Add("-0000000a", "", "")
	f.Fuzz(func(t *testing.T, stamp, row, stored string) {
		testenv.Bounded(t, len(stamp)+len(row)+len(stored), func() {
			_ = wire.Stamp(stamp).Epoch().String()
			if entry := wire.Stamp(stamp).Entry(schema.RowID(row), stored); entry.Version != "" {
				testenv.Equal(t, wire.EncodeEntry(entry), stored)
				testenv.Equal(t, stored[:9], stamp[:9])
			}
		})
	})
}

// FuzzIncrement adds one stored number to another, where an exponent could ask for any number of digits.
func FuzzIncrement(f *testing.F) {
	table := &schema.Table{Columns: []*schema.Column{
		{Kind: schema.Int, Min: math.MinInt64, Max: math.MaxInt64}, {Kind: schema.Decimal, Precision: 12, Scale: 2},
		{Kind: schema.Decimal, Scale: schema.FreeScale, Digits: 15}, {Kind: schema.Float, Precision: 7, Scale: 2}, {Kind: schema.Text}, {Kind: schema.JSON},
	}}
	for column := range uint8(len(table.Columns) + 1) {
		f.Add(column, "9223372036854775807", "-1.5")
		f.Add(column, "1e999999999", "0e-999999999")
	}
	f.Fuzz(func(t *testing.T, column uint8, value, delta string) {
		testenv.Bounded(t, len(value)+len(delta), func() {
			id := schema.ColumnID(column)
			row, err := wire.Row{Exists: true, Fields: field(id, value, false)}.Apply(table, wire.Change{Op: wire.Update, Fields: field(id, delta, true)})
			if sum, found := row.Fields.Find(id); !found || sum.Inc || err != nil && sum.Text != value {
				t.Fatalf("got %+v and %v", sum, err)
			}
		})
	})
}

func FuzzDecodeMessages(f *testing.F) {
	sized := func(text string) string { return string(binary.BigEndian.AppendUint32(nil, uint32(len(text)))) + text }
	base := wire.Entry{Version: wire.NoVersion, Row: wire.Row{Exists: true, Fields: field(0, "a", false) + field(1, "b", false)}}
	header := string(wire.NoVersion + wire.NoVersion)
	f.Add(header + sized("x\x00\x031:av\x00\x031:b"+sized("r"+string(base.Row.Fields))) + header + sized("x\x00\x011"))
	f.Add(header + sized("d\x00\x031:a"+sized(string(wire.NoVersion)+string(field(0, "", true)+field(1, "c", false)))))
	f.Add(header + "\xff\xff\xff\xff")
	f.Fuzz(func(t *testing.T, text string) {
		var messages []wire.Message
		var err error
		if testenv.Bounded(t, len(text), func() { messages, err = wire.DecodeMessages(text) }); err != nil {
			testenv.Is(t, err, wire.ErrDamaged)
		}
		for _, m := range messages {
			for _, item := range m.Items {
				row, known := item.Over(base)
				_, whole := wire.DecodeEntry(wire.EncodeEntry(wire.Entry{Version: m.Position, Row: row}))
				testenv.Equal(t, whole && (!known || item.Kind != wire.Dropped), true)
			}
		}
	})
}
