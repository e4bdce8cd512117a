package backend

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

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

// SessionID names a session of the queue. The ids sort as the sessions do, after those of records.
func SessionID(seq wire.Seq) RejectionID { return RejectionID(fmt.Sprintf("s%013d", seq)) }

// RecordID names one of a generation's records.
func RecordID(generation wire.Mark, n int64) RejectionID {
	return RejectionID(fmt.Sprintf("r%013dn%09d", generation, n))
}

// Seq returns the session that the id names, or zero.
func (id RejectionID) Seq() wire.Seq {
	seq, _ := strconv.ParseInt(strings.TrimPrefix(string(id), "s"), 10, 64)
	return wire.Seq(seq)
}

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
