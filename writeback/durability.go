package writeback

import (
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/commit"
)

// Durability says where a write has to be before it is acknowledged. The zero value is the memory
// of the Redis primary. A level that the deployment cannot give is an error: ErrInvalid or
// ErrUnavailable before the commit, and ErrOutcomeUnknown after it. docs/durability.md sets each
// level against each failure.
type Durability struct {
	// Replicas is how many replicas of Redis must have it, up to 16.
	Replicas int
	// Disk asks for the primary's append-only file, synced. Concurrent writes share one fsync.
	// Before Redis 7.2 it needs appendfsync always and no-appendfsync-on-rewrite no.
	Disk bool
	// Store asks for the database, as write-through does. The other two then play no part.
	Store bool
}

func (d Durability) applyTo(c *Client) { c.level = c.config.level(d) }

func (c Config) level(d Durability) commit.Level {
	return commit.Level{Level: cache.Level{Replicas: d.Replicas, Disk: d.Disk}, Store: d.Store || c.Policy != WriteBack}
}

// pins reports whether Redis may have to keep writes that the store lacks. A store without transactions
// gets even its synchronous writes by way of Redis.
func (c Config) pins(transactions bool) bool { return c.Policy == WriteBack || !transactions }
