package writeback

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/result"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/telemetry"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/mapping"
)

// maxAdjustments is how many query result changes a read applies before it caches their outcome.
const maxAdjustments = 8

// A Query is a cached query of the application's own, with keys of type Q and results of
// type V. It is safe for concurrent use.
type Query[Q comparable, V any] struct {
	*inquiry
	load    func(ctx context.Context, handle any, key Q) (V, error)
	adjusts []adjuster[V] // by source; nil for one that does not adjust
	route   queryRoute[Q]
}

// An inquiry is a declared query, less its Go types.
type inquiry struct {
	client *Client
	wanted schema.Query // as yet with no id
	found  perView[*schema.Query]
}

// NewQuery declares a cached query. load computes the result for a key, and must read only
// through db and with ctx. H is stores.SQL, or *mongo.Database for MongoDB. An error is not
// cached, so for "no rows" return a result that says so.
//
// The sources say which writes change which keys: give one or more for every cached table that
// load reads. A process that has not declared the query drops all its keys on those writes.
//
// Processes that use one name must mean one query, so change the name with its meaning, and
// then call [Client.DropQuery] on the old one. Q and V are made of exported fields, slices,
// maps, pointers, and types that marshal themselves as binary or text.
func NewQuery[Q comparable, V, H any](ctx context.Context, client *Client, name string,
	load func(ctx context.Context, db H, key Q) (V, error), sources ...Source[Q],
) (*Query[Q, V], error) {
	invalid := func(format string, args ...any) error {
		return fault.Invalidf("query %q: %w", name, fmt.Errorf(format, args...))
	}
	if err := checkName("query", name); err != nil {
		return nil, err
	} else if client == nil || load == nil {
		return nil, invalid("the client or the loader is nil")
	} else if handle := client.store.Handle(); !handle.AssignableTo(reflect.TypeFor[H]()) {
		return nil, invalid("on this store a loader takes a %s, not a %s", handle, reflect.TypeFor[H]())
	}
	keyType, keyErr := result.Describe(reflect.TypeFor[Q]())
	resultType, resultErr := result.Describe(reflect.TypeFor[V]())
	if err := cmp.Or(keyErr, resultErr); err != nil {
		return nil, invalid("%w", err)
	}

	q := &Query[Q, V]{inquiry: &inquiry{client: client, wanted: schema.Query{Name: name}}}
	q.load = func(ctx context.Context, handle any, key Q) (V, error) { return load(ctx, handle.(H), key) }
	signature, rules := fmt.Sprintf("%q %s %s", name, keyType, resultType), []mapping.Rule{}
	for _, s := range sources {
		if s.route != nil && q.route != nil {
			return nil, invalid("give ShardWith once")
		} else if s.route != nil {
			q.route, signature = s.route, signature+fmt.Sprint(" with ", s.reads.Table, s.shardBy)
		}
	}
	for i, s := range sources {
		adjust, fits := s.adjust.(adjuster[V])
		switch {
		case s.err != nil:
			return nil, invalid("%w", s.err)
		case s.client == nil || s.client.core != client.core:
			return nil, invalid("source %d is empty, or its table belongs to another client", i+1)
		case s.adjust != nil && !fits:
			return nil, invalid("source %d adjusts another type than the result's, %s", i+1, reflect.TypeFor[V]())
		case s.route != nil:
			continue
		case fits:
			signature += fmt.Sprint(" adjusted by ", s.needs)
		}
		signature += fmt.Sprint(" ", s.reads)
		q.wanted.Sources, q.adjusts, rules = append(q.wanted.Sources, s.reads), append(q.adjusts, adjust), append(rules, s.rule(len(rules), q.route))
	}
	q.wanted.Signature = layout.Digest(signature)
	client.rules.Store(q.wanted.Signature, rules)
	if err := client.call(ctx, func(epoch wire.Epoch) error { return q.declare(ctx, epoch) }); err != nil {
		return nil, err
	}
	return q, nil
}

func (c *Client) rulesOf(q *schema.Query) []mapping.Rule {
	stored, _ := c.rules.Load(q.Signature)
	rules, _ := stored.([]mapping.Rule)
	return rules
}

func (q *inquiry) is(other schema.Query) bool { return other.Signature == q.wanted.Signature }

func (q *inquiry) declare(ctx context.Context, epoch wire.Epoch) error {
	has := func(now *schema.Layout) bool { return slices.ContainsFunc(now.Queries, q.is) }
	return q.client.declare(ctx, epoch, has, func(now *schema.Layout, id schema.Family) {
		query := q.wanted
		query.ID, query.Since = id, now.Revision
		now.Queries = append(now.Queries, query)
	})
}

// locate finds the query in a view. If that lacks it, it declares it, and the error is ErrLayout.
func (q *inquiry) locate(ctx context.Context, view *layout.View) (*schema.Query, error) {
	return q.found.in(view, func() (*schema.Query, error) {
		i := slices.IndexFunc(view.Queries, q.is)
		if i < 0 {
			return nil, cmp.Or(q.declare(ctx, view.Epoch), fault.ErrLayout)
		}
		return &view.Queries[i], nil
	})
}

