package backend

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Rejected is the part of a Conn that keeps the writes which the store refused. They are added by
// the guard of the transaction that passes over them.
type Rejected interface {
	// Rejections returns some, without their records, in the order of their ids from after one.
	Rejections(ctx context.Context, after RejectionID, limit int) ([]Rejection, error)
	// Rejection returns one whole, or nil.
	Rejection(ctx context.Context, id RejectionID) (*Rejection, error)
	// CountRejections returns how many there are.
	CountRejections(ctx context.Context) (int64, error)
	// Discard removes one, and reports whether it was there.
	Discard(ctx context.Context, id RejectionID) (bool, error)
}

// A RejectionID names a rejected write for ever. It has only digits and lower-case letters.
type RejectionID string

// Lost is the Cause of a session across shards, of which Redis has lost a part.
const Lost RejectionID = "lost"

// A Tally numbers rejected sessions. It grows along each queue, so a session has a higher one than
// any that it depends on.
type Tally int64

const tallySize = len("s0000000000000")

// SessionID names a rejected session, by its tally and its name in the queues. The ids sort by
// their tallies, after those of records.
func SessionID(tally Tally, name string) RejectionID {
	return RejectionID(fmt.Sprintf("s%013d%s", tally, name))
}

// RecordID names one of a generation's records.
func RecordID(of shard.ID, generation wire.Mark, n int64) RejectionID {
	return RejectionID(fmt.Sprintf("r%013dn%09dn%02d", generation, n, of))
}

// Name returns the name that a session had in the queues.
func (id RejectionID) Name() string { return string(id[min(tallySize, len(id)):]) }

// A Rejection is a buffered write that was taken out of the backlog.
type Rejection struct {
	ID RejectionID
	// Cause is the rejection that it depends on, or empty if the store refused this one itself.
	Cause  RejectionID
	Time   time.Time
	Reason string
	// Record is its changes, as in the queue.
	Record string
}

// Parts cuts the record into pieces that any store takes in one row. There is at least one.
func (r Rejection) Parts() [][]byte {
	const size = 256 << 10
	if r.Record == "" {
		return [][]byte{{}}
	}
	return slices.Collect(slices.Chunk([]byte(r.Record), size))
}

// Root returns the rejection that began it all, which may be this one.
func (r Rejection) Root() RejectionID {
	if r.Cause == "" || r.Cause == Lost {
		return r.ID
	}
	return r.Cause
}
