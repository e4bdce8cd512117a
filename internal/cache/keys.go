package cache

import (
	"fmt"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// Keys are the Redis keys of one shard of a namespace. They share a hash tag.
// Only entries and lists' members carry a TTL.
type Keys struct {
	Slot    int // where a Cluster keeps them
	Prefix  string
	Stamp   string // string: which entries count; absent while the namespace is closed
	State   string // hash: format, epoch, counters, the queue's owner
	Queue   string // stream: the buffered sessions, a group of them in each entry
	Mapping string // hash: row → the last buffered group that wrote it
	Leases  string // hash: see lease/rules.lua
	Lanes   string // hash: lane → the outcomes of its last group

	// Scripts name these with keyOf.
	Open, Sealed Generation // the per-record writes: see bgt/generation.lua
	Parts        string     // hash: see internal/commit/parts.lua
	Position     string     // string: see internal/local/announce.lua

	entry   string // begins the key of each entry
	cluster bool   // they are on a Cluster
}

// A Generation is the keys of one generation of per-record writes.
type Generation struct {
	Writes  string // hash: row → its buffered write
	Pending string // stream: the rows, in the order in which they became dirty
}

// KeysOf lays out a shard of a namespace.
func KeysOf(namespace string, shard int) *Keys {
	var escaped strings.Builder
	for _, b := range []byte(namespace) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '_' || b == '-' || b == '.' {
			escaped.WriteByte(b)
		} else {
			fmt.Fprintf(&escaped, "%%%02X", b)
		}
	}
	tag := tagOf(escaped.String(), shard)
	p := "cads:{" + tag + "}:"
	return &Keys{
		Prefix: p, Stamp: p + "stamp", State: p + "state", Queue: p + "queue", Mapping: p + "mapping", Leases: p + "leases", Lanes: p + "lanes",
		Open: Generation{p + "open:writes", p + "open:pending"}, Sealed: Generation{p + "sealed:writes", p + "sealed:pending"},
		Parts: p + "parts", Position: p + "position", entry: p + "e:", Slot: slotOf(tag),
	}
}

// SetAside returns the key that keeps a queue which did not fit the store when an epoch began.
// Per-record writes are kept under keys that begin with it.
func (k *Keys) SetAside(epoch wire.Epoch) string { return k.Prefix + "set-aside:" + epoch.String() }

// appendFixed appends the six keys that base.lua names.
func (k *Keys) appendFixed(args []any) []any {
	return append(args, &k.Stamp, &k.State, &k.Queue, &k.Mapping, &k.Leases, &k.Lanes)
}

// entriesSize returns the length of some entries' keys.
func (k *Keys) entriesSize(ids []schema.RowID) int {
	size := len(ids) * len(k.entry)
	for _, id := range ids {
		size += len(id)
	}
	return size
}

// names makes the keys of one command's entries. They share a buffer, and are passed by pointer,
// so that their number does not add to the allocations.
type names struct {
	text strings.Builder
	keys []string
}

// newNames makes room for n keys, of about some bytes in all.
func newNames(n, size int) *names {
	names := &names{keys: make([]string, 0, n)}
	names.text.Grow(size)
	return names
}

func (n *names) entry(shard *Keys, id schema.RowID) *string {
	from := n.text.Len()
	n.text.WriteString(shard.entry)
	n.text.WriteString(string(id))
	n.keys = append(n.keys, n.text.String()[from:])
	return &n.keys[len(n.keys)-1]
}
