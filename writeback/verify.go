package writeback

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A Mismatch is a cached row that differs from the store's row with the buffered writes laid over it.
type Mismatch struct {
	Table string
	// Key is in the form that [Inspector.Invalidate] takes.
	Key []string
	// Column is the first that differs, or empty if the row exists on only one side.
	Column string
	// Cached and Stored are for people: the column's value in quotes or NULL, or else "a row" and "no row".
	Cached, Stored string
}

// A Verification counts the rows that [Inspector.Verify] met.
type Verification struct {
	// Rows were compared, cached absences among them, and Mismatches of those differed.
	Rows, Mismatches int64
	// Busy rows were written during every try, so nothing is known of them.
	Busy int64
}

const (
	verifyTries = 5
	// verifyPause lets the writes to a busy row end.
	verifyPause = 50 * time.Millisecond
)

// Verify compares the cached rows of some tables, or with none of all, with the store plus the buffered
// writes. It calls found, unless that is nil, for each that differs, and stops if it fails. It is safe
// beside any traffic, and changes no entry, except by finishing a repair.
//
// Like a miss, it applies buffered writes only where it cannot lay them over a row.
// Lists and query results are not compared.
func (i Inspector) Verify(ctx context.Context, found func(Mismatch) error, tables ...string) (Verification, error) {
	chosen, err := i.tables(ctx, tables)
	if err != nil {
		return Verification{}, err
	}
	v := verifier{client: i.client, found: found}
	if found == nil {
		v.found = func(Mismatch) error { return nil }
	}
	waiting := map[schema.Family][]schema.RowID{}
	compareAbove := func(least int) error {
		for _, t := range chosen {
			if rows := waiting[t.ID.Family()]; len(rows) > least {
				delete(waiting, t.ID.Family())
				if err := v.compareAll(ctx, t, rows); err != nil {
					return err
				}
			}
		}
		return nil
	}
	collect := func(ids []schema.RowID) error {
		for _, id := range ids {
			if slices.ContainsFunc(chosen, func(t *schema.Table) bool { return t.ID == id.Table() && len(t.Key) == len(id.Key()) }) {
				waiting[id.Family()] = append(waiting[id.Family()], id)
			}
		}
		return compareAbove(backend.MaxLoad)
	}
	var shards shard.Set
	err = i.client.call(ctx, func(epoch wire.Epoch) error { // a scan alone would not notice that there are more by now
		_, err := i.client.applier.Backlogs(ctx, epoch)
		shards = epoch.Shards()
		return err
	})
	for at := range shards.All() {
		if err == nil {
			err = i.client.redis.Of(at).EachEntry(ctx, collect)
		}
	}
	if err == nil {
		err = compareAbove(0)
	}
	return v.Verification, err
}

type verifier struct {
	Verification
	client *Client
	found  func(Mismatch) error
}

func (v *verifier) compareAll(ctx context.Context, t *schema.Table, rows []schema.RowID) error {
	slices.Sort(rows)
	for some := range slices.Chunk(slices.Compact(rows), backend.MaxLoad) {
		if err := v.compare(ctx, t, some); err != nil {
			return err
		}
	}
	return nil
}

// compare blames a row only if it differs twice under one version of its entry. A write between the
// reads of Redis and of the store makes a difference too, but gives the entry another version.
func (v *verifier) compare(ctx context.Context, t *schema.Table, rows []schema.RowID) error {
	suspects := map[schema.RowID]wire.Version{}
	for try := 0; try < verifyTries && len(rows) > 0; try++ {
		if try > 0 {
			if err := backoff.Sleep(ctx, verifyPause); err != nil {
				return err
			}
		}
		var audits []mapping.Audit
		err := v.client.inLayout(ctx, func(view *layout.View) (err error) {
			if try > 0 { // until its repair has ended, entries show a write that the store has rejected
				err = v.client.applier.Repaired(ctx, view.Epoch)
			}
			if err == nil {
				audits, err = v.client.loader.Audit(ctx, view, t, rows)
			}
			return err
		})
		if err != nil {
			return err
		}
		rows = nil
		for _, audit := range audits {
			mismatch, differs := differenceIn(t, audit)
			if differs && suspects[audit.ID] != audit.Cached.Version {
				suspects[audit.ID], rows = audit.Cached.Version, append(rows, audit.ID)
				continue
			}
			if v.Rows++; differs {
				v.Mismatches++
				if err := v.found(mismatch); err != nil {
					return err
				}
			}
		}
	}
	v.Busy += int64(len(rows))
	return nil
}

func differenceIn(t *schema.Table, audit mapping.Audit) (m Mismatch, differs bool) {
	m = Mismatch{Table: t.Name.String(), Key: spellKey(t, audit.ID), Cached: "a row", Stored: "no row"}
	cached, stored := audit.Cached.Row, audit.Stored
	if cached.Exists != stored.Exists {
		if stored.Exists {
			m.Cached, m.Stored = m.Stored, m.Cached
		}
		return m, true
	}
	for ours := range cached.Fields.All() {
		theirs, known := stored.Fields.Find(ours.Column)
		if column := t.Column(ours.Column); known && column != nil && ours != theirs {
			m.Column, m.Cached, m.Stored = column.Name, show(column, ours.Value), show(column, theirs.Value)
			return m, true
		}
	}
	return m, false
}

func show(column *schema.Column, value schema.Value) string {
	const most = 200
	if value.Null {
		return "NULL"
	} else if len(value.Text) > most {
		return strconv.Quote(spell(column, value.Text[:most])) + "..."
	}
	return strconv.Quote(spell(column, value.Text))
}
