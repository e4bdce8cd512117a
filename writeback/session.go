package writeback

import (
	"context"
	"errors"
	"sync"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// The limits of one session. Redis serves nobody else while it commits one.
const (
	maxRows         = 10_000
	maxWrites       = 10_000
	maxSessionBytes = 16 << 20
)

var (
	errTooManyRows   = fault.Invalidf("too large: the limit for a session or a GetMany is %d rows", maxRows)
	errTooManyWrites = fault.Invalidf("too large: the limit for a session is %d writes", maxWrites)
	errTooManyBytes  = fault.Invalidf("too large: the limit for a session's writes is %d bytes", maxSessionBytes)
	errEnded         = fault.Invalidf("the session has ended; use it only inside its callback")
	errReadOnly      = fault.Invalidf("a View cannot write; use Transact")
)

// A Session is one run of the callback of [Client.Transact] or [Client.View]. Pass it
// to [Table.In]. It stages writes in memory, and is valid until the callback returns.
type Session struct {
	client   *Client
	epoch    wire.Epoch
	hold     *lease.Hold // nil while the session runs on S leases
	readOnly bool

	mu     sync.Mutex
	rows   []*row
	byID   map[schema.RowID]*row
	writes []commit.Step
	size   int
	ended  bool
	// doomed is why this run cannot commit, whatever the callback does about it.
	doomed error
	// doubted has the rows whose writes did not succeed as assumed, in this run or an
	// earlier one. They are read before they are written.
	doubted map[schema.RowID]bool
}

// A row is what a session knows of one row.
type row struct {
	id      schema.RowID
	version wire.Version // of the entry that was read; empty if none was
	staged  []int        // its places in Session.writes
	// blind is the shape of a staged write that assumed success, or nil.
	blind *binding.Shape

	known bool
	now   wire.Row // with the staged writes, if known
}

func (r *row) answers(shape *binding.Shape) bool { return r.known && r.now.Covers(shape.Columns) }

func idsOf(rows []*row) []schema.RowID {
	ids := make([]schema.RowID, len(rows))
	for i, r := range rows {
		ids[i] = r.id
	}
	return ids
}

func (s *Session) touched() []schema.RowID { return idsOf(s.rows) }

func (s *Session) usable() error {
	if s.ended {
		return errEnded
	}
	return s.doomed
}

func (s *Session) touch(id schema.RowID) (*row, error) {
	r := s.byID[id]
	if r == nil {
		if len(s.rows) == maxRows {
			return nil, errTooManyRows
		}
		if s.byID == nil {
			s.byID = map[schema.RowID]*row{}
		}
		r = &row{id: id}
		s.rows, s.byID[id] = append(s.rows, r), r
	}
	return r, nil
}

func (s *Session) doubt(rows ...*row) {
	if s.doubted == nil {
		s.doubted = map[schema.RowID]bool{}
	}
	for _, r := range rows {
		s.doubted[r.id] = true
	}
}

// unchecked returns the rows with writes that assumed success.
func (s *Session) unchecked() map[*binding.Shape][]*row {
	rows := map[*binding.Shape][]*row{}
	for _, r := range s.rows {
		if r.blind != nil {
			rows[r.blind] = append(rows[r.blind], r)
		}
	}
	return rows
}

func (s *Session) do(ctx context.Context, fn func(wire.Epoch) error) error {
	return s.client.epochs.Do(ctx, fn)
}

func (s *Session) read(ctx context.Context, shape *binding.Shape, ids []schema.RowID) ([]wire.Entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.usable(); err != nil {
		return nil, err
	}
	rows := make([]*row, len(ids))
	for i, id := range ids {
		var err error
		if rows[i], err = s.touch(id); err != nil {
			return nil, err
		}
	}
	if err := s.learn(ctx, shape, rows); err != nil {
		return nil, err
	}
	entries := make([]wire.Entry, len(rows))
	for i, r := range rows {
		entries[i].Row = r.now
	}
	return entries, nil
}

// learn makes the rows answer for the shape's columns.
func (s *Session) learn(ctx context.Context, shape *binding.Shape, rows []*row) error {
	var wanted []*row
	seen := map[*row]bool{}
	for _, r := range rows {
		if !r.answers(shape) && !seen[r] {
			wanted, seen[r] = append(wanted, r), true
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	if err := s.fetch(ctx, shape, wanted); err != nil {
		if errors.Is(err, errRestart) || errors.Is(err, fault.ErrEpoch) {
			s.doomed = err
			return errRestart
		}
		return err
	}
	for _, r := range wanted {
		if !r.answers(shape) {
			return fault.Invalidf("table %q: this session inserted the row through a struct with fewer columns, "+
				"and their defaults are not known until it commits", shape.Table.Name.Table)
		}
	}
	return nil
}

func (s *Session) write(ctx context.Context, shape *binding.Shape, w binding.Write) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch err := s.usable(); {
	case err != nil:
		return err
	case s.readOnly:
		return errReadOnly
	case len(s.writes) == maxWrites:
		return errTooManyWrites
	case s.size+w.Size() > maxSessionBytes:
		return errTooManyBytes
	}
	r, err := s.touch(w.Row)
	if err != nil {
		return err
	}

	// A Put or a Delete succeeds whatever is there. Any other write is run on its row
	// if that is at hand, or if guessing is ruled out; Redis judges the rest.
	checked := true
	switch certain := !w.NeedsRow && (w.Op == wire.Put || w.Op == wire.Delete); {
	case certain:
		r.now, _ = r.now.Apply(shape.Table, w.Change)
		r.known = true
	case r.known || w.NeedsRow || s.hold != nil || s.doubted[r.id]:
		if err := s.learn(ctx, shape, []*row{r}); err != nil {
			return err
		}
		var after wire.Row
		if w, after, err = shape.Resolve(w, r.now); err != nil {
			return err
		}
		r.now = after
	default:
		checked, r.blind = false, shape
	}
	r.staged, s.size = append(r.staged, len(s.writes)), s.size+w.Size()
	s.writes = append(s.writes, commit.Step{Change: w.Change, Limits: w.Limits, Checked: checked})
	return nil
}
