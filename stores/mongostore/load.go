package mongostore

import (
	"context"
	"reflect"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

func (c *conn) Load(ctx context.Context, of shard.ID, t *schema.Table, columns []schema.ColumnID, ids []schema.RowID) (snapshot backend.Snapshot, err error) {
	rows := make([]row, len(ids))
	for i, id := range ids {
		if rows[i].key, err = keyOf(t, id); err != nil {
			return snapshot, err
		}
	}
	var found map[schema.RowID]bson.Raw
	// A snapshot is known to be the latest only once it has committed; see confirm.
	err = c.transact(ctx, func(ctx context.Context) (err error) {
		// The fence comes last, so that without a snapshot a new epoch cannot go unnoticed.
		if found, err = c.findRows(ctx, t, rows, projection(t, columns)); err == nil {
			snapshot.Fence, snapshot.Rejected, err = c.readFence(ctx, of)
		}
		return err
	})
	snapshot.Rows = make(map[schema.RowID]wire.Fields, len(found))
	for id, d := range found {
		if !isStub(d) {
			snapshot.Rows[id] = fieldsOf(t, columns, d)
		}
	}
	return snapshot, err
}

// findRows returns some fields of those of the rows' documents that exist, stubs included.
func (c *conn) findRows(ctx context.Context, t *schema.Table, rows []row, fields bson.M) (map[schema.RowID]bson.Raw, error) {
	keys := make([]bson.RawValue, len(rows))
	for i, r := range rows {
		keys[i] = r.key
	}
	filter := bson.M{document.KeyField: bson.M{"$in": keys}}
	if len(rows) == 1 {
		filter = rows[0].filter()
	}
	documents, err := c.find(ctx, t.Name.Table, filter, options.Find().SetProjection(fields))
	if err != nil {
		return nil, err
	}
	found := make(map[schema.RowID]bson.Raw, len(documents))
	for _, d := range documents {
		id, err := t.RowID([]string{document.Canonical(t.Columns[t.Key[0]], d.Lookup(document.KeyField)).Text})
		if err != nil {
			return nil, err
		}
		found[id] = d
	}
	return found, nil
}

func projection(t *schema.Table, columns []schema.ColumnID) bson.M {
	fields := bson.M{document.StubField: 1}
	for _, id := range columns {
		fields[t.Columns[id].Name] = 1
	}
	return fields
}

func fieldsOf(t *schema.Table, columns []schema.ColumnID, d bson.Raw) wire.Fields {
	fields := make([]wire.Field, len(columns))
	for i, id := range columns {
		fields[i] = wire.Field{Column: id, Value: document.Canonical(t.Columns[id], d.Lookup(t.Columns[id].Name))}
	}
	return wire.EncodeFields(fields)
}

func (c *conn) Handle() reflect.Type { return reflect.TypeFor[*mongo.Database]() }

// Query never commits its transaction, so a loader cannot write through it.
func (c *conn) Query(ctx context.Context, of shard.ID, loader func(ctx context.Context, handle any) error) (seen backend.Snapshot, err error) {
	if err := c.confirm(ctx); err != nil {
		return seen, fault.Unavailable(ctx, "the store", err)
	}
	var failure error
	err = c.retry(ctx, func(ctx context.Context) (err error) {
		if seen.Fence, seen.Rejected, err = c.readFence(ctx, of); err != nil {
			return err
		}
		bounded, cancel := c.bounded(ctx)
		defer cancel()
		if failure = loader(bounded, c.handle); failure != nil {
			return bounded.Err()
		}
		return nil
	})
	if err == nil && hasLabel(failure, labelTransient) { // the server has ended the snapshot
		err = failure
	}
	if err != nil {
		return seen, fault.Unavailable(ctx, "the store", err)
	}
	return seen, failure
}
