package mongostore

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
)

// A rejectedPart is a document of cads_rejected. A long record takes several.
type rejectedPart struct {
	Namespace string              `bson:"namespace"`
	ID        backend.RejectionID `bson:"id"`
	Part      int                 `bson:"part"`
	Cause     backend.RejectionID `bson:"cause"`
	Time      time.Time           `bson:"rejected_at"`
	Reason    string              `bson:"reason"`
	Changes   []byte              `bson:"changes"`
}

func (p rejectedPart) loaded() backend.Rejection {
	return backend.Rejection{ID: p.ID, Cause: p.Cause, Time: p.Time.Local(), Reason: p.Reason}
}

func (c *conn) partID(id backend.RejectionID, part int) string {
	return fmt.Sprintf("%s.%d:%s", id, part, c.options.Namespace)
}

// keep adds rejections. Without transactions it may be repeated, or stop halfway, so a
// rejection's first part, by which it is found, comes last.
func (c *conn) keep(ctx context.Context, rejections []backend.Rejection) error {
	var models []mongo.WriteModel
	for _, r := range rejections {
		for i, part := range slices.Backward(r.Parts()) {
			models = append(models, &mongo.ReplaceOneModel{
				Filter: bson.M{"_id": c.partID(r.ID, i)}, Upsert: new(true),
				Replacement: rejectedPart{c.options.Namespace, r.ID, i, r.Cause, r.Time, r.Reason, part},
			})
		}
	}
	for some := range slices.Chunk(models, c.bulkSize()) {
		if _, err := c.write(ctx, rejected, some...); err != nil {
			return err
		}
	}
	return nil
}

// Discard may stop halfway too, so the first part goes first.
func (c *conn) Discard(ctx context.Context, id backend.RejectionID) (bool, error) {
	first := &mongo.DeleteOneModel{Filter: bson.M{"_id": c.partID(id, 0)}}
	n, err := c.write(ctx, rejected, first, &mongo.DeleteManyModel{Filter: bson.M{"namespace": c.options.Namespace, "id": id}})
	return n > 0, err
}

func (c *conn) CountRejections(ctx context.Context) (int64, error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	return c.db.Collection(rejected).CountDocuments(ctx, bson.M{"namespace": c.options.Namespace, "part": 0})
}

func (c *conn) Rejections(ctx context.Context, after backend.RejectionID, limit int) ([]backend.Rejection, error) {
	parts, err := read[rejectedPart](ctx, c, rejected, bson.M{"namespace": c.options.Namespace, "part": 0, "id": bson.M{"$gt": after}},
		options.Find().SetSort(bson.M{"id": 1}).SetLimit(int64(limit)).SetProjection(bson.M{"changes": 0}))
	var rejections []backend.Rejection
	for _, p := range parts {
		rejections = append(rejections, p.loaded())
	}
	return rejections, err
}

func (c *conn) Rejection(ctx context.Context, id backend.RejectionID) (*backend.Rejection, error) {
	parts, err := read[rejectedPart](ctx, c, rejected, bson.M{"namespace": c.options.Namespace, "id": id}, options.Find().SetSort(bson.M{"part": 1}))
	if err != nil || len(parts) == 0 || parts[0].Part != 0 {
		return nil, err
	}
	var record []byte
	for _, p := range parts {
		record = append(record, p.Changes...)
	}
	r := parts[0].loaded()
	r.Record = string(record)
	return &r, nil
}
