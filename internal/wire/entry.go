package wire

import (
	"strconv"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
)

// An Epoch is one unbroken history of a namespace in Redis. Epochs only grow. The low bits
// of one are its number of shards, less one.
type Epoch int64

// Shards returns the epoch's shards.
func (e Epoch) Shards() shard.Set { return shard.First(int(uint64(e)%shard.Max) + 1) }

// Next returns an epoch with some shards that is after this one. It is after any that began in an
// earlier second too, so that a new store does not reuse the epochs of an old store's entries.
func (e Epoch) Next(now time.Time, shards int) Epoch {
	return max(e/shard.Max+1, Epoch(now.Unix()))*shard.Max + Epoch(shards-1)
}

const (
	epochSize   = 10
	versionSize = epochSize + 13
)

// String returns the epoch as scripts take it and as versions begin with it.
func (e Epoch) String() string {
	const leadingOne = 1 << (4 * epochSize) // pads with zeros
	return strconv.FormatInt(leadingOne+int64(e), 16)[1:]
}

// A Version is the epoch and the clock reading, both in hexadecimal, at which an
// entry was made. One row never has the same version for two values.
type Version string

// Epoch returns the version's epoch, or zero.
func (v Version) Epoch() Epoch { return Stamp(v).Epoch() }

// NoVersion matches no entry.
const NoVersion Version = "-----------------------"

// An Entry is a cached row.
type Entry struct {
	Version Version
	Row     Row
}

// The byte after an entry's version. Entries in other states stand for leases,
// and are misses to a reader.
const (
	stateRow    = 'r'
	stateAbsent = 'a'
)

// EncodeEntry returns the bytes of an entry.
func EncodeEntry(e Entry) string {
	state := stateAbsent
	if e.Row.Exists {
		state = stateRow
	}
	return string(e.Version) + string(state) + string(e.Row.Fields)
}

// DecodeEntry reads an entry. Anything else, damage included, is a miss.
func DecodeEntry(s string) (e Entry, ok bool) {
	if len(s) <= versionSize {
		return e, false
	}
	state := s[versionSize]
	e = Entry{Version(s[:versionSize]), Row{state == stateRow, Fields(s[versionSize+1:])}}
	return e, (state == stateRow || state == stateAbsent) && e.Row.Fields.whole()
}

// A Stamp says which entries count: those of its epoch, except the ones that are
// older than the last invalidation of their family. It is the epoch, then
// ",family=clock" for each invalidated family. Readers fetch it with the entries,
// so that dropping a table or a whole namespace is one write.
type Stamp string

// Epoch returns the stamp's epoch, or zero if there is none.
func (s Stamp) Epoch() Epoch {
	if len(s) < epochSize {
		return 0
	}
	n, err := strconv.ParseInt(string(s[:epochSize]), 16, 64)
	if err != nil {
		return 0
	}
	return Epoch(n)
}

// Entry decodes what is stored for a row. A miss has no version.
func (s Stamp) Entry(row schema.RowID, stored string) Entry {
	if e, ok := DecodeEntry(stored); ok && s.Admits(row, e.Version) {
		return e
	}
	return Entry{}
}

// Admits reports whether an entry of the row with this version counts.
func (s Stamp) Admits(row schema.RowID, v Version) bool {
	if len(s) < epochSize || string(s[:epochSize]) != string(v[:epochSize]) {
		return false
	}
	if len(s) == epochSize {
		return true
	}
	_, floor, found := strings.Cut(string(s), ","+string(row.Family())+"=")
	floor, _, _ = strings.Cut(floor, ",")
	return !found || string(v[epochSize:]) > floor
}
