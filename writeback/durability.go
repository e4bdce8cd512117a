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
	// Before Redis 7.2 it needs appendfsync always.
	Disk bool
	// Store asks for the database, as write-through does. The other two then play no part.
	Store bool
}

// A CallOption changes how calls are made. It is a [Durability] or a [Reads]; the interface is sealed.
type CallOption interface{ applyTo(*Client) }

func (d Durability) applyTo(c *Client) {
	c.level = commit.Level{Level: cache.Level{Replicas: d.Replicas, Disk: d.Disk}, Store: d.Store || c.config.Policy != WriteBack}
}

// With returns the same client with other options, for the sessions that are run through it and
// the tables, queries and statements that are declared on it. It costs next to nothing, and closing either
// closes both.
//
//	err := client.With(writeback.Durability{Replicas: 1}).Transact(ctx, pay)
func (c *Client) With(options ...CallOption) *Client {
	with := *c
	for _, option := range options {
		if option != nil {
			option.applyTo(&with)
		}
	}
	return &with
}

// With returns the same table with other options for its own calls. In a session, the session's count.
func (t *Table[K, R]) With(options ...CallOption) *Table[K, R] {
	with := *t
	with.client = t.client.With(options...)
	with.rows.scope = single{with.client}
	return &with
}
