package commit

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func increment(row schema.RowID, delta, limit string, columns int) Step {
	fields := make([]wire.Field, columns)
	for i := range fields {
		fields[i] = wire.Field{Column: schema.ColumnID(i), Inc: true, Value: schema.Value{Text: delta}}
	}
	return Step{Change: wire.Change{Op: wire.Update, Row: row, Fields: wire.EncodeFields(fields)}, Limits: slices.Repeat([]string{limit}, columns)}
}

// A session within the limits can have a plan that is far longer than its record.
func TestAUnitKnowsItsSizePastSixteenMegabytes(t *testing.T) {
	steps := slices.Repeat([]Step{increment("1:1", "1", "9223372036854775807", 64)}, 10_000)
	var p plan
	p.write([]unit{{requests: []*request{{Session: Session{Steps: steps}}}}})
	size := int(binary.BigEndian.Uint32(p.text[3:]))
	testenv.Equal(t, []bool{size > 1<<24, size == len(p.text)-3}, []bool{true, true})
}

func TestOnlyLoneIncrementsInOneDirectionShareAUnit(t *testing.T) {
	var u units
	for _, steps := range [][]Step{
		{increment("1:1", "1", "9", 1)},
		{increment("1:1", "-1", "0", 1)},
		{increment("1:2", "1", "9", 1)},
		{increment("1:1", "1", "9", 2)},
		{increment("1:1", "0.5", "9", 1)},
		{increment("1:1", "1", "9", 1), increment("1:1", "1", "9", 1)},
		{increment("1:1", "4", "9", 1)},
	} {
		u.add(&request{Session: Session{Steps: steps}})
	}
	testenv.Equal(t, []int{len(u.list), len(u.list[0].requests), int(u.list[0].total)}, []int{6, 2, 5})
}

// A bound can be the same in both directions, as under CHECK (n BETWEEN 0 AND 0).
func TestOppositeIncrementsNeverShareAUnit(t *testing.T) {
	var u units
	u.add(&request{Session: Session{Steps: []Step{increment("1:1", "1", "0", 1)}}})
	u.add(&request{Session: Session{Steps: []Step{increment("1:1", "-1", "0", 1)}}})
	testenv.Equal(t, len(u.list), 2)
}

func TestTheShortCutStopsBeforeAnyLimit(t *testing.T) {
	for c, want := range map[counter]int{
		{limit: "127"}: 7, {limit: "126"}: 6, {limit: "0"}: 0, {limit: "-5"}: 0, {limit: "-9223372036854775807"}: 0,
		{limit: "999999999999999"}: 49, {limit: "1000000000000000"}: 49, {limit: "18446744073709551615"}: 49,
		{limit: "0", down: true}: 49, {limit: "-128", down: true}: 49, {limit: "1", down: true}: 0,
	} {
		if got := c.safeBits(); got != want {
			t.Errorf("%+v: got %d bits, want %d", c, got, want)
		}
	}
}
