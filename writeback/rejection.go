package writeback

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A Rejection is a write that was acknowledged and will not be applied, unless it is retried: a
// session of the queue, or the buffered write of a per-record row.
type Rejection struct {
	// ID names it for ever. A session's sorts after those of the sessions that it depends on.
	ID string
	// Cause is the ID of the rejection that it depends on, or empty if the store refused this one.
	// It may also be [CauseLost].
	Cause string
	Time  time.Time
	// Reason has the store's error.
	Reason string
	// Changes are its writes, in order. [Inspector.Rejected] leaves them out.
	Changes []RejectedChange
	// Damaged has its bytes instead, if they cannot be read.
	Damaged []byte
}

// CauseLost is the Cause of what is left of a session across shards after Redis lost a part of it.
const CauseLost = string(backend.Lost)

// An Operation is what a [RejectedChange] does.
type Operation string

// The operations. OpExec runs a named statement.
const (
	OpInsert Operation = "insert"
	OpPut    Operation = "put"
	OpUpdate Operation = "update"
	OpDelete Operation = "delete"
	OpExec   Operation = "exec"
)

// A RejectedChange is one write of a [Rejection].
type RejectedChange struct {
	Operation Operation
	// Name is that of the table, or of the statement.
	Name string
	// Key is in the form that [Inspector.Invalidate] takes.
	Key    []string
	Values []RejectedValue
}

// A RejectedValue is a column's value, or a statement's argument, as text.
type RejectedValue struct {
	// Column is the column's name, or the argument's number from 1.
	Column, Text    string
	Null, Increment bool
}

const maxRejectedPage = 1000

var operations = map[wire.Op]Operation{wire.Insert: OpInsert, wire.Put: OpPut, wire.Update: OpUpdate, wire.Delete: OpDelete, wire.Exec: OpExec}

func summarize(r backend.Rejection) Rejection {
	return Rejection{ID: string(r.ID), Cause: string(r.Cause), Time: r.Time, Reason: r.Reason}
}

func checkID(id string) error {
	if len(id) > 64 || strings.Trim(id, "0123456789abcdefnqrsx") != "" {
		return fault.Invalidf("that is not the ID of a rejection; take one from Rejected")
	}
	return nil
}

// Rejected lists up to limit rejections, of 1 to 1,000, in the order of their IDs from after one.
// Begin with "".
func (i Inspector) Rejected(ctx context.Context, after string, limit int) (list []Rejection, err error) {
	if limit < 1 || limit > maxRejectedPage {
		return nil, fault.Invalidf("the limit is %d, and must be 1 to %d", limit, maxRejectedPage)
	}
	err = i.onStore(ctx, after, func() error {
		page, err := i.client.store.Rejections(ctx, backend.RejectionID(after), limit)
		for _, r := range page {
			list = append(list, summarize(r))
		}
		return err
	})
	return list, err
}

// Show returns a rejection with its changes, or ErrNotFound.
func (i Inspector) Show(ctx context.Context, id string) (r Rejection, err error) {
	found := false
	err = i.onStore(ctx, id, func() (err error) {
		r, found, err = i.client.describe(ctx, backend.RejectionID(id))
		return err
	})
	return r, orMissing(id, found, err)
}

// Discard gives a rejection up for good, or returns ErrNotFound.
func (i Inspector) Discard(ctx context.Context, id string) error {
	found, c := false, i.client
	err := i.onStore(ctx, id, func() (err error) {
		// Until its dependents have been found, it is the only sign of them.
		if err = c.epochs.Do(ctx, func(e wire.Epoch) error { return c.applier.Repaired(ctx, e) }); err == nil {
			found, err = c.store.Discard(ctx, backend.RejectionID(id))
		}
		return err
	})
	return orMissing(id, found, err)
}

func orMissing(id string, found bool, err error) error {
	if err == nil && !found {
		return fmt.Errorf("%w: there is no rejection %q; it may have been retried or discarded", ErrNotFound, id)
	}
	return err
}

func (i Inspector) onStore(ctx context.Context, id string, fn func() error) error {
	if err := checkID(id); err != nil {
		return err
	}
	if err := i.client.calls.enter(); err != nil {
		return err
	}
	defer i.client.calls.leave()
	return fault.Unavailable(ctx, "the store", fn())
}

func (c *core) describe(ctx context.Context, id backend.RejectionID) (_ Rejection, found bool, err error) {
	stored, err := c.store.Rejection(ctx, id)
	if stored == nil {
		return Rejection{}, false, err
	}
	r := summarize(*stored)
	changes, err := wire.DecodeRecord(nil, stored.Record)
	if err != nil || len(changes) == 0 {
		r.Damaged, changes = []byte(stored.Record), nil
	}
	for _, change := range changes {
		if !change.Op.Stored() {
			continue
		}
		described, err := c.describeChange(ctx, change)
		if err != nil {
			return r, true, err
		}
		r.Changes = append(r.Changes, described)
	}
	return r, true, nil
}

// describeChange gives an id in place of a name that is not registered.
func (c *core) describeChange(ctx context.Context, change wire.Change) (RejectedChange, error) {
	d := RejectedChange{Operation: operations[change.Op], Name: string(change.Row.Family())}
	if change.Op == wire.Exec {
		if named, err := c.tables.Statement(ctx, change.Row.Family()); err == nil {
			d.Name = named.Name
		}
		for f := range change.Fields.All() {
			d.Values = append(d.Values, RejectedValue{Column: strconv.Itoa(int(f.Column) + 1), Text: f.Text[min(1, len(f.Text)):], Null: f.Null})
		}
		return d, nil
	}
	table, err := c.tables.Table(ctx, change.Row.Table())
	if d.Key = change.Row.Key(); table != nil {
		d.Name, d.Key = table.Name.Table, spellKey(table, change.Row)
	}
	for f := range change.Fields.All() {
		name := strconv.Itoa(int(f.Column))
		if table != nil && table.Column(f.Column) != nil {
			name = table.Column(f.Column).Name
		}
		d.Values = append(d.Values, RejectedValue{name, f.Text, f.Null, f.Inc})
	}
	return d, err
}

// checkRejected returns ErrRejected if the store has rejections.
func (c *core) checkRejected(ctx context.Context) error {
	first, err := c.store.Rejections(ctx, "", 1)
	if err != nil || len(first) == 0 {
		return fault.Unavailable(ctx, "the store", err)
	}
	n, _ := c.store.CountRejections(ctx) // it only adds to the message
	return fmt.Errorf("%w: all else is applied, and %d rejected writes wait for the Inspector to retry or discard them; the first, %s: %s",
		ErrRejected, max(n, 1), first[0].ID, first[0].Reason)
}
