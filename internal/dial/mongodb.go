package dial

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/stores/mongostore"
)

func openMongoDB(ctx context.Context, address string, conns int) (*Database, error) {
	// Package url cannot parse a list of hosts.
	_, rest, _ := strings.Cut(address, "://")
	rest, _, _ = strings.Cut(rest, "?")
	_, name, _ := strings.Cut(rest, "/")
	name, err := url.PathUnescape(name)
	if err != nil || name == "" {
		return nil, errStoreURL
	}
	client, err := mongo.Connect(options.Client().SetMaxPoolSize(uint64(conns)).SetConnectTimeout(connectTimeout).ApplyURI(address))
	if err != nil {
		return nil, errStoreURL
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := client.Ping(ctx, nil); err != nil {
		return nil, errors.Join(fmt.Errorf("connecting to the %s store: %w", MongoDB, err), closeMongoDB(client))
	}
	db := client.Database(name)
	return &Database{Mongo: db, Kind: MongoDB, Store: mongostore.New(db)}, nil
}

func closeMongoDB(client *mongo.Client) error {
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	if err := client.Disconnect(ctx); !errors.Is(err, mongo.ErrClientDisconnected) { // a pool may be closed twice
		return err
	}
	return nil
}

// removeFromMongoDB deletes a namespace's bookkeeping, and the collection of its name.
func removeFromMongoDB(ctx context.Context, db *mongo.Database, namespace string) error {
	errs := []error{db.Collection(namespace).Drop(ctx)}
	for name := range strings.FieldsSeq("cads_namespaces cads_applied_sessions cads_tickets cads_partitions cads_tables") {
		_, err := db.Collection(name).DeleteMany(ctx, bson.M{"namespace": namespace})
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
