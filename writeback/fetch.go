package writeback

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// maxLoads is how often a read on S leases loads its misses before it gives up on
// ever finding all its rows cached at once.
const maxLoads = 2

// fetch reads rows, and checks that the session's earlier reads hold at the same
// instant. It returns errRestart if they do not.
func (s *Session) fetch(ctx context.Context, from *origin, rows []*row) error {
	return s.fetchBy(ctx, s.fromRedis, from, rows)
}

// A reader returns some entries as at an instant at which the earlier rows held too.
type reader func(ctx context.Context, from *origin, ids []schema.RowID, earlier []*row) ([]wire.Entry, error)

func (s *Session) fromRedis(ctx context.Context, from *origin, ids []schema.RowID, earlier []*row) ([]wire.Entry, error) {
	snapshot := s.snapshot
	if s.hold != nil {
		snapshot = s.heldSnapshot
	}
	entries, err := snapshot(ctx, from, ids, earlier)
	s.unconfirmed = s.unconfirmed && err != nil
	return entries, err
}

// fromNearest is fromRedis, unless the local cache has an instant of the past that will do.
func (s *Session) fromNearest(ctx context.Context, from *origin, ids []schema.RowID, earlier []*row) ([]wire.Entry, error) {
	if s.copies != nil {
		entries, ok := s.copies.Read(s.view.Epoch, s.view.Places, slices.Concat(ids, idsOf(earlier)), len(ids), from.columns, local.AnyAge)
		if ok && unchanged(earlier, entries[len(ids):]) {
			s.copied, s.unconfirmed = true, true
			s.client.saw(ids, entries[:len(ids)], 0)
			return entries[:len(ids)], nil
		}
	}
	return s.fromRedis(ctx, from, ids, earlier)
}

func unchanged(rows []*row, entries []wire.Entry) bool {
	return slices.EqualFunc(rows, entries, func(r *row, e wire.Entry) bool { return r.version == e.Version })
}

func (s *Session) fetchBy(ctx context.Context, read reader, from *origin, rows []*row) error {
	if from != nil && from.table != nil && !s.view.Routes(from.table.ID) {
		return fault.ErrLayout // it has been declared since the session began
	}
	earlier := slices.DeleteFunc(slices.Clone(s.rows), func(r *row) bool { return r.version == "" })
	s.fetches++
	entries, err := read(ctx, from, idsOf(rows), earlier)
	if err != nil {
		return err
	}
	for i, r := range rows {
		now := entries[i].Row
		for _, place := range r.staged {
			if now, err = now.Apply(from.table, s.writes[place].Change); errors.Is(err, wire.ErrVoid) {
				break // the writes after that cannot fail
			} else if err != nil {
				s.doubt(r) // a write that assumed success was wrong to
				return errRestart
			}
		}
		r.version, r.known, r.now = entries[i].Version, true, now
	}
	return nil
}

// look reads the entries of new and earlier rows as at one instant. It returns the
// places of the new ones that missed, and whether the earlier ones are unchanged.
func (s *Session) look(ctx context.Context, from *origin, ids []schema.RowID, earlier []*row) (entries []wire.Entry, missed []int, _ bool, err error) {
	if entries, err = s.client.redis.Read(ctx, s.view.Epoch, s.view.Places, slices.Concat(ids, idsOf(earlier)), len(ids)); err != nil {
		return nil, nil, false, err
	}
	for i := range ids {
		if !from.hit(entries[i]) {
			missed = append(missed, i)
		}
	}
	return entries[:len(ids)], missed, unchanged(earlier, entries[len(ids):]), nil
}

func (s *Session) load(ctx context.Context, from *origin, ids []schema.RowID) ([]wire.Entry, error) {
	entries, err := s.client.load(ctx, s.view, from, ids, s.hold != nil)
	if errors.Is(err, mapping.ErrOvertaken) {
		return nil, errRestart
	}
	return entries, err
}

// loadMissed replaces the entries that missed.
func (s *Session) loadMissed(ctx context.Context, from *origin, ids []schema.RowID, entries []wire.Entry, missed []int) error {
	if len(missed) == 0 {
		return nil
	}
	wanted := make([]schema.RowID, len(missed))
	for i, place := range missed {
		wanted[i] = ids[place]
	}
	loaded, err := s.load(ctx, from, wanted)
	for i, e := range loaded {
		entries[missed[i]] = e
	}
	return err
}

// snapshot reads on S leases, where only the cache can show that rows belong together.
func (s *Session) snapshot(ctx context.Context, from *origin, ids []schema.RowID, earlier []*row) ([]wire.Entry, error) {
	for loads := 0; ; loads++ {
		entries, missed, unchanged, err := s.look(ctx, from, ids, earlier)
		if err == nil && loads == 0 {
			s.client.telemetry.Looked(from.kind(), len(ids), len(missed))
		}
		switch {
		case err != nil:
			return nil, err
		case !unchanged, len(missed) > 0 && loads == maxLoads:
			return nil, errRestart
		case len(missed) == 0:
			return entries, nil
		}
		if err := s.loadMissed(ctx, from, ids, entries, missed); err != nil {
			return nil, err
		}
		if len(ids)+len(earlier) == 1 {
			s.copies = nil      // the row may be newer than its version, which only Redis could tell
			return entries, nil // one row cannot be torn
		}
	}
}

// heldSnapshot reads under X leases. No row can change while they last, so eviction
// cannot make the session start over.
func (s *Session) heldSnapshot(ctx context.Context, from *origin, ids []schema.RowID, earlier []*row) ([]wire.Entry, error) {
	if held, err := s.hold.Extend(ctx, ids); !held {
		return nil, orRestart(err)
	}
	entries, missed, unchanged, err := s.look(ctx, from, ids, earlier)
	s.client.telemetry.Looked(from.kind(), len(entries), len(missed))
	if err != nil || unchanged && len(missed) == 0 {
		return entries, err
	}
	if err := s.loadMissed(ctx, from, ids, entries, missed); err != nil {
		return nil, err
	}
	if held, err := s.hold.Unbroken(ctx); !held {
		return nil, orRestart(err)
	}
	return entries, nil
}

func orRestart(err error) error {
	if err != nil {
		return err
	}
	return errRestart
}