// DropQuery ends the queries of this name for the whole namespace, so that writes no longer pay
// for them. Reading one again, in any process, brings it back.
func (c *Client) DropQuery(ctx context.Context, name string) error {
	return c.call(ctx, func(epoch wire.Epoch) error {
		return c.layouts.Change(ctx, epoch, func(now *schema.Layout) (bool, error) {
			before := len(now.Queries)
			now.Queries = slices.DeleteFunc(now.Queries, func(q schema.Query) bool { return q.Name == name })
			return len(now.Queries) < before, nil
		})
	})
}

// Get returns the result for a key, with every acknowledged write in it. An error of the loader
// is returned as it is.
func (q *Query[Q, V]) Get(ctx context.Context, key Q) (v V, err error) {
	c := q.client
	defer c.telemetry.Begin(&ctx, telemetry.Query, q.wanted.Name).End(&err)
	err = c.inLayout(ctx, func(view *layout.View) error {
		from, err := q.origin(ctx, view, key)
		if err != nil {
			return err
		}
		ids := []schema.RowID{from.query.ID}
		entries, err := c.readAlone(ctx, view, from, ids)
		if err == nil {
			v, err = q.decode(ctx, view, ids[0], entries[0])
		}
		return err
	})
	if needsSession(err) {
		err = c.run(ctx, true, func(s *Session) (err error) {
			v, err = q.In(s).Get(ctx, key)
			return err
		})
	}
	if failure, ok := errors.AsType[mapping.LoaderError](err); ok {
		err = failure.Cause
	}
	return v, err
}

// Invalidate drops results from the cache in every process, or with no keys, all of them. It is
// for changes to tables that the query reads and CADS does not cache.
func (q *Query[Q, V]) Invalidate(ctx context.Context, keys ...Q) error {
	return q.client.invalidate(ctx, q.Entries(keys...))
}

// In returns the query's calls inside a session.
func (q *Query[Q, V]) In(s *Session) SessionQuery[Q, V] { return SessionQuery[Q, V]{q, s} }

// A SessionQuery is a query inside a session, which commits only if no other has since written
// what affects the keys that it read.
type SessionQuery[Q comparable, V any] struct {
	query   *Query[Q, V]
	session *Session
}

// Get is [Query.Get] in the session. It shows the session's own writes to a source made with
// [Adjusts]. After any other write of the session that affects the key, it returns ErrInvalid.
// If the loader fails, the session cannot commit.
func (in SessionQuery[Q, V]) Get(ctx context.Context, key Q) (v V, err error) {
	q, s := in.query, in.session
	if s == nil || s.client.core != q.client.core {
		return v, errMisplaced
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.usable(); err != nil {
		return v, err
	}
	from, err := q.origin(ctx, s.view, key)
	if err != nil {
		return v, s.doom(err)
	}
	if err := s.settleGuesses(ctx, s.byID[from.query.ID]); err != nil {
		return v, err
	}
	entries, err := s.learn(ctx, from, []schema.RowID{from.query.ID})
	if failure, ok := errors.AsType[mapping.LoaderError](err); ok {
		s.failed, err = failure.Cause, failure.Cause
	}
	if err != nil {
		return v, err
	}
	if r := s.byID[from.query.ID]; len(r.staged) == 0 {
		entries[0].Version = r.version
	}
	return q.decode(ctx, s.view, from.query.ID, entries[0])
}

func (q *Query[Q, V]) invalid(err error) error {
	return fault.Invalidf("query %q: %w", q.wanted.Name, err)
}

func (q *Query[Q, V]) origin(ctx context.Context, view *layout.View, key Q) (*origin, error) {
	declared, err := q.locate(ctx, view)
	if err != nil {
		return nil, err
	}
	id, err := q.route.entry(declared.ID, key)
	if err != nil {
		return nil, q.invalid(err)
	}
	load := func(ctx context.Context, handle any) (string, error) {
		v, err := q.load(ctx, handle, key)
		if err != nil {
			return "", err
		}
		return q.encode(v)
	}
	return &origin{columns: mapping.ResultColumns, query: &mapping.Query{Query: declared, ID: id, Load: load}}, nil
}

func (q *Query[Q, V]) encode(v V) (string, error) {
	text, err := result.Encode(v)
	if err == nil && len(text) > schema.MaxValueBytes {
		err = fmt.Errorf("too large: the limit for a result is %d bytes", schema.MaxValueBytes)
	}
	if err != nil {
		return "", q.invalid(err)
	}
	return text, nil
}

// decode applies an entry's changes to its result. If there are many and it has a version, the
// outcome takes its place in the cache.
func (q *Query[Q, V]) decode(ctx context.Context, view *layout.View, id schema.RowID, e wire.Entry) (v V, err error) {
	fields := 0
	for f := range e.Row.Fields.All() {
		if fields++; fields == 1 {
			v, err = result.Decode[V](f.Text)
		} else if source := int(f.Column) - 1; source < 0 || source >= len(q.adjusts) || q.adjusts[source] == nil {
			err = wire.ErrDamaged
		} else {
			v, err = q.adjusts[source](v, wire.Fields(f.Text))
		}
		if err != nil {
			var none V
			return none, q.invalid(fmt.Errorf("cannot read the cached result: %w", err))
		}
	}
	if fields > maxAdjustments && e.Version != "" {
		if text, err := q.encode(v); err == nil {
			q.client.loader.Compact(ctx, view, id, wire.Entry{Version: e.Version, Row: mapping.Result(text)})
		}
	}
	return v, nil
}
