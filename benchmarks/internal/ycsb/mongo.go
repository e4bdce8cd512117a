package ycsb

import (
	"context"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// mongoAccess is the baseline on MongoDB.
type mongoAccess struct{ records *harness.Collection }

// warm has nothing to do, as loading has filled the server's cache.
func (mongoAccess) warm(context.Context, []string) error { return nil }

func (a mongoAccess) read(ctx context.Context, key string) (r record, err error) {
	err = a.records.FindOne(ctx, bson.M{"_id": key}).Decode(&r)
	return r, err
}

func (a mongoAccess) find(ctx context.Context, from string, limit int, how *options.FindOptionsBuilder) ([]record, error) {
	return harness.Find[record](ctx, a.records, bson.M{"_id": bson.M{"$gte": from}},
		how.SetSort(bson.M{"_id": 1}).SetLimit(int64(limit)).SetBatchSize(int32(limit)))
}

func (a mongoAccess) scan(ctx context.Context, from string, limit int) ([]record, error) {
	return a.find(ctx, from, limit, options.Find())
}

func (a mongoAccess) scanKeys(ctx context.Context, from string, limit int) ([]string, error) {
	found, err := a.find(ctx, from, limit, options.Find().SetProjection(bson.M{"_id": 1}))
	keys := make([]string, len(found))
	for i := range found {
		keys[i] = found[i].Key
	}
	return keys, err
}

func (a mongoAccess) insert(ctx context.Context, r record) error {
	_, err := a.records.InsertOne(ctx, r)
	return err
}

func (a mongoAccess) replace(ctx context.Context, r record) error {
	return a.records.Update(ctx, mongo.NewReplaceOneModel().SetFilter(bson.M{"_id": r.Key}).SetReplacement(r))
}

func (a mongoAccess) set(ctx context.Context, key string, field int, value string) error {
	return a.records.Update(ctx, harness.Change(key, bson.M{"$set": bson.M{fieldNames[field]: value}}))
}
