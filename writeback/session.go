package writeback

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/lease"
)

// The limits of one session. Redis serves nobody else while it commits one.
const (
	maxRows         = 10_000
	maxWrites       = 10_000
	maxEffects      = 30_000
	maxSessionBytes = 16 << 20
)

var (
	errTooManyRows    = fault.Invalidf("too large: the limit for a session or a GetMany is %d rows, and as many lists and query keys", maxRows)
	errTooManyWrites  = fault.Invalidf("too large: the limit for a session is %d writes", maxWrites)
	errTooManyEffects = fault.Invalidf("too large: a session's writes may affect lists, queries and other rows at most %d times", maxEffects)
	errTooManyBytes   = fault.Invalidf("too large: the limit for a session's writes is %d bytes", maxSessionBytes)
	errEnded          = fault.Invalidf("the session has ended; use it only inside its callback")
	errReadOnly       = fault.Invalidf("a View cannot write; use Transact")
	errVoided         = fault.Invalidf("an earlier write of this session affects that row, list or query in a way that only the store " +
		"can work out; use it before that write, or after the commit")
)

func errDefaults(t *schema.Table) error {
	return fault.Invalidf("table %q: this session inserted the row through a struct with fewer columns, "+
		"and their defaults are not known until it commits", t.Name.Table)
}

// A Session is one run of the callback of [Client.Transact] or [Client.View]. Pass it
// to [Table.In]. It stages writes in memory, and is valid until the callback returns.
type Session struct {
	client   *Client
	view     *layout.View
	hold     *lease.Hold // nil while the session runs on S leases
	readOnly bool
	// copies is the local cache, if this run may use it. copied says that it has, and unconfirmed that
	// Redis has not vouched for its reads since.
	copies              *local.Cache
	copied, unconfirmed bool

	mu   sync.Mutex
	rows []*row
	byID map[schema.RowID]*row
	// How many rows its calls have named, how many lists and query keys, and how often it has read.
	tableRows, others, fetches int
	studies                    int // the calls of study

	writes   []commit.Step
	effects  int // how many of those only follow from others
	size     int
	families map[schema.Family]voiding
	ties     shard.Set // the shards whose writes its own have to keep their order against
	ordered  bool      // later writes may have to keep theirs against it
	inserts  []insert  // those that assumed success
	// synchronous says that a write needs the store's verdict before it is acknowledged.
	synchronous bool

	ended bool
	// doomed is why this run cannot commit, whatever the callback does about it.
	doomed error
	// failed is the error of a query's loader. Nothing can confirm what the callback makes of it.
	failed error
	// doubted has the rows whose writes did not succeed as assumed, in this run or an
	// earlier one. They are read before they are written.
	doubted map[schema.RowID]bool
}

type insert struct {
	into *target
	id   schema.RowID
}

// A voiding is how a session has last voided a family.
type voiding struct{ voided, perRecord bool }

// A row is what a session knows of one entry: a table's row, a list or a query's result.
type row struct {
	id      schema.RowID
	version wire.Version // of the entry that was read; empty if none was
	staged  []int        // its places in Session.writes
	studied int          // the last call of study that wanted it
	// blind is the origin of a staged write that assumed success, or nil.
	blind *origin

	// observed says that the session depends on what it read, and did not only check a write against it.
	observed bool
	void     bool // a staged write has made it unknowable
	known    bool
	now      wire.Row // with the staged writes, if known
}

func (r *row) answers(from *origin) bool { return r.known && r.now.Covers(from.columns) }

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

// doom notes an error after which the callback has to run again.
func (s *Session) doom(err error) error {
	if errors.Is(err, errRestart) || errors.Is(err, fault.ErrEpoch) || errors.Is(err, fault.ErrLayout) {
		s.doomed = err
		return errRestart
	}
	return err
}

// touch returns the row of an entry that a call names.
func (s *Session) touch(id schema.RowID) (*row, error) {
	if r := s.byID[id]; r != nil {
		return r, nil
	}
	count := &s.others
	if id.OfTable() {
		count = &s.tableRows
	}
	if *count == maxRows {
		return nil, errTooManyRows
	}
	*count++
	return s.entry(id), nil
}

func (s *Session) entry(id schema.RowID) *row {
	r := s.byID[id]
	if r == nil {
		if s.byID == nil {
			s.byID = map[schema.RowID]*row{}
		}
		r = &row{id: id}
		s.rows, s.byID[id] = append(s.rows, r), r
	}
	return r
}

func (s *Session) voidFamily(family schema.Family, perRecord bool) {
	if s.families == nil {
		s.families = map[schema.Family]voiding{}
	}
	s.families[family] = voiding{true, perRecord}
}

func (s *Session) voided(r *row) bool {
	return r.void || s.families != nil && s.families[r.id.Family()].voided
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
func (s *Session) unchecked() map[*origin][]*row {
	rows := map[*origin][]*row{}
	for _, r := range s.rows {
		if r.blind != nil {
			rows[r.blind] = append(rows[r.blind], r)
		}
	}
	return rows
}

func (s *Session) do(ctx context.Context, fn func(*layout.View) error) error {
	c := s.client
	return c.epochs.Do(ctx, func(epoch wire.Epoch) error { return c.layouts.Do(ctx, epoch, fn) })
}

func (s *Session) read(ctx context.Context, from *origin, ids []schema.RowID) ([]wire.Entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.usable(); err != nil {
		return nil, err
	}
	return s.learn(ctx, from, ids)
}

// learn returns entries with the origin's columns, and the session's own writes.
func (s *Session) learn(ctx context.Context, from *origin, ids []schema.RowID) ([]wire.Entry, error) {
	rows := make([]*row, len(ids))
	for i, id := range ids {
		var err error
		if rows[i], err = s.touch(id); err != nil {
			return nil, err
		}
	}
	if err := s.study(ctx, from, rows); err != nil {
		return nil, err
	}
	entries := make([]wire.Entry, len(rows))
	for i, r := range rows {
		if !r.answers(from) {
			return nil, errDefaults(from.table)
		}
		entries[i].Row, r.observed = r.now, true
	}
	return entries, nil
}

// settleGuesses checks the writes that assumed success, before an entry shows their effects.
func (s *Session) settleGuesses(ctx context.Context, r *row) error {
	if r == nil || len(r.staged) == 0 {
		return nil
	}
	for from, rows := range s.unchecked() {
		if rows = slices.DeleteFunc(rows, func(r *row) bool { return r.version != "" }); len(rows) > 0 {
			if err := s.fetch(ctx, from, rows); err != nil {
				return s.doom(err)
			}
		}
	}
	return nil
}

// study reads those of the rows that do not answer for the origin's columns yet.
func (s *Session) study(ctx context.Context, from *origin, rows []*row) error {
	wanted := make([]*row, 0, len(rows))
	s.studies++
	for _, r := range rows {
		if s.voided(r) {
			return errVoided
		} else if r.studied != s.studies && !r.answers(from) {
			wanted, r.studied = append(wanted, r), s.studies
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	return s.doom(s.fetchBy(ctx, s.fromNearest, from, wanted))
}
