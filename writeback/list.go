package writeback

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// A List is the rows of a table that have given values in some columns, in an order. F is the
// type of those values. Every write keeps it right, also in processes that never declared it.
// It is safe for concurrent use.
type List[F, R any] struct {
	calls listCalls[F, R]
}

// A ListOption is [Where], [Asc] or [Desc]. The interface is sealed.
type ListOption interface{ listOption() }

type where string

func (where) listOption() {}

// Where names the column that a list's F stands for. Without it, F is a struct with a field for
// each such column, tagged as a row's are, and struct{} lists the whole table.
func Where(column string) ListOption { return where(column) }

// An Order is one column's part in the order of a list.
type Order struct {
	column         string
	desc, bytewise bool
}

func (Order) listOption() {}

// Asc orders a list by a column, as the store would, after any earlier Asc and Desc. The primary
// key breaks ties, in the direction of the last of them.
func Asc(column string) Order { return Order{column: column} }

// Desc is [Asc] from the largest value down.
func Desc(column string) Order { return Order{column: column, desc: true} }

// Bytewise orders text by its UTF-8 bytes. It is for a column whose collation CADS cannot
// reproduce. The store cannot use an index for that order when it answers a miss.
func (o Order) Bytewise() Order {
	o.bytewise = true
	return o
}

// NewList declares a list of a table's rows. The row's struct must have the columns that it
// names. If CADS cannot tell how the store compares them, the error is ErrInvalid.
//
//	recent, err := writeback.NewList[int64](ctx, posts, writeback.Where("author"), writeback.Desc("created"))
//
// From then on a Put, a Delete, and an Update of one of those columns read their row first. The
// store should have an index on the columns, in this order.
func NewList[F any, K comparable, R any](ctx context.Context, table *Table[K, R], options ...ListOption) (*List[F, R], error) {
	if table == nil {
		return nil, fault.Invalidf("the list's table is nil")
	}
	var column where
	var order []Order
	for _, option := range options {
		switch o := option.(type) {
		case Order:
			order = append(order, o)
		case where:
			if column != "" {
				return nil, table.rows.Table.Invalid(string(o), errors.New("a list takes one Where; for several columns, make its type a struct"))
			}
			column = o
		}
	}
	filter, err := binding.NewFilter[F](table.rows.Shape, string(column))
	if err != nil {
		return nil, err
	}
	l, err := newListing(table.client, table.rows.target, filter.Columns, order)
	if err != nil {
		return nil, err
	}
	if err := table.client.call(ctx, func(epoch wire.Epoch) error { return l.declare(ctx, epoch) }); err != nil {
		return nil, err
	}
	return &List[F, R]{listCalls[F, R]{l, table.rows.scope, filter, table.rows.Decode, table.rows.RowFields}}, nil
}

// Get returns the first rows that have the values, up to a limit of 1 to 10,000, as they all
// were at one instant. A nil value stands for NULL.
func (l *List[F, R]) Get(ctx context.Context, values F, limit int) ([]R, error) {
	return l.calls.get(ctx, values, nil, limit)
}

// After is [List.Get] from past the place of a row, which need not be in the list any more.
func (l *List[F, R]) After(ctx context.Context, values F, last R, limit int) ([]R, error) {
	return l.calls.get(ctx, values, &last, limit)
}

// Count returns how many rows have the values. A miss caches the keys of them all, so more than
// 250,000 is ErrInvalid.
func (l *List[F, R]) Count(ctx context.Context, values F) (int64, error) {
	return l.calls.count(ctx, values)
}

// Drop ends the list for the whole namespace, so that writes no longer pay for it. Reading it
// again, in any process, brings it back.
func (l *List[F, R]) Drop(ctx context.Context) error {
	c := l.calls.client
	return c.call(ctx, func(epoch wire.Epoch) error {
		return c.layouts.Change(ctx, epoch, func(now *schema.Layout) (bool, error) {
			before := len(now.Lists)
			now.Lists = slices.DeleteFunc(now.Lists, l.calls.wanted.Is)
			return len(now.Lists) < before, nil
		})
	})
}

// In returns the list's calls inside a session.
func (l *List[F, R]) In(s *Session) SessionList[F, R] {
	in := SessionList[F, R]{l.calls}
	in.calls.scope = l.calls.client.scopeOf(s)
	return in
}

