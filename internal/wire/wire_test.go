package wire_test

import (
	"slices"
	"testing"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

var sample = []wire.Change{
	{Op: wire.Read, Row: "1:a"},
	{Op: wire.Update, Row: "1:a", Fields: wire.EncodeFields([]wire.Field{
		{Column: 300, Value: schema.Null}, {Column: 2, Inc: true, Value: schema.Value{Text: "-5"}},
	})},
}

const sampleBytes = "\x00\x00\x00\x1c" + "r\x00\x03\x00\x00\x00\x001:a" + "u\x00\x03\x00\x00\x00\x081:a" + "\x80\x02\x02-5" + "\x01\x2c\xff"

// These bytes are the stored format. A change here needs a new Format.
func TestTheBytesOfASession(t *testing.T) {
	testenv.Equal(t, string(wire.AppendSession(nil, slices.Values(sample))), sampleBytes)
	record, rest, err := wire.NextRecord(sampleBytes + "more")
	testenv.Must(t, err)
	changes, err := wire.DecodeRecord(nil, record)
	testenv.Must(t, err)
	testenv.Equal(t, changes, sample)
	testenv.Equal(t, rest, "more")
}

func TestAStampDisownsOtherEpochsAndInvalidatedTables(t *testing.T) {
	const stamp wire.Stamp = "000000000a,12=0000000000010,2=00000000000ff"
	testenv.Equal(t, stamp.Epoch().String(), "000000000a")
	for _, c := range []struct {
		row     schema.RowID
		version wire.Version
		want    bool
	}{
		{"1:x", "000000000a0000000000001", true},
		{"1:x", "00000000090000000000001", false},
		{"12:x", "000000000a0000000000010", false},
		{"12:x", "000000000a0000000000011", true},
		{"2:x", "000000000a0000000000011", false},
		{"2:x", wire.NoVersion, false},
	} {
		if got := stamp.Admits(c.row, c.version); got != c.want {
			t.Errorf("%s at %s: got %v", c.row, c.version, got)
		}
	}
}

// FuzzDecoders checks that any bytes end in an error, or in a value that encodes to
// bytes which decode to it again.
func FuzzDecoders(f *testing.F) {
	for n := range len(sampleBytes) + 1 {
		f.Add(sampleBytes[:n])
		f.Add("00000000a0000000000001r" + sampleBytes[n:])
	}
	f.Fuzz(func(t *testing.T, text string) {
		if entry, ok := wire.DecodeEntry(text); ok {
			testenv.Equal(t, wire.EncodeEntry(entry), text)
			wire.Stamp(text).Admits("1:a", entry.Version)
			entry.Row.Fields.List()
		}
		record, rest, err := wire.NextRecord(text)
		if err != nil {
			return
		}
		if changes, err := wire.DecodeRecord(nil, record); err == nil {
			testenv.Equal(t, string(wire.AppendSession(nil, slices.Values(changes)))+rest, text)
		}
	})
}
