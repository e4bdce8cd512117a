package mongostore

import (
	"context"
	"maps"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
)

// A fence is a document of cads_applied_sessions.
type fence struct {
	StoreID  string     `bson:"store_id"`
	Epoch    wire.Epoch `bson:"epoch"`
	Seq      wire.Seq   `bson:"seq"`
	Rejected wire.Seq   `bson:"last_rejected"`
	Epochs   []epoch    `bson:"epochs"`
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

func (c *conn) readFence(ctx context.Context) (backend.Fence, error) {
	f, err := readOwn[fence](ctx, c, fences, options.Find().SetProjection(bson.M{"epoch": 1, "seq": 1}))
	return backend.Fence{Epoch: f.Epoch, Seq: f.Seq}, err
}

func (c *conn) History(ctx context.Context) (backend.History, error) {
	f, err := readOwn[fence](ctx, c, fences)
	if err != nil {
		return backend.History{}, err
	}
	h := backend.History{StoreID: f.StoreID, Fence: backend.Fence{Epoch: f.Epoch, Seq: f.Seq}, Rejected: f.Rejected}
	for _, e := range f.Epochs {
		h.Epochs = append(h.Epochs, backend.Epoch(e))
	}
	// A standalone server can become a replica set, so a partition may be in both places.
	rows := slices.Collect(maps.Values(f.Partitions))
	separate, err := read[struct{ Progress progress }](ctx, c, partitions, bson.M{"namespace": c.options.Namespace})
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

func (c *conn) BeginEpoch(ctx context.Context, from wire.Epoch, next backend.Epoch) error {
	return c.transact(ctx, func(ctx context.Context) error {
		f, err := readOwn[fence](ctx, c, fences)
		if err != nil {
			return err
		} else if f.Epoch != from {
			return backend.ErrFenced
		}
		begun := epoch(next)
		begun.After = max(next.After, f.Seq)
		f.Epochs = append(f.Epochs, begun)
		err = c.swap(ctx, fences, c.fenceAt(backend.Fence{Epoch: from, Seq: f.Seq}),
			bson.M{"epoch": next.Number, "epochs": f.Epochs[max(0, len(f.Epochs)-backend.MaxEpochs):]})
		if err != nil || !c.transactions {
			return err
		}
		all := bson.M{"namespace": c.options.Namespace}
		_, err = c.write(ctx, partitions, &mongo.UpdateManyModel{Filter: all, Update: bson.M{"$set": bson.M{"epoch": next.Number}}})
		if err == nil { // a ticket's document is made again when it is next needed
			_, err = c.write(ctx, tickets, &mongo.DeleteManyModel{Filter: all})
		}
		return err
	})
}

func (c *conn) fenceAt(f backend.Fence) bson.M {
	return bson.M{"_id": c.options.Namespace, "epoch": f.Epoch, "seq": f.Seq}
}
