package writeback

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A listing is a declared list, less its Go types.
type listing struct {
	client  *Client
	target  *target
	wanted  *layout.List      // as yet with no id
	ordered []schema.ColumnID // the columns of its order
	// covers says that a member and the list's values tell all of a row, as a covering index does.
	covers bool

	found perView[*layout.List]
}

func newListing(client *Client, t *target, filter []schema.ColumnID, order []Order) (*listing, error) {
	table, list := t.Table, schema.List{Table: t.Table.ID, Where: filter}
	l := &listing{client: client, target: t}
	errLacks := errors.New("a list names it, so the row's struct needs a field for it")
	for _, id := range filter {
		if c := table.Columns[id]; !slices.Contains(t.Columns, id) {
			return nil, table.Invalid(c.Name, errLacks)
		} else if err := c.CheckFilter(); err != nil {
			return nil, table.Invalid(c.Name, err)
		}
	}
	var last schema.Order
	for _, o := range order {
		c := table.Find(o.column)
		switch {
		case c == nil:
			return nil, table.Invalid(o.column, errors.New("unknown column"))
		case !slices.Contains(t.Columns, c.ID):
			return nil, table.Invalid(c.Name, errLacks)
		case slices.Contains(l.ordered, c.ID), slices.Contains(filter, c.ID):
			return nil, table.Invalid(c.Name, errors.New("the list names it twice"))
		}
		last = schema.Order{Column: c.ID, Desc: o.desc, Bytewise: o.bytewise}
		if err := c.CheckOrder(last, table.IsKey(c.ID)); err != nil {
			return nil, table.Invalid(c.Name, err)
		}
		list.Order, l.ordered = append(list.Order, last), append(l.ordered, c.ID)
	}
	for i, id := range table.Key {
		lastChance := i == len(table.Key)-1 && len(list.Order) == 0
		if slices.Contains(l.ordered, id) || slices.Contains(filter, id) && !lastChance {
			continue
		}
		tie := schema.Order{Column: id, Desc: last.Desc}
		tie.Bytewise = table.Columns[id].CheckOrder(tie, true) != nil // any order will do for ties
		if err := table.Columns[id].CheckOrder(tie, true); err != nil {
			return nil, table.Invalid(table.Columns[id].Name, err)
		}
		list.Order, l.ordered = append(list.Order, tie), append(l.ordered, id)
	}
	l.wanted = layout.NewList(list, table)
	l.covers = !slices.ContainsFunc(t.Columns, func(id schema.ColumnID) bool {
		c := table.Columns[id] // other kinds have values that are equal and spelt differently
		return !table.IsKey(id) && !slices.Contains(filter, id) || c.Kind != schema.Int || c.Loose
	})
	return l, nil
}

// entriesOf returns the rows of a list that covers them. They have no versions.
func (l *listing) entriesOf(members []layout.Member, where wire.Fields) []wire.Entry {
	entries, key := make([]wire.Entry, len(members)), l.target.Table.Key
	given, fields := where.List(), make([]wire.Field, 0, len(l.target.Columns))
	for n, m := range members {
		_, id := m.Split()
		fields = append(fields[:0], given...)
		for i, part := range id.Key() {
			if i < len(key) && wire.IndexOf(given, key[i]) < 0 {
				fields = append(fields, wire.Field{Column: key[i], Value: schema.Value{Text: part}})
			}
		}
		entries[n].Row = wire.Row{Exists: true, Fields: wire.EncodeFields(fields)}
		l.client.versions.Forget(id)
	}
	return entries
}

func (l *listing) declare(ctx context.Context, epoch wire.Epoch) error {
	has := func(now *schema.Layout) bool { return slices.ContainsFunc(now.Lists, l.wanted.Is) }
	return l.client.declare(ctx, epoch, has, func(now *schema.Layout, id schema.Family) {
		list := l.wanted.List
		list.ID, list.Since = id, now.Revision
		now.Lists = append(now.Lists, list)
	})
}

// locate completes a stretch for a view. If that lacks the list, it declares the list, and the
// error is ErrLayout.
func (l *listing) locate(ctx context.Context, view *layout.View, s *mapping.Stretch) (err error) {
	s.List, err = l.found.in(view, func() (*layout.List, error) {
		i := slices.IndexFunc(view.Lists, l.wanted.Is)
		if i < 0 {
			return nil, cmp.Or(l.declare(ctx, view.Epoch), fault.ErrLayout)
		}
		return view.List(view.Lists[i], l.target.Table), nil
	})
	if err == nil {
		s.ID, err = s.List.Entry(s.Where)
	}
	return err
}

// cursor returns the place before, or after, a row with these values for the order.
func (l *listing) cursor(fields []wire.Field, after bool) (mapping.Cursor, error) {
	values := make([]schema.Value, len(fields))
	for i, f := range fields {
		values[i] = f.Value
	}
	return mapping.NewCursor(l.wanted, values, after)
}