// A SessionList is a list inside a session. It shows the session's own writes, and the session
// commits only if no other has since added a row to it, removed one or moved one.
type SessionList[F, R any] struct{ calls listCalls[F, R] }

// Get is [List.Get] in the session.
func (l SessionList[F, R]) Get(ctx context.Context, values F, limit int) ([]R, error) {
	return l.calls.get(ctx, values, nil, limit)
}

// After is [List.After] in the session.
func (l SessionList[F, R]) After(ctx context.Context, values F, last R, limit int) ([]R, error) {
	return l.calls.get(ctx, values, &last, limit)
}

// Count is [List.Count] in the session.
func (l SessionList[F, R]) Count(ctx context.Context, values F) (int64, error) {
	return l.calls.count(ctx, values)
}

// listCalls turns a list's typed calls into reads of stretches.
type listCalls[F, R any] struct {
	*listing
	scope     scope
	filter    *binding.Filter[F]
	decode    func(wire.Fields) (R, error)
	rowFields func(*R, []schema.ColumnID) ([]wire.Field, error)
}

func (l listCalls[F, R]) stretch(values F, want mapping.Want, limit int) (mapping.Stretch, error) {
	fields, err := l.filter.Fields(values)
	return mapping.Stretch{Where: wire.EncodeFields(fields), Until: layout.End, Limit: limit, Want: want}, err
}

func (l listCalls[F, R]) get(ctx context.Context, values F, last *R, limit int) ([]R, error) {
	stretch, err := l.stretch(values, mapping.WantRows, limit)
	if err == nil && last != nil {
		var fields []wire.Field
		if fields, err = l.placeOf(ctx, last); err == nil {
			stretch.From, err = l.cursor(fields, true)
		}
	}
	if err != nil {
		return nil, err
	}
	return listRows(ctx, l.scope, l.listing, stretch, l.decode)
}

// placeOf returns the values that order a row. In a document, a zero may have been read from a
// field that is missing or null, which only the stored row can tell.
func (l listCalls[F, R]) placeOf(ctx context.Context, row *R) ([]wire.Field, error) {
	table := l.target.Table
	fields, err := l.rowFields(row, l.ordered)
	if err != nil || !table.Columns[table.Key[0]].Loose {
		return fields, err
	}
	zeros, _ := l.rowFields(new(R), l.ordered) // none, if a zero cannot be stored
	doubtful := func(f wire.Field) bool { return !f.Null && !table.IsKey(f.Column) && slices.Contains(zeros, f) }
	if !slices.ContainsFunc(fields, doubtful) {
		return fields, nil
	}
	key, err := l.rowFields(row, table.Key)
	if err != nil {
		return nil, err
	}
	id, err := table.RowID([]string{key[0].Text})
	if err != nil {
		return nil, err
	}
	entries, err := l.scope.read(ctx, &l.target.origin, []schema.RowID{id})
	for i := 0; i < len(fields) && err == nil; i++ {
		if stored, found := entries[0].Row.Fields.Find(fields[i].Column); found && doubtful(fields[i]) && (stored.Null || stored.Text == schema.Foreign) {
			fields[i] = stored
		}
	}
	return fields, err
}

func (l listCalls[F, R]) count(ctx context.Context, values F) (int64, error) {
	stretch, err := l.stretch(values, mapping.WantCount, maxRows)
	if err != nil {
		return 0, err
	}
	page, err := l.scope.page(ctx, l.listing, stretch)
	return page.Count, err
}

func listRows[R any](ctx context.Context, in scope, l *listing, stretch mapping.Stretch, decode func(wire.Fields) (R, error)) ([]R, error) {
	if stretch.Limit < 1 || stretch.Limit > maxRows {
		return nil, fault.Invalidf("the limit is %d, and must be 1 to %d", stretch.Limit, maxRows)
	}
	if l.covers {
		stretch.Want = mapping.WantMembers
	}
	page, err := in.page(ctx, l, stretch)
	if err != nil {
		return nil, err
	}
	if l.covers {
		page.Entries = l.entriesOf(page.Members, stretch.Where)
	}
	rows := make([]R, 0, len(page.Entries))
	for _, e := range page.Entries {
		if !e.Row.Exists { // it was deleted from outside, with no invalidation
			continue
		}
		row, err := decode(e.Row.Fields)
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}
