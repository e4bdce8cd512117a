package mongoproxy_test

import (
	"context"
	"errors"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = testenv.Must

func TestUpdatesAreAtomic(t *testing.T) {
	db := testenv.NewMongo(t, testenv.Standalone)
	db.Insert("t", `{"_id": 1, "n": 0}`)
	var clients errgroup.Group
	for range 100 {
		clients.Go(func() error {
			_, err := db.Mongo.Collection("t").UpdateByID(t.Context(), 1, bson.M{"$inc": bson.M{"n": 1}})
			return err
		})
	}
	must(t, clients.Wait())
	db.ExpectDocuments("t", `{"_id": 1, "n": 100}`)
}

func begin(t *testing.T, db *testenv.MongoDB) (context.Context, *mongo.Session) {
	session, err := db.Mongo.Client().StartSession()
	must(t, err)
	t.Cleanup(func() { session.EndSession(context.Background()) })
	must(t, session.StartTransaction())
	return mongo.NewSessionContext(t.Context(), session), session
}

func expectTransient(t *testing.T, err error, code int) {
	t.Helper()
	if failure, ok := errors.AsType[mongo.ServerError](err); !ok || !failure.HasErrorCode(code) || !failure.HasErrorLabel("TransientTransactionError") {
		t.Fatalf("got the error %v, want a transient one with the code %d", err, code)
	}
}

func TestTransactionsAreAllOrNothing(t *testing.T) {
	before := []string{`{"_id": 1, "n": 1}`, `{"_id": 2, "n": 2}`, `{"_id": 3, "n": 3}`}
	for name, end := range map[string]func(context.Context, *testing.T, *testenv.MongoDB, *mongo.Session){
		"commit": func(ctx context.Context, t *testing.T, db *testenv.MongoDB, session *mongo.Session) {
			rival, _ := begin(t, db)
			_, err := db.Mongo.Collection("t").DeleteOne(rival, bson.M{"_id": 2})
			expectTransient(t, err, 112)
			must(t, session.CommitTransaction(ctx))
			db.ExpectDocuments("t", `{"_id": 2, "n": 12}`, `{"_id": 3, "n": 13}`, `{"_id": 4}`, `{"_id": 5, "n": 5}`)
		},
		"abort": func(ctx context.Context, t *testing.T, db *testenv.MongoDB, session *mongo.Session) {
			must(t, session.AbortTransaction(ctx))
			db.ExpectDocuments("t", before...)
		},
		"failure": func(ctx context.Context, t *testing.T, db *testenv.MongoDB, session *mongo.Session) {
			_, err := db.Mongo.Collection("t").InsertMany(ctx, []bson.M{{"_id": 6}, {"_id": 2}})
			testenv.Equal(t, mongo.IsDuplicateKeyError(err), true)
			expectTransient(t, session.CommitTransaction(ctx), 251)
			db.ExpectDocuments("t", before...)
		},
		"stall": func(ctx context.Context, t *testing.T, db *testenv.MongoDB, session *mongo.Session) {
			db.ExpectDocuments("t", before...) // which has to wait
			expectTransient(t, session.CommitTransaction(ctx), 251)
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := testenv.NewMongo(t, testenv.Emulated)
			db.Insert("t", before...)
			ctx, session := begin(t, db)
			c := db.Mongo.Collection("t")
			_, err := c.BulkWrite(ctx, []mongo.WriteModel{
				&mongo.DeleteOneModel{Filter: bson.M{"_id": 1}}, &mongo.InsertOneModel{Document: bson.M{"_id": 4}},
				&mongo.UpdateManyModel{Filter: bson.M{"n": bson.M{"$gt": 1}}, Update: bson.M{"$inc": bson.M{"n": 10}}},
			})
			must(t, err)
			_, err = c.UpdateByID(ctx, 5, bson.M{"$set": bson.M{"n": 5}}, options.UpdateOne().SetUpsert(true))
			must(t, err)
			end(ctx, t, db, session)
		})
	}
}
