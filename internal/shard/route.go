package shard

import (
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
)

// A Route is the number that some values stand for. Entries with the same route share a shard,
// however many there are. How it is worked out is part of the stored format.
type Route uint64

// RouteOf returns the route of some canonical values: a lone integer itself, or else a hash. It
// ignores what a collation may, so that a foreign key gives its parent's route.
func RouteOf(values ...string) Route {
	if len(values) == 1 {
		if n, err := strconv.ParseInt(strings.TrimRight(values[0], " "), 10, 64); err == nil {
			return Route(n)
		}
	}
	const offset, prime = 14695981039346656037, 1099511628211 // FNV-1a
	hash := Route(offset)
	for _, value := range values {
		for _, b := range []byte(strings.TrimRight(value, " ")) {
			if 'A' <= b && b <= 'Z' {
				b += 'a' - 'A'
			}
			hash = (hash ^ Route(b)) * prime
		}
		hash *= prime
	}
	return hash
}

// RouteOfRow returns the route of some parts of a row's key, or with none, of all.
func RouteOfRow(id schema.RowID, parts []int) Route {
	if _, key, _ := strings.Cut(string(id), ":"); !strings.ContainsAny(key, `:\`) {
		return RouteOf(key)
	}
	key := id.Key()
	if len(parts) == 0 {
		return RouteOf(key...)
	}
	values := make([]string, 0, 4)
	for _, part := range parts {
		if part < len(key) {
			values = append(values, key[part])
		}
	}
	return RouteOf(values...)
}

// Pin returns the id of an entry of a list or a query, such that it lives where the route leads.
func (r Route) Pin(id schema.RowID) schema.RowID {
	family, rest, _ := strings.Cut(string(id), ":")
	return schema.RowID(family + ":@" + strconv.FormatUint(uint64(r), 36) + "@" + rest)
}

// A Map places entries in one epoch.
type Map struct {
	Shards Set
	// Parts has the places in the key of the columns that choose a table's shard, unless all do.
	Parts map[schema.Family][]int
}

// Follow returns where a route leads. Each run of as many integers as there are shards covers them
// all, and is turned by a hash, so that keys which go in steps are spread too.
func (m *Map) Follow(r Route) ID {
	n, count := uint64(r)-1, uint64(m.Shards.Len())
	turn := n / count
	turn = (turn ^ turn>>30) * 0xbf58476d1ce4e5b9 // the finalizer of SplitMix64
	turn = (turn ^ turn>>27) * 0x94d049bb133111eb
	return ID((n%count + (turn^turn>>31)%count) % count)
}

// Of returns the shard of an entry.
func (m *Map) Of(id schema.RowID) ID {
	if m.Shards == 1 {
		return 0
	} else if id.OfTable() {
		return m.Follow(RouteOfRow(id, m.Parts[id.Family()]))
	}
	if pinned, ok := strings.CutPrefix(string(id[len(id.Family()):]), ":@"); ok {
		digits, _, _ := strings.Cut(pinned, "@")
		if route, err := strconv.ParseUint(digits, 36, 64); err == nil {
			return m.Follow(Route(route))
		}
	}
	return m.Follow(RouteOf(string(id)))
}

// Holding returns the shard of an entry, or all of them for a family.
func (m *Map) Holding(id schema.RowID) Set {
	if m.Shards == 1 || id.IsWhole() {
		return m.Shards
	}
	return m.Of(id).Set()
}

// A Split is some entries, sorted into their shards.
type Split struct {
	Shards Set
	// IDs has each shard's entries, and Places where each was among them all.
	IDs    [][]schema.RowID
	Places [][]int
}

// Split sorts entries into their shards.
func (m *Map) Split(ids []schema.RowID) Split {
	s := Split{IDs: make([][]schema.RowID, m.Shards.Len()), Places: make([][]int, m.Shards.Len())}
	for place, id := range ids {
		holding := m.Holding(id)
		for at := range holding.All() {
			s.IDs[at], s.Places[at] = append(s.IDs[at], id), append(s.Places[at], place)
		}
		s.Shards |= holding
	}
	return s
}
