package mongostore

import (
	"context"
	"errors"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

var errNotThere = fmt.Errorf("%w: a document to update is not there; was it deleted without a flush and an invalidation?", backend.ErrRefused)

func (c *conn) Apply(ctx context.Context, guard backend.Guard, statements []backend.Statement) error {
	batches, err := encode(statements)
	if err != nil {
		return err
	}
	failpoint.Hit(failpoint.BeforeBegin)
	if portion, ok := guard.(backend.Portion); c.transactions {
		err = c.transact(ctx, func(ctx context.Context) error { return c.applyAll(ctx, guard, batches) })
	} else if ok {
		err = c.applyEach(ctx, portion, batches)
	} else {
		err = errNoTransactions
	}
	if errors.Is(err, backend.ErrTried) {
		return nil
	} else if err == nil {
		failpoint.Hit(failpoint.AfterCommit)
	}
	return err
}

// applyAll is the body of a transaction: the guard, then one bulk write for each statement.
func (c *conn) applyAll(ctx context.Context, guard backend.Guard, batches []batch) error {
	if err := c.pass(ctx, guard); err != nil {
		return err
	}
	failpoint.Hit(failpoint.AfterFence)
	for _, b := range batches {
		models := make([]mongo.WriteModel, len(b.rows))
		for i, r := range b.rows {
			models[i] = r.model(b.op)
		}
		n, err := c.write(ctx, b.table.Name.Table, models...)
		if err == nil && b.op == wire.Update && n < len(models) {
			err = errNotThere
		}
		if err != nil {
			return b.blame(err)
		}
	}
	if backend.IsTrial(guard) {
		return backend.ErrTried
	}
	failpoint.Hit(failpoint.BeforeCommit)
	return nil
}

// A batch is a statement in BSON.
type batch struct {
	table *schema.Table
	op    wire.Op
	rows  []row
}

func (b batch) blame(err error) error {
	return fmt.Errorf("table %q: %w", b.table.Name.Table, blame(err))
}

// A row is one document's part in a batch. Its names come from the registered description,
// and its values stand only where the server takes no operator.
type row struct {
	id              schema.RowID
	key             bson.RawValue
	set, unset, inc bson.D
}

func encode(statements []backend.Statement) ([]batch, error) {
	batches := make([]batch, len(statements))
	for i, st := range statements {
		if st.Op == wire.Exec {
			return nil, fmt.Errorf("%w: MongoDB runs no named statements", backend.ErrRefused)
		}
		batches[i] = batch{st.Table, st.Op, make([]row, len(st.Rows))}
		for j, r := range st.Rows {
			var err error
			if batches[i].rows[j], err = encodeRow(st.Table, r); err != nil {
				return nil, fmt.Errorf("%w: table %q: %w", backend.ErrRefused, st.Table.Name.Table, err)
			}
		}
	}
	return batches, nil
}

func encodeRow(t *schema.Table, from backend.Row) (r row, err error) {
	r.id = from.ID
	if r.key, err = keyOf(t, from.ID); err != nil {
		return r, err
	}
	for _, f := range from.Fields {
		column := t.Column(f.Column)
		if column == nil {
			return r, fmt.Errorf("it has no column %d", f.Column)
		}
		value, err := document.BSON(column, f.Value)
		switch e := (bson.E{Key: column.Name, Value: value}); {
		case err != nil:
			return r, fmt.Errorf("column %q: %w", column.Name, err)
		case t.IsKey(f.Column):
		case f.Inc:
			r.inc = append(r.inc, e)
		case value.IsZero():
			r.unset = append(r.unset, bson.E{Key: column.Name, Value: ""})
		default:
			r.set = append(r.set, e)
		}
	}
	return r, nil
}

func keyOf(t *schema.Table, id schema.RowID) (bson.RawValue, error) {
	key, err := document.BSON(t.Columns[t.Key[0]], schema.Value{Text: id.Key()[0]})
	if err == nil && (key.IsZero() || key.Type == bson.TypeRegex) { // $in would match by the pattern
		err = wire.ErrDamaged
	}
	return key, err
}

// filter matches the row's document. Under $eq, a key that is a document cannot be an operator.
func (r row) filter() bson.M {
	if r.key.Type == bson.TypeEmbeddedDocument {
		return bson.M{document.KeyField: bson.M{"$eq": r.key}}
	}
	return bson.M{document.KeyField: r.key}
}

// whole returns the row as a new document, with more fields.
func (r row) whole(more ...bson.E) bson.D {
	return append(append(bson.D{{Key: document.KeyField, Value: r.key}}, r.set...), more...)
}

// update returns the row as a change to a document, which sets more fields too. Whatever has
// been written is no stub, and saying so keeps the change from being empty.
func (r row) update(more ...bson.E) bson.M {
	update := bson.M{"$unset": append(bson.D{{Key: document.StubField, Value: ""}}, r.unset...)}
	if len(r.set)+len(more) > 0 {
		update["$set"] = append(bson.D(more), r.set...)
	}
	if len(r.inc) > 0 {
		update["$inc"] = r.inc
	}
	return update
}

func (r row) model(op wire.Op) mongo.WriteModel {
	switch op {
	case wire.Insert:
		return &mongo.InsertOneModel{Document: r.whole()}
	case wire.Delete:
		return &mongo.DeleteOneModel{Filter: r.filter()}
	}
	return &mongo.UpdateOneModel{Filter: r.filter(), Update: r.update(), Upsert: new(op == wire.Put)}
}
