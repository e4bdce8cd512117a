// Package backend is the set of methods behind stores.Store. It is internal so
// that the set can grow.
//
// Its invariant: changes reach the store only under a guard, which a late or
// repeated transaction cannot pass.
package backend

import (
	"context"
	"database/sql/driver"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Options bind a store to one client.
type Options struct {
	Namespace string
	// Timeout limits each statement.
	Timeout time.Duration
	// Stall is how long a transaction may wait for its client before the server ends
	// it, so that a frozen process cannot keep its locks.
	Stall time.Duration
}

// A Conn is one namespace in one store. It is safe for concurrent use.
type Conn interface {
	Registry
	Reader
	Rejected

	// Transactions reports whether the store has them. One that does not takes no guard
	// but a Portion, and is never asked to revoke a ticket.
	Transactions() bool
	// Apply runs the statements in order, in one transaction with the guard.
	Apply(ctx context.Context, guard Guard, statements []Statement) error
	// Revoke makes sure that nothing commits under the ticket from now on, and
	// tells whether something did.
	Revoke(ctx context.Context, ticket Ticket) (Outcome, error)

	// Layout returns what the namespace has declared.
	Layout(ctx context.Context) (*schema.Layout, error)
	// SaveLayout replaces the layout of the revision before this one's, or returns ErrFenced.
	SaveLayout(ctx context.Context, layout *schema.Layout) error
	// CheckStatement refuses, with a fault.ErrInvalid, a named statement that the store
	// could not run rightly with arguments like the samples. It runs nothing.
	CheckStatement(ctx context.Context, text, table string, samples []driver.Value) (Terms, error)

	// History returns a shard's fence and recent epochs, in one snapshot, and then its partitions.
	// A shard that has never been in an epoch has only the store's id.
	History(ctx context.Context, of shard.ID) (History, error)
	// BeginEpoch moves every fence from one epoch to the next, and revokes every ticket and
	// portion. next has a row for each shard, from the first, and each starts after the later of its
	// fence and After. It returns ErrFenced if the fences are not in the epoch from. A store
	// without transactions has one shard, and also returns ErrFenced if a portion comes as it judges.
	BeginEpoch(ctx context.Context, from wire.Epoch, next ...Epoch) error

	// Close releases what Connect took. The caller's pool stays open.
	Close() error
}

// The limits of the contract.
const (
	MaxLoad   = 256 // rows in one Load
	Slots     = 256 // tickets in use at once in a shard
	MaxEpochs = 100 // epochs that History remembers
)

// The classes of failure. An error in none of them means that the store is down;
// the same changes may succeed later.
var (
	// ErrFenced means that the guard refused the transaction.
	ErrFenced = errors.New("the fence has moved")
	// ErrRefused means that the store will not take these changes in its present state.
	ErrRefused = errors.New("refused by the store")
	// ErrDuplicate comes with ErrRefused when a unique key is the reason.
	ErrDuplicate = errors.New("duplicate key")
	// ErrContended means a deadlock, a lock time-out or a busy database.
	ErrContended = errors.New("lost to another transaction")
	// ErrOperator means that the store is up, and lacks a table, a column, a privilege or room.
	ErrOperator = errors.New("the store needs an operator")
	// ErrResolved means that the rejection which a ticket was to resolve is gone.
	ErrResolved = errors.New("the rejection is gone")
	// ErrInDoubt means that COMMIT was sent and its answer never came.
	ErrInDoubt = errors.New("the commit's outcome is unknown")
)

// A Fence is a queue's row in cads_applied_sessions: the store has every session
// up to Seq, and none after it.
type Fence struct {
	Epoch wire.Epoch
	Seq   wire.Seq
}

// A Guard is an Advance, a Ticket, a Portion or a Joint.
type Guard interface{ guard() }

// An Advance moves a shard's fence, if it is still at From and its last rejection is still Rejected.
type Advance struct {
	Shard    shard.ID
	From     Fence
	To       wire.Seq
	Rejected Tally
	// Rejects, unless it is zero, becomes the last rejection.
	Rejects Tally
	// Rejections are sessions that the transaction passes over.
	Rejections []Rejection
}

// A Joint is a guard for each of some shards, in their order. All have to pass.
type Joint struct {
	Guards []Guard
	// Trial has the transaction rolled back, so that it only shows whether the store would take it.
	Trial bool
}

// IsTrial reports whether a guard is that of a trial.
func IsTrial(g Guard) bool {
	joint, _ := g.(Joint)
	return joint.Trial
}

// ErrTried is how a store has a trial's transaction rolled back. Apply does not return it.
var ErrTried = errors.New("the trial has passed")

// A Ticket allows one synchronous transaction. Numbers grow within a slot, and a
// transaction passes only if its slot has seen none as high.
type Ticket struct {
	Epoch  wire.Epoch
	Shard  shard.ID
	Slot   int
	Number int64
	// Resolves is a rejection that the transaction removes, if any.
	Resolves RejectionID
}

// Row returns the number of the ticket's row in cads_tickets.
func (t Ticket) Row() int { return int(t.Shard)*Slots + t.Slot }

func (Advance) guard() {}
func (Joint) guard()   {}
func (Ticket) guard()  {}

// An Outcome is what became of a ticket.
type Outcome int

// The outcomes.
const (
	Forgotten Outcome = iota // its slot has moved on
	Committed
	Aborted
)

// A Statement is one operation on distinct rows of one table. All its rows have
// the same columns, in the same order.
//
// If Op is wire.Exec it is a named statement instead, which runs once for each row, with
// that row's fields as its arguments (see wire.EncodeArgument).
type Statement struct {
	Table *schema.Table
	Named *schema.Statement
	Op    wire.Op
	Rows  []Row
}

// A Row is one row's part in a statement.
type Row struct {
	ID     schema.RowID
	Fields []wire.Field
}

// Size returns the bytes of the row's values.
func (r Row) Size() (bytes int) {
	for _, f := range r.Fields {
		bytes += f.Size()
	}
	return bytes
}

// Terms are those on which the store runs a named statement.
type Terms struct {
	// Plain says that the table which it changes, if that was given, has no trigger or the like.
	Plain bool
	// MaxBytes limits its arguments, unless it is zero.
	MaxBytes int
}

// An Epoch is a shard's row of cads_epochs.
type Epoch struct {
	Number wire.Epoch
	// Closure names the closing of Redis that this epoch answers, so that clients
	// who recover at once agree on one epoch.
	Closure string
	// After is the last session that survived from earlier epochs.
	After wire.Seq
	// Records is the mark of the last per-record write that did.
	Records wire.Mark
	// Routing is the revision of the layout by which tables are routed to shards.
	Routing int64
	// Judge, if set, gives Records to BeginEpoch, from the shard's fence and partitions as nothing can move
	// them any more. If it fails, no epoch begins.
	Judge func(fence wire.Seq, partitions []Progress) (wire.Mark, error)
}

// Given returns the row to store, given the shard's fence and partitions.
func (e Epoch) Given(fence wire.Seq, partitions []Progress) (_ Epoch, err error) {
	if e.After = max(e.After, fence); e.Judge != nil {
		e.Records, err = e.Judge(fence, partitions)
	}
	return e, err
}

// History is what the store knows of a shard's past.
type History struct {
	StoreID  string
	Fence    Fence
	Rejected Tally   // the last rejection that the fence has passed
	Epochs   []Epoch // oldest first; the last is the fence's, if that has this shard
	// Partitions has the rows of those that have ever been applied from, in any order.
	Partitions []Progress
}

// Survives reports whether the session with this epoch and number is part of the
// store's history: applied already, or still to be.
func (h History) Survives(epoch wire.Epoch, seq wire.Seq) bool {
	return h.survives(epoch, func(later Epoch) bool { return seq <= later.After })
}

// RecordsSurvive does the same for the per-record writes of an epoch, up to a mark.
func (h History) RecordsSurvive(epoch wire.Epoch, mark wire.Mark) bool {
	return h.survives(epoch, func(later Epoch) bool { return mark <= later.Records })
}

func (h History) survives(epoch wire.Epoch, keptBy func(later Epoch) bool) bool {
	line := wire.Epoch(math.MaxInt64) // a restore has passed over the epochs after this
	for _, e := range slices.Backward(h.Epochs) {
		switch {
		case e.Number == epoch:
			return epoch <= line || keptBy(e) // one that was passed over keeps only what it began with
		case e.Number > line:
		case e.Number < epoch, !keptBy(e):
			return false
		case e.Revives() != 0:
			line = e.Revives()
		}
	}
	return false
}
