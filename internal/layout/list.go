package layout

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A List knows which entry a row is listed under, and in what place.
type List struct {
	schema.List
	Table *schema.Table
	// Columns has those of Where and Order, in order.
	Columns []schema.ColumnID
	// Stale says that those columns have changed since it was declared, so that no write
	// can tell what it does to it.
	Stale bool
	// Scattered says that an entry's rows may be in other shards than the entry.
	Scattered bool

	route []schema.ColumnID // those that choose an entry's shard, if not its id
}

// NewList ties a list to its table.
func NewList(list schema.List, t *schema.Table) *List {
	l := &List{List: list, Table: t, Columns: slices.Clone(list.Where)}
	for _, o := range list.Order {
		l.Columns = append(l.Columns, o.Column)
	}
	slices.Sort(l.Columns)
	l.Columns = slices.Compact(l.Columns)

	var traits strings.Builder
	for _, id := range l.Columns {
		if c := t.Column(id); c != nil {
			fmt.Fprintln(&traits, c.Kind, c.Scale, c.Collation, c.PadSpace, c.FoldCase, c.FoldSpace, c.ASCIIKey, c.Dropped, c.Unusable != "", t.IsKey(id))
		}
	}
	if signature := Digest(traits.String()); l.Signature == "" {
		l.Signature = signature
	} else {
		l.Stale = l.Signature != signature
	}
	return l
}

// Is reports whether a declared list is this one.
func (l *List) Is(other schema.List) bool {
	return l.List.Table == other.Table && slices.Equal(l.Where, other.Where) && slices.Equal(l.Order, other.Order) && l.Signature == other.Signature
}

// Digest returns 32 characters that stand for some text.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// EntryID returns the id of a family's entry for a key. A long key is replaced by its digest.
func EntryID(family schema.Family, key string) schema.RowID {
	if len(key) > 128 {
		return schema.RowID(string(family) + ":#" + Digest(key))
	}
	return schema.RowID(string(family) + "::" + key)
}

// Entry returns the id of the list that has the rows with these values.
func (l *List) Entry(row wire.Fields) (schema.RowID, error) {
	var key []byte
	route := make([]string, len(l.route))
	for _, id := range l.Where {
		c := l.Table.Columns[id]
		f, _ := row.Find(id)
		v, err := c.Comparable(f.Value)
		if err == nil && !v.Null {
			v.Text, err = c.Fold(v.Text)
		}
		if i := slices.Index(l.route, id); i >= 0 {
			route[i] = v.Text
		}
		switch {
		case err != nil:
			return "", l.Table.Invalid(c.Name, err)
		case v.Null:
			key = append(key, '-')
		default:
			key = append(append(strconv.AppendInt(key, int64(len(v.Text)), 10), '='), v.Text...)
		}
	}
	if len(route) > 0 {
		return shard.RouteOf(route...).Pin(EntryID(l.ID, string(key))), nil
	}
	return EntryID(l.ID, string(key)), nil
}

// A Place is a point in a list's order, as bytes that sort the same way. It has no zero byte.
type Place string

// The two ends of every list.
const (
	Start Place = ""
	End   Place = "\xff"
)

// Past returns the place after all the rows that have the values which this place stands for.
func (p Place) Past() Place { return p + End }

// maxPlace bounds the values that order one row.
const maxPlace = 8 << 10

// ErrTooLong is the reason for refusing longer ones.
var ErrTooLong = fmt.Errorf("too long: a list is ordered by at most %d bytes of a row", maxPlace)

// Place returns the place before the rows with these values in the first columns of the order.
func (l *List) Place(values []schema.Value) (Place, error) {
	var buffers [2][64]byte
	key, place := buffers[0][:0], buffers[1][:0]
	for i, v := range values {
		c := l.Table.Columns[l.Order[i].Column]
		var err error
		if key, err = c.AppendSortKey(key, l.Order[i], v); err != nil {
			return "", l.Table.Invalid(c.Name, err)
		} else if len(key) > maxPlace {
			return "", l.Table.Invalid(c.Name, ErrTooLong)
		}
	}
	for _, b := range key {
		switch {
		case b <= 1:
			place = append(place, 1, b+1)
		case b >= 0xfe:
			place = append(place, 0xfe, b-0xfd)
		default:
			place = append(place, b)
		}
	}
	return Place(place), nil
}

// Values returns a row's values for the columns of the order.
func (l *List) Values(row wire.Fields) []schema.Value {
	values := make([]schema.Value, len(l.Order))
	for i, o := range l.Order {
		f, _ := row.Find(o.Column)
		values[i] = f.Value
	}
	return values
}

// A Member is a row in a list: its place, a zero byte, and its id.
type Member string

// Member returns a row's member.
func (l *List) Member(id schema.RowID, row wire.Fields) (Member, error) {
	place, err := l.Place(l.Values(row))
	return Member(string(place) + "\x00" + string(id)), err
}

// Split returns the member's two parts.
func (m Member) Split() (Place, schema.RowID) {
	place, id, _ := strings.Cut(string(m), "\x00")
	return Place(place), schema.RowID(id)
}

// Members returns those of rows that the store listed, which have the values of where.
func (l *List) Members(where wire.Fields, rows []wire.Fields) ([]Member, error) {
	members, key := make([]Member, len(rows)), make([]string, len(l.Table.Key))
	for i, row := range rows {
		for j, column := range l.Table.Key {
			f, _ := (row + where).Find(column)
			key[j] = f.Text
		}
		id, err := l.Table.RowID(key)
		if err == nil {
			members[i], err = l.Member(id, row)
		}
		if err != nil {
			return nil, err
		} else if i > 0 && members[i] <= members[i-1] {
			return nil, l.Disordered()
		}
	}
	return members, nil
}

// Disordered is the error for rows that the store returns in another order than their places'.
func (l *List) Disordered() error {
	return fault.Invalidf("table %q: the store orders a list's rows in another way than CADS would; "+
		"are its values stored in other spellings or types than the columns'?", l.Table.Name.Table)
}
