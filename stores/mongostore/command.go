package mongostore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/linger"
)

// sessionKey finds the session of a transaction of this package's in a context.
type sessionKey struct{}

// bounded returns the context for one command. It hides any session of the caller's, whose
// transaction the command would otherwise join.
func (c *conn) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	session, _ := ctx.Value(sessionKey{}).(*mongo.Session)
	return context.WithTimeout(mongo.NewSessionContext(ctx, session), c.options.Timeout)
}

// lingering returns the context for cleaning up, which outlasts the caller's by a moment.
func lingering(ctx context.Context) (context.Context, context.CancelFunc) {
	return linger.For(ctx, time.Second)
}

func (c *conn) find(ctx context.Context, collection string, filter bson.M, how ...options.Lister[options.FindOptions]) (found []bson.Raw, err error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	// The server's first batch would be too small for a Load.
	cursor, err := c.db.Collection(collection).Find(ctx, filter, append(how, options.Find().SetBatchSize(4*backend.MaxLoad))...)
	if err == nil {
		err = cursor.All(ctx, &found)
	}
	return found, err
}

// read decodes the bookkeeping documents that match a filter.
func read[D any](ctx context.Context, c *conn, collection string, filter bson.M, how ...options.Lister[options.FindOptions]) ([]D, error) {
	found, err := c.find(ctx, collection, filter, how...)
	documents := make([]D, len(found))
	for i := 0; i < len(found) && err == nil; i++ {
		if err = bson.Unmarshal(found[i], &documents[i]); err != nil {
			err = fmt.Errorf("a document of %s is damaged: %w", collection, err)
		}
	}
	return documents, err
}

// readOwn decodes the namespace's one document in a collection.
func readOwn[D any](ctx context.Context, c *conn, collection string, how ...options.Lister[options.FindOptions]) (own D, err error) {
	found, err := read[D](ctx, c, collection, c.own(), how...)
	if err != nil {
		return own, err
	} else if len(found) == 0 {
		return own, fmt.Errorf("the namespace has no document in %s; were the bookkeeping collections emptied?", collection)
	}
	return found[0], nil
}

func (c *conn) own() bson.M { return bson.M{"_id": c.options.Namespace} }

// numbered returns the _id of one of the namespace's tickets, partitions or tables.
func (c *conn) numbered(n int) string { return fmt.Sprintf("%d:%s", n, c.options.Namespace) }

// write runs operations in order, and returns how many documents they matched, made or deleted.
func (c *conn) write(ctx context.Context, collection string, models ...mongo.WriteModel) (int, error) {
	return c.bulkWrite(ctx, collection, true, models)
}

func (c *conn) bulkWrite(ctx context.Context, collection string, ordered bool, models []mongo.WriteModel) (int, error) {
	if len(models) == 0 {
		return 0, nil
	}
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	r, err := c.db.Collection(collection).BulkWrite(ctx, models, options.BulkWrite().SetOrdered(ordered))
	if err != nil {
		return 0, err
	}
	return int(r.MatchedCount + r.UpsertedCount + r.InsertedCount + r.DeletedCount), nil
}

// bulkSize is the most updates that one command carries.
func (c *conn) bulkSize() int {
	if c.mapper.FerretDB {
		// On SQLite it holds one of its 100 connections for each update of a command, and hangs
		// for good when the commands in progress need more.
		return 8
	}
	return backend.MaxLoad
}

// swap sets fields of the bookkeeping document that matches a filter, or returns ErrFenced.
func (c *conn) swap(ctx context.Context, collection string, filter, fields bson.M) error {
	n, err := c.write(ctx, collection, &mongo.UpdateOneModel{Filter: filter, Update: bson.M{"$set": fields}})
	if err == nil && n != 1 {
		return backend.ErrFenced
	}
	return err
}

// insert adds a bookkeeping document, or returns ErrFenced if there is one with its _id.
func (c *conn) insert(ctx context.Context, collection, id string, fields bson.M) error {
	fields["_id"], fields["namespace"] = id, c.options.Namespace
	_, err := c.write(ctx, collection, &mongo.InsertOneModel{Document: fields})
	if hasCode(err, codeDuplicateKey) {
		return backend.ErrFenced
	}
	return err
}

// The server's error codes.
const (
	codeInternal        = 1
	codeUnauthorized    = 13
	codeNamespaceExists = 48
	codeCommandNotFound = 59
	codeAPIStrict       = 323
	codeDuplicateKey    = 11000
)

// refusals are the codes that blame the data. Any other means an outage, or work for an operator.
var refusals = []int{
	2, 14, 15, 22, 28, // a bad value, type, depth, encoding or path
	52, 53, 55, 56, 57, 66, // a bad name or _id
	121,                             // the collection's validator
	171, 16755, 16766, 17261, 17262, // a value that an index cannot take
	13026, 13027, 13067, 13068, 16804, // a point that a 2d index cannot
	388, 10334, 17419, 17420, // a transaction or a document that is too large
}

func hasCode(err error, codes ...int) bool {
	server, ok := errors.AsType[mongo.ServerError](err)
	return ok && slices.ContainsFunc(codes, server.HasErrorCode)
}

func hasLabel(err error, label string) bool {
	labeled, ok := errors.AsType[mongo.LabeledError](err)
	return ok && labeled.HasErrorLabel(label)
}

// isDuplicate also knows the internal errors in which FerretDB passes on SQLite's and
// PostgreSQL's words, when it is an update that breaks a unique index.
func isDuplicate(err error) bool {
	return hasCode(err, codeDuplicateKey) ||
		hasCode(err, codeInternal) && (strings.Contains(err.Error(), "UNIQUE constraint failed") || strings.Contains(err.Error(), "SQLSTATE 23505"))
}

// blame gives its class to the error of a write to the application's documents.
func blame(err error) error {
	switch {
	case isDuplicate(err):
		return fmt.Errorf("%w: %w: %w", backend.ErrRefused, backend.ErrDuplicate, err)
	case hasCode(err, refusals...):
		return fmt.Errorf("%w: %w", backend.ErrRefused, err)
	case hasCode(err, codeUnauthorized):
		return fmt.Errorf("%w: %w", backend.ErrOperator, err)
	}
	return err
}
