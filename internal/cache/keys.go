package cache

import (
	"fmt"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
)

// Keys are the Redis keys of one namespace. They share a hash tag, whose last
// part is the shard. Only entries carry a TTL.
type Keys struct {
	Prefix  string
	Stamp   string // string: which entries count; absent while the namespace is closed
	State   string // hash: format, epoch, counters, the queue's owner
	Queue   string // stream: the buffered sessions, a group of them in each entry
	Mapping string // hash: row → the last buffered session that wrote it
	Leases  string // hash: see lease/rules.lua
	Lanes   string // hash: lane → the outcomes of its last group
}

// KeysOf lays out a namespace.
func KeysOf(namespace string) Keys {
	var escaped strings.Builder
	for _, b := range []byte(namespace) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '_' || b == '-' || b == '.' {
			escaped.WriteByte(b)
		} else {
			fmt.Fprintf(&escaped, "%%%02X", b)
		}
	}
	p := "cads:{" + escaped.String() + ":0}:"
	return Keys{p, p + "stamp", p + "state", p + "queue", p + "mapping", p + "leases", p + "lanes"}
}

// Entry returns the key of a row's cache entry.
func (k Keys) Entry(row schema.RowID) string { return k.Prefix + "e:" + string(row) }

// SetAside returns the key that keeps a queue which no longer fits the store.
func (k Keys) SetAside(closure string) string { return k.Prefix + "set-aside:" + closure }

// ForScript returns the keys of a script that touches these rows: the six that
// base.lua names, then the entries.
func (k Keys) ForScript(rows []schema.RowID) []string {
	keys := append(make([]string, 0, 6+len(rows)), k.Stamp, k.State, k.Queue, k.Mapping, k.Leases, k.Lanes)
	for _, row := range rows {
		keys = append(keys, k.Entry(row))
	}
	return keys
}
