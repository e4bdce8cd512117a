package mapping

import (
	"errors"
	"slices"

	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// An Effect is what a write does to an entry of a list or a query: a Void or an Adjust.
type Effect struct {
	wire.Change
	// Member is set if all that happens to a list is that a row joins (+) or leaves (-).
	Member string
}

// Void returns the effect that drops an entry or a family.
func Void(id schema.RowID) Effect { return Effect{Change: wire.Change{Op: wire.Void, Row: id}} }

// A Rule is the application's mapping from one source of a query to the keys that a write affects.
type Rule struct {
	// Needs has the columns that Affect reads. If it has none, Affect needs only the row's id.
	Needs  []schema.ColumnID
	Affect func(query schema.Family, row schema.RowID, before, after wire.Row) ([]Effect, error)
}

// Rules returns a rule for each source of a query, or nil if this process has not declared it.
type Rules func(*schema.Query) []Rule

// An Impact is the lists and queries that one write may affect, and its ties to other shards.
type Impact struct {
	// Needs has the columns of the row that Effects reads, in order.
	Needs []schema.ColumnID

	lists  []*layout.List
	rules  []boundRule
	opaque []schema.Family // those that it cannot tell its effect on
	ties   []*layout.Tie
}

type boundRule struct {
	Rule
	query schema.Family
}

// Any reports whether the write may affect anything.
func (i *Impact) Any() bool { return len(i.lists)+len(i.rules)+len(i.opaque)+len(i.ties) > 0 }

// Assess returns a write's impact on the dependents of its table, which may be nil.
func Assess(d *layout.Dependents, ties []layout.Tie, c wire.Change, rulesOf Rules) (i Impact) {
	for n := range ties {
		if tie := &ties[n]; tie.Binds(c) {
			i.ties = append(i.ties, tie)
		}
	}
	if d != nil {
		i.assess(d, c, rulesOf)
	}
	slices.Sort(i.Needs)
	i.Needs = slices.Compact(i.Needs)
	return i
}

// Ties returns the shards in whose queues the write needs a place, from its row afterwards.
func (i *Impact) Ties(row schema.RowID, after wire.Row) (shards shard.Set) {
	for _, tie := range i.ties {
		shards |= tie.Shards(row, after)
	}
	return shards
}

func (i *Impact) assess(d *layout.Dependents, c wire.Change, rulesOf Rules) {
	for _, list := range d.Lists {
		switch {
		case !touches(c, list.Columns):
		case list.Stale:
			i.opaque = append(i.opaque, list.ID)
		default:
			i.lists, i.Needs = append(i.lists, list), append(i.Needs, list.Columns...)
		}
	}
	for _, query := range d.Queries {
		for n, source := range query.Sources {
			if source.Table != d.Table.ID || !touches(c, source.Columns) {
				continue
			}
			rules := rulesOf(query)
			if rules == nil || slices.ContainsFunc(rules[n].Needs, func(id schema.ColumnID) bool { return gone(d.Table, id) }) {
				i.opaque = append(i.opaque, query.ID)
				break
			}
			i.rules, i.Needs = append(i.rules, boundRule{rules[n], query.ID}), append(i.Needs, rules[n].Needs...)
		}
	}
}

func gone(t *schema.Table, id schema.ColumnID) bool {
	c := t.Column(id)
	return c == nil || c.Dropped || c.Unusable != ""
}

// touches reports whether a write can matter to what depends on some columns, or with none, on all.
func touches(c wire.Change, columns []schema.ColumnID) bool {
	if c.Op != wire.Update {
		return true
	}
	for f := range c.Fields.All() {
		if len(columns) == 0 || slices.Contains(columns, f.Column) {
			return true
		}
	}
	return false
}

// Effects works out what the write does, from its row before and after. Where that cannot be
// done, because a column is left to its default or a value cannot be compared, the whole list or
// query is dropped. It refuses a row that would keep a list from being read.
func (i *Impact) Effects(row schema.RowID, before, after wire.Row) (effects []Effect, err error) {
	for _, family := range i.opaque {
		effects = append(effects, Void(family.Whole()))
	}
	for _, list := range i.lists {
		left, errLeft := listing(list, "-", row, before)
		joined, errJoined := listing(list, "+", row, after)
		switch {
		case errors.Is(errJoined, layout.ErrTooLong):
			return nil, errJoined
		case errLeft != nil || errJoined != nil:
			effects = append(effects, Void(list.ID.Whole()))
		case len(left) == 0 || len(joined) == 0 || left[0].Row != joined[0].Row || left[0].Member[1:] != joined[0].Member[1:]:
			effects = append(append(effects, left...), joined...)
		}
	}
	for _, rule := range i.rules {
		own, err := []Effect(nil), wire.ErrVoid
		if before.Covers(rule.Needs) && after.Covers(rule.Needs) {
			own, err = rule.Affect(rule.query, row, before, after)
		}
		if err != nil {
			own = []Effect{Void(rule.query.Whole())}
		}
		effects = append(effects, own...)
	}
	return effects, nil
}

// listing returns the effect of a row's joining or leaving its list, if it exists.
func listing(list *layout.List, sign string, id schema.RowID, row wire.Row) ([]Effect, error) {
	if !row.Exists {
		return nil, nil
	} else if !row.Covers(list.Columns) {
		return nil, wire.ErrVoid
	}
	entry, err := list.Entry(row.Fields)
	if err != nil {
		return nil, err
	}
	member, err := list.Member(id, row.Fields)
	effect := Void(entry)
	effect.Member = sign + string(member)
	return []Effect{effect}, err
}
