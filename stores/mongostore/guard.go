package mongostore

import (
	"cmp"
	"context"
	"errors"
	"strconv"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
)

var errNoTransactions = errors.New("the server has no transactions, so it takes only the writes of per-record tables")

// pass is the first write of every transaction that applies changes. A rival that writes
// to the guard's document meanwhile is aborted, and finds it moved when it tries again.
func (c *conn) pass(ctx context.Context, guard backend.Guard) error {
	switch g := guard.(type) {
	case backend.Advance:
		filter, fields := c.fenceAt(g.From), bson.M{"seq": g.To}
		if filter["last_rejected"] = g.Rejected; g.Rejects {
			fields["last_rejected"] = g.To
		}
		if err := c.swap(ctx, fences, filter, fields); err != nil {
			return err
		}
		return c.keep(ctx, g.Rejections)
	case backend.Ticket:
		if err := c.spend(ctx, g, true); err != nil || g.Resolves == "" {
			return err
		}
		if found, err := c.Discard(ctx, g.Resolves); !found {
			return cmp.Or(err, backend.ErrResolved)
		}
		return nil
	case backend.Portion:
		filter := admits(c.numbered(g.Partition), "progress", g)
		err := c.swapOrCreate(ctx, partitions, g.Partition, g.Epoch, filter, bson.M{"progress": stored(g.Progress)}, func(f fence) bool {
			before := f.Partitions[partitionName(g.Partition)] // from a time without transactions
			return before.ID < g.ID || before.ID == g.ID && before.Done == g.From
		})
		if err != nil {
			return err
		}
		return c.keep(ctx, g.Rejections)
	}
	return backend.ErrFenced
}

// admits matches the document that keeps a partition's progress at a path, if a portion may pass.
func admits(id, path string, p backend.Portion) bson.M {
	return bson.M{"_id": id, "epoch": p.Epoch, "$or": []bson.M{
		{path: bson.M{"$exists": false}},
		{path + ".generation": bson.M{"$lt": p.ID}},
		{path + ".generation": p.ID, path + ".done": p.From},
	}}
}

func partitionName(partition int) string { return "p" + strconv.Itoa(partition) }

func (c *conn) spend(ctx context.Context, t backend.Ticket, committed bool) error {
	filter := bson.M{"_id": c.numbered(t.Slot), "epoch": t.Epoch, "ticket": bson.M{"$lt": t.Number}}
	return c.swapOrCreate(ctx, tickets, t.Slot, t.Epoch, filter, bson.M{"ticket": t.Number, "committed": committed}, func(fence) bool { return true })
}

// swapOrCreate is swap for the document of a ticket's slot or of a partition. If there is
// none yet, it is made, provided that the fence is in the epoch and allows it.
func (c *conn) swapOrCreate(ctx context.Context, collection string, n int, epoch wire.Epoch, filter, fields bson.M, allows func(fence) bool) error {
	if err := c.swap(ctx, collection, filter, fields); !errors.Is(err, backend.ErrFenced) {
		return err
	}
	found, err := c.find(ctx, collection, bson.M{"_id": c.numbered(n)})
	if err != nil {
		return err
	} else if len(found) > 0 {
		return backend.ErrFenced
	}
	f, err := readOwn[fence](ctx, c, fences)
	if err != nil {
		return err
	} else if f.Epoch != epoch || !allows(f) {
		return backend.ErrFenced
	}
	// BeginEpoch cannot see the new document until it commits. Writing to the fence's makes
	// the two transactions conflict, and rivals for the same document too.
	fields["_id"], fields["namespace"], fields["epoch"] = c.numbered(n), c.options.Namespace, epoch
	_, err = c.write(ctx, fences, &mongo.UpdateOneModel{Filter: c.own(), Update: bson.M{"$inc": bson.M{"guards_made": int64(1)}}})
	if err == nil {
		_, err = c.write(ctx, collection, &mongo.InsertOneModel{Document: fields})
	}
	return err
}

// Revoke conflicts with a transaction that holds the ticket, so it gives no answer until
// that has committed or been aborted.
func (c *conn) Revoke(ctx context.Context, t backend.Ticket) (outcome backend.Outcome, err error) {
	if !c.transactions {
		return outcome, errNoTransactions
	}
	err = c.transact(ctx, func(ctx context.Context) error {
		outcome = backend.Aborted
		if err := c.spend(ctx, t, false); !errors.Is(err, backend.ErrFenced) {
			return err
		}
		spent, err := read[struct{ Committed bool }](ctx, c, tickets, bson.M{"_id": c.numbered(t.Slot), "epoch": t.Epoch, "ticket": t.Number})
		if len(spent) == 0 {
			outcome = backend.Forgotten
		} else if spent[0].Committed {
			outcome = backend.Committed
		}
		return err
	})
	if err != nil {
		return backend.Forgotten, err
	}
	return outcome, nil
}
