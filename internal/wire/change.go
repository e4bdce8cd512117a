package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
)

// An Op is what a session did to a row.
type Op byte

// The operations.
const (
	Read   Op = 'r' // changes nothing; it records what the session depends on
	Insert Op = 'i'
	Put    Op = 'p'
	Update Op = 'u'
	Delete Op = 'd'

	// Exec runs the named statement whose family is the Row. The fields are its arguments.
	Exec Op = 's'
	// Void says that an entry, or with a Row that is just a family, every entry of that, has
	// changed in a way that only the store can work out.
	Void Op = 'x'
	// Adjust is a query result change. Its one field follows those of the query's entry.
	Adjust Op = 'a'
)

// Stored reports whether the operation is one that the store has to run.
func (op Op) Stored() bool { return op != Read && op != Void && op != Adjust }

// A Change is one step of a session.
type Change struct {
	Op     Op
	Row    schema.RowID
	Fields Fields
}

// A Seq numbers the sessions of a queue, from 1.
type Seq int64

// A Mark numbers the commits that write to per-record tables.
type Mark int64

// A Position is how far a shard's writes go, in both designs.
type Position struct {
	Seq  Seq
	Mark Mark
}

// A Session is a buffered write: the changes of one commit, in order.
type Session struct {
	Seq     Seq
	Changes []Change
	// Record is their bytes, if they come from the queue. Damaged says that those cannot be read.
	Record  string
	Damaged bool

	Shard shard.ID
	// Knotted says that, where it is in a batch, the sessions up to it are not a prefix of every queue.
	Knotted bool
	// Joint is set for a session across shards, or a part of one.
	Joint *Joint
	// Homes has each change's shard, if the session was put together from parts.
	Homes []shard.ID
}

// PlaceOf returns where one of the changes is in the queues.
func (s *Session) PlaceOf(change int) Place {
	if s.Homes != nil {
		for _, p := range s.Joint.Places {
			if p.Shard == s.Homes[change] {
				return p
			}
		}
	}
	return Place{Shard: s.Shard, Seq: s.Seq}
}

const changeHeader = 1 + 2 + 4

// Size returns the length of the encoded change.
func (c Change) Size() int { return changeHeader + len(c.Row) + len(c.Fields) }

// AppendSession adds a session to a group: the length of its record,
// then the record. In that, each change is its operation, the lengths of its row id
// and of its fields, then those two.
func AppendSession(group []byte, changes iter.Seq[Change]) []byte {
	group = append(group, 0, 0, 0, 0)
	start := len(group)
	for c := range changes {
		group = binary.BigEndian.AppendUint16(append(group, byte(c.Op)), uint16(len(c.Row)))
		group = binary.BigEndian.AppendUint32(group, uint32(len(c.Fields)))
		group = append(append(group, c.Row...), c.Fields...)
	}
	binary.BigEndian.PutUint32(group[start-4:], uint32(len(group)-start))
	return group
}

// AppendRecord adds bytes after their length, as NextRecord takes them.
func AppendRecord(group []byte, record string) []byte {
	return append(binary.BigEndian.AppendUint32(group, uint32(len(record))), record...)
}

// NextRecord splits the first session's record off a group.
func NextRecord(group string) (record, rest string, err error) {
	if len(group) < 4 {
		return "", "", ErrDamaged
	}
	size := uint32At(group)
	if size < 0 || size > len(group)-4 {
		return "", "", ErrDamaged
	}
	return group[4 : 4+size], group[4+size:], nil
}

// DecodeRecord appends the changes in a session's record to dst.
func DecodeRecord(dst []Change, record string) ([]Change, error) {
	for record != "" {
		if len(record) < changeHeader {
			return dst, ErrDamaged
		}
		idSize, fieldsSize, body := uint16At(record[1:]), uint32At(record[3:]), record[changeHeader:]
		if fieldsSize < 0 || fieldsSize > len(body)-idSize {
			return dst, ErrDamaged
		}
		c := Change{Op(record[0]), schema.RowID(body[:idSize]), Fields(body[idSize : idSize+fieldsSize])}
		switch c.Op {
		case Read, Insert, Put, Update, Delete, Exec, Void, Adjust:
		default:
			return dst, ErrDamaged
		}
		if !c.Fields.whole() {
			return dst, ErrDamaged
		}
		dst, record = append(dst, c), body[idSize+fieldsSize:]
	}
	return dst, nil
}

// A Row is what is known of a row: whether it exists, and some of its columns.
// A column with no field is unknown, which is not the same as NULL.
type Row struct {
	Exists bool
	Fields Fields
}

// Covers reports whether the row can answer a read of these columns.
func (r Row) Covers(columns []schema.ColumnID) bool { return !r.Exists || r.Fields.Covers(columns) }

// ErrVoid says that a row cannot be worked out without the store.
var ErrVoid = errors.New("only the store can tell what the row is now")

// Apply returns the row after a change, or the error that the change meets.
// rows.lua does the same to entries.
func (r Row) Apply(t *schema.Table, c Change) (Row, error) {
	switch {
	case c.Op == Read:
		return r, nil
	case c.Op == Delete:
		return Row{}, nil
	case c.Op == Void:
		return r, ErrVoid
	case c.Op == Adjust:
		return Row{true, r.Fields + c.Fields}, nil
	case c.Op == Insert && r.Exists:
		return r, fault.ErrExists
	case c.Op == Update && !r.Exists:
		return r, fault.ErrNotFound
	case !r.Exists:
		return Row{true, c.Fields}, nil
	}
	list := r.Fields.List()
	for f := range c.Fields.All() {
		i := IndexOf(list, f.Column)
		switch {
		case i < 0 && !f.Inc:
			list = append(list, f)
		case i < 0: // unknown before, unknown after
		case !f.Inc:
			list[i] = f
		case t == nil: // a query's result has nothing to add to
			return r, ErrDamaged
		default:
			column := t.Column(f.Column)
			if column == nil {
				return r, fmt.Errorf("%w: table %q has no column %d", ErrDamaged, t.Name.Table, f.Column)
			}
			sum, err := column.Add(list[i].Value, f.Text)
			if err != nil {
				return r, t.Invalid(column.Name, err)
			}
			list[i].Text = sum
		}
	}
	return Row{true, EncodeFields(list)}, nil
}
