package wire

import "github.com/cadsdb/cads/internal/schema"

// DecodeBuffer reads the buffered write of a per-record row, and compacts it as
// bgt/buffer.lua does: to a Delete, one other change, or the two in that order.
func DecodeBuffer(row schema.RowID, buffer string) ([]Change, error) {
	changes, err := DecodeRecord(nil, buffer)
	if err != nil {
		return nil, err
	}
	compact := changes[:0]
	for _, c := range changes {
		for f := range c.Fields.All() {
			if f.Inc {
				return nil, ErrDamaged
			}
		}
		c.Row = row
		switch last := len(compact) - 1; {
		case c.Op == Exec, !c.Op.Stored():
			return nil, ErrDamaged
		case c.Op == Delete:
			compact = append(compact[:0], c)
		case last < 0, compact[last].Op == Delete:
			compact = append(compact, c)
		case c.Op == Insert:
			compact[last] = c
		default:
			merged, _ := Row{true, compact[last].Fields}.Apply(nil, c) // with no increment, it cannot fail
			if compact[last].Fields = merged.Fields; compact[last].Op == Update {
				compact[last].Op = c.Op
			}
		}
	}
	return compact, nil
}

// SplitRows reads row ids that each follow two bytes of length, as far as they are whole.
func SplitRows(packed string) (rows []string) {
	for len(packed) >= 2 && uint16At(packed) <= len(packed)-2 {
		end := 2 + uint16At(packed)
		rows, packed = append(rows, packed[2:end]), packed[end:]
	}
	return rows
}
