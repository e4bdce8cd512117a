package writeback

import (
	"context"
	"slices"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// write stages a write to a table, and its effects on lists and queries.
func (s *Session) write(ctx context.Context, t *target, w binding.Write) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.admits(w.Size()); err != nil {
		return err
	}
	if err := t.current(s.view); err != nil {
		return err
	}
	r, err := s.touch(w.Row)
	if err != nil {
		return err
	}

	// A Put or a Delete succeeds whatever is there. Any other write is run on its row
	// if that is at hand, or if guessing is ruled out; Redis judges the rest.
	impact := s.client.assess(s.view, t, w.Change)
	needsRow := w.NeedsRow || len(impact.Needs) > 0 && w.Op != wire.Insert || w.Op == wire.Put && t.guardsUnique(w.Change)
	var before, after wire.Row
	checked := true
	switch {
	case !needsRow && (w.Op == wire.Put || w.Op == wire.Delete):
		after, _ = r.now.Apply(t.Table, w.Change)
	case needsRow || r.known || s.hold != nil || s.doubted[r.id] || s.voided(r):
		w, after, err = s.resolve(ctx, t, r, w, &impact)
		if r.observed = r.observed || needsRow || err != nil; err != nil {
			return err
		}
		before = r.now
	default:
		checked, after = false, wire.Row{Exists: true, Fields: w.Fields}
	}

	step := commit.Step{Change: w.Change, Limits: w.Limits, Checked: checked, PerRecord: t.design.PerRecord}
	effects, err := impact.Effects(r.id, before, after)
	if err == nil {
		err = s.stage(step, effects)
	}
	if err != nil {
		return err
	}
	s.ties, s.ordered = s.ties|impact.Ties(r.id, after), s.ordered || t.constrains(w.Change)
	s.synchronous = s.synchronous || t.changesUnique(w.Change, before)
	if r.staged = append(r.staged, len(s.writes)-1); checked {
		r.now, r.known = after, true
	} else {
		if r.blind = &t.origin; w.Op == wire.Insert && len(r.staged) == 1 {
			s.inserts = append(s.inserts, insert{t, r.id})
		}
	}
	return nil
}

// resolve reads a write's row, with the columns that its impact needs too, and runs it on that.
func (s *Session) resolve(ctx context.Context, t *target, r *row, w binding.Write, impact *mapping.Impact) (_ binding.Write, after wire.Row, err error) {
	for {
		if err := s.study(ctx, t.widened(s.view, impact.Needs), []*row{r}); err != nil {
			return w, after, err
		}
		if !r.answers(&t.origin) {
			return w, after, errDefaults(t.Table)
		}
		// A buffered write of a record holds values, so that it can be applied twice.
		w.NeedsRow = w.NeedsRow || t.design.PerRecord && len(w.Limits) > 0
		resolved, after, err := t.Resolve(w, r.now)
		if err != nil {
			return w, after, err
		}
		needs := impact.Needs
		*impact = s.client.assess(s.view, t, resolved.Change)
		if len(impact.Needs) <= len(needs) || r.now.Covers(impact.Needs) {
			return resolved, after, nil
		}
	}
}

// exec stages a named statement, and voids the entries that it affects.
func (s *Session) exec(ctx context.Context, run wire.Change, local bool, affected []Entries) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.admits(run.Size()); err != nil {
		return err
	}
	var effects []mapping.Effect
	for _, entries := range affected {
		ids, err := entries.resolve(ctx, s.client, s.view)
		if err != nil {
			return s.doom(err)
		}
		for _, id := range ids {
			effects = append(effects, mapping.Void(id))
		}
	}
	err := s.stage(commit.Step{Change: run}, effects)
	if s.ordered = true; err == nil && !local {
		s.ties = s.view.Places.Shards
	}
	return err
}

func (s *Session) admits(size int) error {
	switch err := s.usable(); {
	case err != nil:
		return err
	case s.readOnly:
		return errReadOnly
	case len(s.writes)-s.effects == maxWrites:
		return errTooManyWrites
	case s.size+size > maxSessionBytes:
		return errTooManyBytes
	}
	return nil
}

// stage adds a write after its effects, or if they do not fit, nothing.
func (s *Session) stage(step commit.Step, effects []mapping.Effect) error {
	// Voiding a list or a query twice would only take time.
	effects = slices.DeleteFunc(effects, func(e mapping.Effect) bool {
		return !e.Row.OfTable() && s.families[e.Row.Family()] == voiding{true, step.PerRecord}
	})
	size := s.size + step.Size()
	for _, e := range effects {
		size += e.Size() + len(e.Member)
	}
	if size > maxSessionBytes {
		return errTooManyBytes
	} else if s.effects+len(effects) > maxEffects {
		return errTooManyEffects
	}

	for _, e := range effects {
		r := s.entry(e.Row)
		switch r.staged = append(r.staged, len(s.writes)); {
		case e.Row.IsWhole():
			s.voidFamily(e.Row.Family(), step.PerRecord)
		case e.Op == wire.Adjust:
			r.now, _ = r.now.Apply(nil, e.Change) // which only appends
		case e.Member == "":
			r.void = true
		}
		s.writes = append(s.writes, commit.Step{Change: e.Change, Member: e.Member, PerRecord: step.PerRecord})
	}
	s.writes, s.size, s.effects = append(s.writes, step), size, s.effects+len(effects)
	return nil
}
