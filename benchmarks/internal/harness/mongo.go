package harness

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"golang.org/x/sync/errgroup"
)

// A MongoServer is what the benchmarks need to know of a server that speaks MongoDB's protocol.
type MongoServer struct {
	Version      string
	FerretDB     bool
	Transactions bool
}

// InspectMongo asks a server what it is.
func InspectMongo(ctx context.Context, db *mongo.Database) (server MongoServer, err error) {
	var about struct {
		Version string `bson:"version"`
		Ferret  string `bson:"ferretdbVersion"`
		SetName string `bson:"setName"`
	}
	for _, command := range []string{"buildInfo", "hello"} {
		if err := db.RunCommand(ctx, bson.M{command: 1}).Decode(&about); err != nil {
			return server, fmt.Errorf("asking MongoDB for %s: %w", command, err)
		}
	}
	server = MongoServer{Version: about.Version, FerretDB: about.Ferret != "", Transactions: about.SetName != ""}
	if server.FerretDB && server.Transactions { // it can give a replica set's name, and have none
		err = transact(ctx, db, func(ctx context.Context) error {
			_, err := db.Collection("cads_namespaces").CountDocuments(ctx, bson.M{"_id": 0})
			return err
		})
		const commandNotFound = 59
		if refusal, ok := errors.AsType[mongo.ServerError](err); ok && refusal.HasErrorCode(commandNotFound) {
			server.Transactions, err = false, nil
		}
	}
	return server, err
}

func transact(ctx context.Context, db *mongo.Database, fn func(context.Context) error) error {
	return db.Client().UseSession(ctx, func(ctx context.Context) error {
		_, err := mongo.SessionFromContext(ctx).WithTransaction(ctx, func(ctx context.Context) (any, error) { return nil, fn(ctx) })
		return err
	})
}

// A Collection is a workload's collection, for loading it, checking it and the baselines.
type Collection struct {
	*mongo.Collection
	server MongoServer
	// turn is for FerretDB, which loses one of two concurrent updates of a document.
	turn sync.Mutex
}

// Update changes one document for each model. On a server with transactions, that is atomic.
func (c *Collection) Update(ctx context.Context, models ...mongo.WriteModel) error {
	if c.server.FerretDB {
		c.turn.Lock()
		defer c.turn.Unlock()
	}
	write := func(ctx context.Context) error {
		_, err := c.BulkWrite(ctx, models)
		return err
	}
	if len(models) > 1 && c.server.Transactions {
		return transact(ctx, c.Database(), write)
	}
	return write(ctx)
}

// Change is a model for [Collection.Update].
func Change[K any](id K, update bson.M) mongo.WriteModel {
	return mongo.NewUpdateOneModel().SetFilter(bson.M{"_id": id}).SetUpdate(update)
}

// FillCollection inserts n documents, many to a command.
func FillCollection[D any](ctx context.Context, c *Collection, n int64, document func(i int64) D) error {
	const batch = 500
	for from := int64(0); from < n; from += batch {
		documents := make([]D, min(batch, n-from))
		for i := range documents {
			documents[i] = document(from + int64(i))
		}
		if _, err := c.InsertMany(ctx, documents); err != nil {
			return fmt.Errorf("loading the collection: %w", err)
		}
	}
	return nil
}

// ScanCollection reads a whole collection straight from the store.
func ScanCollection[D any](ctx context.Context, c *Collection, each func(*D) error) error {
	cursor, err := c.Find(ctx, bson.M{})
	if err != nil {
		return err
	}
	for err == nil && cursor.Next(ctx) {
		var document D
		if err = cursor.Decode(&document); err == nil {
			err = each(&document)
		}
	}
	return errors.Join(err, cursor.Err(), cursor.Close(ctx))
}

// Find returns the documents that a query finds.
func Find[D any](ctx context.Context, c *Collection, filter bson.M, how *options.FindOptionsBuilder) (found []D, err error) {
	cursor, err := c.Find(ctx, filter, how)
	if err == nil {
		err = cursor.All(ctx, &found)
	}
	return found, err
}

// fillPool connects ahead as far as concurrent calls do, as the driver lends no connections.
func (c *Collection) fillPool(ctx context.Context, n int) error {
	var pings errgroup.Group
	for range n {
		pings.Go(func() error { return c.Database().Client().Ping(ctx, nil) })
	}
	return pings.Wait()
}
