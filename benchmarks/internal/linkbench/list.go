package linkbench

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
)

// listLimit is the most links that one read of a list returns.
const listLimit = 10_000

// An item is a visible link, less the key of its list.
type item struct {
	ID2     int64
	Time    stamp
	Version int64
	Data    string
}

// A list is the visible links of one listKey, newest first.
type list []item

func newestFirst(a, b item) int {
	return cmp.Or(cmp.Compare(b.Time, a.Time), cmp.Compare(b.ID2, a.ID2))
}

func (l list) limited() list { return l[:min(len(l), listLimit)] }

// adjusted returns a whole list after one of its links has left it, joined it, or both.
func (l list) adjusted(before, after *link) list {
	if before != nil {
		if i, found := slices.BinarySearchFunc(l, before.item(), newestFirst); found {
			l = slices.Delete(l, i, i+1)
		}
	}
	if after != nil {
		i, _ := slices.BinarySearchFunc(l, after.item(), newestFirst)
		l = slices.Insert(l, i, after.item())
	}
	return l
}

// MarshalBinary is how both caches hold a list: its length, and then each item's numbers and payload.
func (l list) MarshalBinary() ([]byte, error) {
	b := binary.AppendUvarint(make([]byte, 0, 4+24*len(l)), uint64(len(l)))
	for _, i := range l {
		for _, n := range [...]int64{i.ID2, i.Time, i.Version, int64(len(i.Data))} {
			b = binary.AppendUvarint(b, uint64(n))
		}
		b = append(b, i.Data...)
	}
	return b, nil
}

var errDamaged = errors.New("a cached list is damaged")

// UnmarshalBinary reads what MarshalBinary wrote. The payloads share one copy of it.
func (l *list) UnmarshalBinary(b []byte) error {
	text, at, damaged := string(b), 0, false
	next := func() uint64 {
		n, size := binary.Uvarint(b[at:])
		at, damaged = at+max(size, 0), damaged || size <= 0
		return n
	}
	length := next()
	if damaged || length > uint64(len(b)) {
		return errDamaged
	}
	*l = make(list, length)
	for i := range *l {
		id2, time, version, size := next(), next(), next(), next()
		if damaged || size > uint64(len(b)-at) {
			return errDamaged
		}
		(*l)[i] = item{int64(id2), stamp(time), int64(version), text[at : at+int(size)]}
		at += int(size)
	}
	return nil
}
