package mapping

import (
	"context"
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// ResultColumns is what a query's entry has to cover. Its first field is a result, and the
// others are the query result changes that have come since.
var ResultColumns = []schema.ColumnID{0}

// Result returns the entry for a result with no changes.
func Result(encoded string) wire.Row {
	return wire.Row{Exists: true, Fields: wire.EncodeFields([]wire.Field{{Value: schema.Value{Text: encoded}}})}
}

// A Query is one key of a cached query.
type Query struct {
	*schema.Query
	ID schema.RowID
	// Load runs the application's loader, and encodes its result.
	Load func(ctx context.Context, handle any) (string, error)
}

// A queryLoad is a miss on a query.
type queryLoad struct {
	load
	Query
	miss miss

	// The loader's last result, and the fence, the last rejection and the bypassed counter that go with it.
	result   string
	fence    wire.Seq
	tally    backend.Tally
	bypassed int64
	loaded   bool
	oldest   wire.Seq // the oldest change that was buffered when it ran
}

func (l *shardLoader) loadQuery(ctx context.Context, view *layout.View, query Query, held bool) (entry wire.Entry, err error) {
	since := query.Since
	for _, s := range query.Sources { // whoever switched a design may not have lived to settle that
		since = max(since, view.Designs[s.Table].Switched)
	}
	if err := l.Layouts.Settle(ctx, view, since); err != nil {
		return entry, err
	}
	q := queryLoad{
		load:  load{waiter: l.newWaiter(view.Epoch), columns: ResultColumns, layout: view.Revision, token: cache.NewToken()},
		Query: query, miss: miss{id: query.ID, result: &entry},
	}
	// The store holds whole sessions in their order, so any snapshot of it was once true. Without
	// that, a result is known to be true only if nothing has affected it since the miss began.
	consistent := l.Store.Transactions() && !slices.ContainsFunc(query.Sources, func(s schema.Source) bool { return view.Designs[s.Table].PerRecord })
	misses := []*miss{&q.miss}
	for repeats := 0; ; {
		mine, theirs, err := q.lease(ctx, misses)
		switch {
		case err == nil && len(theirs) > 0:
			err = q.pause(ctx)
		case err == nil && len(mine) > 0:
			err = q.compute(ctx, consistent)
		case err == nil:
			return entry, nil
		}
		if err != nil {
			q.fill(ctx, misses)
			return entry, err
		} else if len(mine) == 0 {
			continue
		}
		q.publish(ctx, mine)
		// A key that is often adjusted would never be cached if each try ran the loader again.
		// The next try needs only the changes since, and so is much shorter.
		adjusted := consistent && len(q.miss.sessions) > 0 && !q.miss.replaced && entry.Version != wire.NoVersion
		switch repeats++; {
		case q.miss.filled, held, consistent && (!adjusted || repeats > maxRepeats):
			return entry, nil
		case !consistent:
			return entry, ErrOvertaken
		}
	}
}

// compute works out the entry by the paper's Algorithm 3: the store's result, and the query
// result changes that its snapshot lacks. Any other buffered write that affects the key is
// applied first, which is Algorithm 1.
func (q *queryLoad) compute(ctx context.Context, consistent bool) error {
	m, first := &q.miss, q.voided
	if m.buffer != "" {
		first.Mark = q.mark
	}
	if err := q.walk(ctx, []*miss{m}); err != nil {
		return err
	}
	if first.Seq = max(first.Seq, m.next); m.replaced {
		first.Seq = max(first.Seq, m.sessions[len(m.sessions)-1].Seq)
	}
	// Mappings go before the queue is trimmed, so a chain can end short of what Redis says is
	// applied. The last result will do only if this chain leads back to it.
	oldest := unfenced
	if len(m.sessions) > 0 {
		oldest = m.sessions[len(m.sessions)-1].Seq
	}
	if !q.loaded || oldest > max(q.fence, q.oldest) || !consistent || q.bypassed != q.moment.bypassed || q.fence < max(first.Seq, q.applied) {
		if err := q.run(ctx, first, consistent); err != nil {
			return err
		}
		if q.oldest = 0; len(m.sessions) > 0 {
			q.oldest = oldest
		}
	}
	// Until a repair has ended, the changes may depend on some that the store has rejected.
	if q.tally > q.rejected && m.head > q.fence {
		first.Seq = max(first.Seq, m.head)
		if err := q.run(ctx, first, consistent); err != nil {
			return err
		}
	}
	row, ok := m.over(nil, Result(q.result), q.fence)
	if !ok || q.fence < max(first.Seq, q.applied) {
		return fault.ErrEpoch // the store has gone back on what it applied
	}
	m.result.Row = row
	return nil
}

// A LoaderError is the failure of an application's loader. It keeps errors of the
// application's own calls from being taken for this one's.
type LoaderError struct{ Cause error }

func (e LoaderError) Error() string { return e.Cause.Error() }

// run applies the writes up to a position, and then calls the loader.
func (q *queryLoad) run(ctx context.Context, first wire.Position, consistent bool) error {
	if err := q.catchUp(ctx, q.epoch, first, !consistent); err != nil {
		return err
	}
	var failure error
	seen, err := q.Store.Query(ctx, q.at, func(ctx context.Context, handle any) error {
		q.result, failure = q.Load(ctx, handle)
		return failure
	})
	failpoint.Hit(failpoint.AfterLoad)
	switch {
	case failure != nil && errors.Is(err, failure):
		return LoaderError{err}
	case err != nil:
		return err
	case seen.Fence.Epoch != q.epoch:
		return fault.ErrEpoch
	}
	q.fence, q.tally, q.bypassed, q.loaded = seen.Fence.Seq, seen.Rejected, q.moment.bypassed, true
	return nil
}

// Compact replaces a query's entry by one that means the same, unless it has changed.
func (l *Loader) Compact(ctx context.Context, view *layout.View, id schema.RowID, entry wire.Entry) {
	job := load{waiter: l.of(view, id).newWaiter(view.Epoch), token: cache.NewToken()}
	job.publish(ctx, []*miss{{id: id, result: &entry}})
}
