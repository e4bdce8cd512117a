package mongostore

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A fence is a document of cads_applied_sessions.
type fence struct {
	StoreID  string        `bson:"store_id"`
	Epoch    wire.Epoch    `bson:"epoch"`
	Seq      wire.Seq      `bson:"seq"`
	Rejected backend.Tally `bson:"last_rejected"`
	Epochs   []epoch       `bson:"epochs"`
	// Partitions is used without transactions, so that one update can check the epoch too.
	// With them each partition has a document, so that they do not conflict.
	Partitions map[string]progress `bson:"partitions"`
}

// An epoch is a backend.Epoch, as it is stored.
type epoch struct {
	Number  wire.Epoch `bson:"epoch"`
	Closure string     `bson:"closure"`
	After   wire.Seq   `bson:"after_seq"`
	Records wire.Mark  `bson:"after_mark"`
	Routing int64      `bson:"routing"`
}

// progress is a backend.Progress, as it is stored.
type progress struct {
	Partition int        `bson:"part"`
	Epoch     wire.Epoch `bson:"written_in"`
	ID        wire.Mark  `bson:"generation"`
	Previous  wire.Mark  `bson:"previous"`
	Clean     wire.Mark  `bson:"clean"`
	Records   int64      `bson:"records"`
	First     int64      `bson:"first_record"`
	Done      int64      `bson:"done"`
	Refused   bool       `bson:"refused"`
}

func stored(p backend.Progress) progress {
	return progress{p.Partition, p.Epoch, p.ID, p.Previous, p.Clean, p.Records, p.First, p.Done, p.Refused}
}

func (p progress) loaded() backend.Progress {
	return backend.Progress{
		Generation: backend.Generation{ID: p.ID, Previous: p.Previous, Clean: p.Clean, Records: p.Records},
		Partition:  p.Partition, First: p.First, Done: p.Done, Refused: p.Refused, Epoch: p.Epoch,
	}
}

// fenceID returns the _id of a shard's fence.
func (c *conn) fenceID(of shard.ID) string {
	if of == 0 {
		return c.options.Namespace
	}
	return fmt.Sprintf("%d\t%s", of, c.options.Namespace) // no namespace has a control character
}

// fenceOf returns a shard's fence. One that has never been in an epoch has only the store's id.
func (c *conn) fenceOf(ctx context.Context, of shard.ID, how ...options.Lister[options.FindOptions]) (fence, error) {
	if of > 0 {
		if found, err := read[fence](ctx, c, fences, bson.M{"_id": c.fenceID(of)}, how...); err != nil {
			return fence{}, err
		} else if len(found) > 0 {
			return found[0], nil
		}
	}
	f, err := readOwn[fence](ctx, c, fences, how...)
	if of > 0 {
		f = fence{StoreID: f.StoreID}
	}
	return f, err
}

func (c *conn) readFence(ctx context.Context, of shard.ID) (backend.Fence, backend.Tally, error) {
	f, err := c.fenceOf(ctx, of, options.Find().SetProjection(bson.M{"epoch": 1, "seq": 1, "last_rejected": 1}))
	return backend.Fence{Epoch: f.Epoch, Seq: f.Seq}, f.Rejected, err
}

func (c *conn) History(ctx context.Context, of shard.ID) (backend.History, error) {
	f, err := c.fenceOf(ctx, of)
	if err != nil {
		return backend.History{}, err
	}
	return c.historyAt(ctx, of, f)
}

func (c *conn) historyAt(ctx context.Context, of shard.ID, f fence) (backend.History, error) {
	h := backend.History{StoreID: f.StoreID, Fence: backend.Fence{Epoch: f.Epoch, Seq: f.Seq}, Rejected: f.Rejected}
	for _, e := range f.Epochs {
		h.Epochs = append(h.Epochs, backend.Epoch{Number: e.Number, Closure: e.Closure, After: e.After, Records: e.Records, Routing: e.Routing})
	}
	// A standalone server can become a replica set, so a partition may be in both places.
	rows := slices.Collect(maps.Values(f.Partitions))
	separate, err := read[struct{ Progress progress }](ctx, c, partitions, bson.M{"namespace": c.options.Namespace, "shard": int(of)})
	for _, d := range separate {
		rows = append(rows, d.Progress)
	}
	latest := map[int]progress{}
	for _, p := range rows {
		if other := latest[p.Partition]; p.ID > other.ID || p.ID == other.ID && p.Done > other.Done {
			latest[p.Partition] = p
		}
	}
	for _, p := range latest {
		h.Partitions = append(h.Partitions, p.loaded())
	}
	return h, err
}

func (c *conn) BeginEpoch(ctx context.Context, from wire.Epoch, next ...backend.Epoch) error {
	return c.transact(ctx, func(ctx context.Context) (err error) {
		for i := 0; i < len(next) && err == nil; i++ {
			if err = c.beginShard(ctx, shard.ID(i), from, next[i]); err != nil && i > 0 {
				err = abortError{err}
			}
		}
		if err != nil || !c.transactions {
			return err
		}
		all := bson.M{"namespace": c.options.Namespace}
		move := &mongo.UpdateManyModel{Filter: all, Update: bson.M{"$set": bson.M{"epoch": next[0].Number}}}
		if _, err = c.write(ctx, fences, move); err == nil { // those of shards that are no longer used
			_, err = c.write(ctx, partitions, move)
		}
		if err == nil { // a ticket's document is made again when it is next needed
			_, err = c.write(ctx, tickets, &mongo.DeleteManyModel{Filter: all})
		}
		return err
	})
}

func (c *conn) beginShard(ctx context.Context, of shard.ID, from wire.Epoch, next backend.Epoch) error {
	f, err := c.fenceOf(ctx, of)
	if err != nil {
		return err
	} else if of == 0 && f.Epoch != from {
		return backend.ErrFenced
	}
	// A portion that commits after this look conflicts with the transaction or, with none, fails the swap.
	now, err := c.historyAt(ctx, of, f)
	if err == nil {
		next, err = next.Given(f.Seq, now.Partitions)
	}
	if err != nil {
		return err
	}
	f.Epochs = append(f.Epochs, epoch{next.Number, next.Closure, next.After, next.Records, next.Routing})
	fields := bson.M{"epoch": next.Number, "epochs": f.Epochs[max(0, len(f.Epochs)-backend.MaxEpochs):]}
	if of > 0 && f.Epoch == 0 {
		fields["store_id"], fields["seq"], fields["last_rejected"] = f.StoreID, int64(0), int64(0)
		return c.insert(ctx, fences, c.fenceID(of), fields)
	}
	unchanged := c.fenceAt(of, backend.Fence{Epoch: f.Epoch, Seq: f.Seq})
	for n := 0; n < backend.MaxPartitions && !c.transactions; n++ {
		name := partitionName(n)
		if p, ok := f.Partitions[name]; ok {
			unchanged["partitions."+name+".generation"], unchanged["partitions."+name+".done"] = p.ID, p.Done
		} else {
			unchanged["partitions."+name] = bson.M{"$exists": false}
		}
	}
	return c.swap(ctx, fences, unchanged, fields)
}

func (c *conn) fenceAt(of shard.ID, f backend.Fence) bson.M {
	return bson.M{"_id": c.fenceID(of), "epoch": f.Epoch, "seq": f.Seq}
}
