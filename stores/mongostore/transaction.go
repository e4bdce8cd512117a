package mongostore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
)

const (
	labelTransient = "TransientTransactionError"      // it has not committed, and may be run again
	labelUnknown   = "UnknownTransactionCommitResult" // it may have committed
)

// begin runs fn in a new transaction, and aborts that unless fn has committed it. On a
// server without transactions it just runs fn.
func (c *conn) begin(ctx context.Context, fn func(ctx context.Context) error) error {
	if !c.transactions {
		return fn(ctx)
	}
	session, err := c.db.Client().StartSession(options.Session().SetCausalConsistency(false))
	if err != nil {
		return err
	}
	defer func() { // even if the caller has given up, so that no rival has to wait for the server's limit
		ctx, stop := lingering(ctx)
		defer stop()
		ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
		defer cancel()
		session.EndSession(ctx)
	}()
	err = session.StartTransaction(options.Transaction().
		SetReadPreference(readpref.Primary()).SetReadConcern(readconcern.Snapshot()).SetWriteConcern(writeconcern.Majority()))
	if err != nil {
		return err
	}
	return fn(context.WithValue(ctx, sessionKey{}, session))
}

// An abortError is a failure after the transaction has written.
type abortError struct{ error }

func (e abortError) Unwrap() error { return e.error }

// transact runs fn in a transaction, and commits it. fn may run more than once. Once it has written,
// it returns ErrFenced only in an abortError.
func (c *conn) transact(ctx context.Context, fn func(ctx context.Context) error) error {
	return c.retry(ctx, func(ctx context.Context) error {
		err := fn(ctx)
		if _, aborted := errors.AsType[abortError](err); aborted || !c.transactions || err != nil && !errors.Is(err, backend.ErrFenced) {
			return err
		}
		// A snapshot may show a rival's commit before a majority has it. Committing, even with
		// nothing written, waits for that; so what fenced this one stays, and History shows it.
		if failure := c.commit(ctx); failure != nil {
			return failure
		}
		return err
	})
}

// confirm makes sure that later reads see every write that was acknowledged before it. A primary that has
// been deposed may answer reads for a while, but cannot get a majority for a commit, even of nothing.
func (c *conn) confirm(ctx context.Context) error {
	if !c.transactions {
		return nil
	}
	return c.transact(ctx, func(ctx context.Context) error {
		_, _, err := c.readFence(ctx, 0)
		return err
	})
}

func (c *conn) commit(ctx context.Context) error {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	err := mongo.SessionFromContext(ctx).CommitTransaction(ctx)
	if err == nil || hasLabel(err, labelTransient) && !hasLabel(err, labelUnknown) && !isOutage(err) {
		return err
	}
	return fmt.Errorf("%w: %w", backend.ErrInDoubt, err)
}

func isOutage(err error) bool { return mongo.IsNetworkError(err) || mongo.IsTimeout(err) }

// retry stands in for waiting on a lock: MongoDB aborts a transaction at once if it writes to
// a document that another is writing to. Each attempt is a transaction that fn has to commit.
func (c *conn) retry(ctx context.Context, fn func(ctx context.Context) error) error {
	pause := backoff.Backoff{Min: time.Millisecond, Max: 100 * time.Millisecond}
	for giveUp := time.Now().Add(c.options.Timeout); ; {
		err := c.begin(ctx, fn)
		if !hasLabel(err, labelTransient) || isOutage(err) || errors.Is(err, backend.ErrInDoubt) || errors.Is(err, backend.ErrRefused) {
			return err
		}
		if time.Now().After(giveUp) || pause.Wait(ctx) != nil {
			return fmt.Errorf("%w: %w", backend.ErrContended, err)
		}
	}
}
