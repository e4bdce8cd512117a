package wire

import (
	_ "embed"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/cadsdb/cads/internal/schema"
)

// FieldsLua lets a script take fields apart.
//
//go:embed fields.lua
var FieldsLua string

// A Field is one column's value or, with Inc, an amount to add to it.
type Field struct {
	schema.Value
	Column schema.ColumnID
	Inc    bool
}

// Fields is an encoded list of fields, in the order of their columns. Each is two
// bytes of column id, whose top bit is Inc, then a length and the canonical text.
type Fields string

const (
	incBit     = 0x8000
	longLength = 254 // four bytes of length follow
	nullLength = 255
)

// Size returns the length of the encoded field.
func (f Field) Size() int {
	if len(f.Text) < longLength {
		return 3 + len(f.Text)
	}
	return 7 + len(f.Text)
}

// AppendField encodes one field.
func AppendField(dst []byte, f Field) []byte {
	id := uint16(f.Column)
	if f.Inc {
		id |= incBit
	}
	dst = binary.BigEndian.AppendUint16(dst, id)
	switch {
	case f.Null:
		return append(dst, nullLength)
	case len(f.Text) < longLength:
		dst = append(dst, byte(len(f.Text)))
	default:
		dst = binary.BigEndian.AppendUint32(append(dst, longLength), uint32(len(f.Text)))
	}
	return append(dst, f.Text...)
}

// SortFields puts a list in the order of its columns. Two steps on one column keep theirs.
func SortFields(list []Field) {
	for i := 1; i < len(list); i++ {
		if list[i].Column < list[i-1].Column { // most are in order already
			slices.SortStableFunc(list, func(a, b Field) int { return int(a.Column) - int(b.Column) })
			return
		}
	}
}

// EncodeFields sorts a list of fields, and encodes it.
func EncodeFields(list []Field) Fields {
	SortFields(list)
	size := 0
	for _, f := range list {
		size += f.Size()
	}
	buf := make([]byte, 0, size)
	for _, f := range list {
		buf = AppendField(buf, f)
	}
	return Fields(frozen(buf))
}

func (fs Fields) next() (f Field, rest Fields, ok bool) {
	if len(fs) < 3 {
		return f, fs, false
	}
	id, size := uint16At(string(fs)), int(fs[2])
	f.Column, f.Inc, rest = schema.ColumnID(id&^incBit), id&incBit != 0, fs[3:]
	switch size {
	case nullLength:
		f.Null, size = true, 0
	case longLength:
		if len(rest) < 4 {
			return f, fs, false
		}
		size, rest = uint32At(string(rest)), rest[4:]
	}
	if size < 0 || size > len(rest) {
		return f, fs, false
	}
	f.Text = string(rest[:size])
	return f, rest[size:], true
}

// All yields the fields. Decoders have checked that they are whole.
func (fs Fields) All() iter.Seq[Field] {
	return func(yield func(Field) bool) {
		for {
			f, rest, ok := fs.next()
			if !ok || !yield(f) {
				return
			}
			fs = rest
		}
	}
}

// List returns the fields as a slice.
func (fs Fields) List() []Field {
	n := 0
	for range fs.All() {
		n++
	}
	return slices.AppendSeq(make([]Field, 0, n), fs.All())
}

// Find returns the field of a column.
func (fs Fields) Find(column schema.ColumnID) (Field, bool) {
	for f := range fs.All() {
		if f.Column == column {
			return f, true
		}
	}
	return Field{}, false
}

// Covers reports whether there is a field for each of the columns, which are in order.
func (fs Fields) Covers(columns []schema.ColumnID) bool {
	for f := range fs.All() {
		if len(columns) > 0 && columns[0] == f.Column {
			columns = columns[1:]
		}
	}
	return len(columns) == 0
}

func (fs Fields) whole() bool {
	for ok := true; ok; {
		_, fs, ok = fs.next()
	}
	return fs == ""
}

// IndexOf returns the position of a column's field in a list, or -1.
func IndexOf(list []Field, column schema.ColumnID) int {
	return slices.IndexFunc(list, func(f Field) bool { return f.Column == column })
}