func idsOfMembers(members []layout.Member) []schema.RowID {
	ids := make([]schema.RowID, len(members))
	for i, m := range members {
		_, ids[i] = m.Split()
	}
	return ids
}

// page reads a stretch and its rows with one script, if all of that is cached.
func (c single) page(ctx context.Context, l *listing, stretch mapping.Stretch) (page mapping.Page, err error) {
	from := &l.target.origin
	defer c.telemetry.Begin(&ctx, telemetry.List, from.table.Name.Table).End(&err)
	err = c.inLayout(ctx, func(view *layout.View) (err error) {
		if err := l.locate(ctx, view, &stretch); err != nil {
			return err
		} else if stretch.List.Scattered && stretch.Want == mapping.WantRows {
			return errNeedsSession
		}
		for loads := 0; ; loads++ {
			sent := cache.Now()
			if page, err = c.loader.Page(ctx, view, &stretch); err != nil {
				return err
			} else if c.versions != nil {
				c.saw(idsOfMembers(page.Members), page.Entries, sent)
			}
			var missed []layout.Member
			for i, e := range page.Entries {
				if !from.hit(e) {
					missed = append(missed, page.Members[i])
				}
			}
			if loads == 0 {
				c.telemetry.Looked(telemetry.Row, len(page.Entries), len(missed))
			}
			if len(missed) == 0 {
				return nil
			} else if loads == maxLoads {
				return errNeedsSession
			}
			if _, err := c.load(ctx, view, from, idsOfMembers(missed), false); err != nil {
				return err
			}
		}
	})
	if !needsSession(err) {
		return page, err
	}
	err = c.run(ctx, true, func(s *Session) (err error) {
		page, err = s.page(ctx, l, stretch)
		return err
	})
	return page, err
}

// page reads a stretch's members, lays the session's own writes over them, and reads their rows.
func (s *Session) page(ctx context.Context, l *listing, stretch mapping.Stretch) (page mapping.Page, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.usable(); err != nil {
		return page, err
	}
	if err := l.locate(ctx, s.view, &stretch); err != nil {
		return page, s.doom(err)
	}
	r, err := s.touch(stretch.ID)
	if err != nil {
		return page, err
	} else if s.voided(r) {
		return page, errVoided
	} else if err := s.settleGuesses(ctx, r); err != nil {
		return page, err
	}

	limit, own := stretch.Limit, map[layout.Member]bool{}
	var growth int64
	for _, place := range r.staged {
		change := s.writes[place].Member
		if own[layout.Member(change[1:])] = change[0] == '+'; change[0] == '+' {
			growth++
		} else {
			growth, stretch.Limit = growth-1, stretch.Limit+1
		}
	}
	withRows := stretch.Want == mapping.WantRows
	if withRows {
		stretch.Want = mapping.WantMembers
	}
	if page, err = s.fetchPage(ctx, r, &stretch); err != nil {
		return page, s.doom(err)
	}
	if page.Count += growth; stretch.Want != mapping.WantCount && len(own) > 0 {
		page.Members = slices.DeleteFunc(page.Members, func(m layout.Member) bool { _, changed := own[m]; return changed })
		for m, joined := range own {
			if place := layout.Place(m); joined && stretch.From.Place <= place && place < stretch.Until {
				page.Members = append(page.Members, m)
			}
		}
		slices.Sort(page.Members)
		page.Members = page.Members[:min(limit, len(page.Members))]
	}

	// Reading rows confirms the list and the earlier reads at one instant. Failing that, those
	// have to be confirmed by themselves.
	fetches := s.fetches
	if withRows {
		page.Entries, err = s.learn(ctx, &l.target.origin, idsOfMembers(page.Members))
	}
	if err == nil && s.fetches == fetches && len(s.rows) > 1 {
		err = s.doom(s.fetch(ctx, nil, nil))
	}
	return page, err
}

func (s *Session) fetchPage(ctx context.Context, r *row, stretch *mapping.Stretch) (page mapping.Page, err error) {
	if s.hold == nil {
		page, err = s.client.loader.Page(ctx, s.view, stretch)
		if errors.Is(err, mapping.ErrOvertaken) || err == nil && r.version != "" && r.version != page.Version {
			err = errRestart
		}
	} else if held, failure := s.hold.Extend(ctx, []schema.RowID{r.id}); !held {
		err = orRestart(failure)
	} else if page, err = s.client.loader.HeldPage(ctx, s.view, stretch); err == nil {
		if held, failure := s.hold.Unbroken(ctx); !held {
			err = orRestart(failure)
		}
	}
	if err == nil {
		r.version, r.observed = page.Version, true
	}
	return page, err
}
