package mongostore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

// maxRounds is how often a thread writes to documents that other threads keep changing.
const maxRounds = 6

// A versioned is a portion on its way into a server without transactions. Each write takes
// three steps:
//
//  1. Read the document's version. If there is no document to put, insert a stub, whose
//     version no other has.
//  2. Check that the portion is still to be applied. If so, no later generation had begun
//     when that version was there.
//  3. Write, on condition that the version is the same. Every write changes it, or removes
//     the document, and no version comes back.
//
// So wherever a thread stalls, its write cannot land after one of a later generation.
type versioned struct {
	*conn
	portion backend.Portion
	path    string // of the partition, in the fence's document
	// version is what the portion leaves in its documents. Generations are numbered anew in
	// another namespace or after a restore, so it has the epoch and the store's id too.
	version string
}

func (c *conn) applyEach(ctx context.Context, p backend.Portion, batches []batch) error {
	if !repeatable(batches) {
		return fmt.Errorf("%w: without transactions, a document takes one Put, Update or Delete, or a Delete and a Put, and no increment", backend.ErrRefused)
	}
	v := versioned{conn: c, portion: p, path: "partitions." + partitionName(p.Partition)}
	if err := v.moveTo(ctx, p.From); err != nil {
		return err
	}
	f, err := readOwn[fence](ctx, c, fences)
	if err != nil {
		return err
	}
	v.version = fmt.Sprintf("%d.%d.%.8s.", p.ID, p.Epoch, f.StoreID)
	failpoint.Hit(failpoint.AfterFence)
	if err := c.keep(ctx, p.Rejections); err != nil {
		return err
	}
	for _, b := range batches {
		for rows := range slices.Chunk(b.rows, c.bulkSize()) {
			if err := v.apply(ctx, batch{b.table, b.op, rows}); err != nil {
				return b.blame(err)
			}
		}
	}
	failpoint.Hit(failpoint.BeforeCommit)
	if err = v.moveTo(ctx, p.Done); err != nil && !errors.Is(err, backend.ErrFenced) {
		return fmt.Errorf("%w: %w", backend.ErrInDoubt, err)
	}
	return err
}

// repeatable checks what a Portion promises. A second write to a document would find the
// version of the first, and be skipped without a word.
func repeatable(batches []batch) bool {
	last := map[schema.RowID]wire.Op{}
	for _, b := range batches {
		for _, r := range b.rows {
			if before, again := last[r.id]; b.op == wire.Insert || len(r.inc) > 0 || again && (before != wire.Delete || b.op != wire.Put) {
				return false
			}
			last[r.id] = b.op
		}
	}
	return true
}

func (v versioned) guard() bson.M { return admits(v.options.Namespace, v.path, v.portion) }

func (v versioned) moveTo(ctx context.Context, done int64) error {
	p := stored(v.portion.Progress)
	p.Done = done
	return v.swap(ctx, fences, v.guard(), bson.M{v.path: p})
}

func (v versioned) check(ctx context.Context) error {
	found, err := v.find(ctx, fences, v.guard())
	if err == nil && len(found) == 0 {
		return backend.ErrFenced
	}
	return err
}

// A sighting is a document as step 1 saw it.
type sighting struct {
	version bson.RawValue // missing if CADS has never written it
	stub    bool
}

// apply takes the three steps until every row of a batch is written.
func (v versioned) apply(ctx context.Context, b batch) (err error) {
	var stubs []mongo.WriteModel // the removal of each that this thread may have inserted
	defer func() {
		if err != nil { // one that is left reads as absent, and the next write to its key removes it
			ctx, stop := lingering(ctx)
			defer stop()
			_, _ = v.write(ctx, b.table.Name.Table, stubs...)
		}
	}()
	var duplicate error
	for range maxRounds {
		seen, err := v.look(ctx, b)
		if err != nil {
			return err
		}
		if duplicate = nil; b.op == wire.Put {
			// The key may be a rival's, or a unique value one that an earlier row is about to give up.
			if duplicate = v.insertStubs(ctx, b, seen, &stubs); duplicate != nil && !hasCode(duplicate, codeDuplicateKey) {
				return duplicate
			}
		}
		if err := v.check(ctx); err != nil {
			return err
		}
		models, err := v.writes(b, seen)
		if err != nil {
			return err
		}
		n, err := v.write(ctx, b.table.Name.Table, models...)
		if err != nil || n == len(models) && duplicate == nil {
			return err
		}
	}
	if duplicate != nil {
		return duplicate
	}
	return fmt.Errorf("%w: other threads keep changing the documents", backend.ErrContended)
}

func (v versioned) look(ctx context.Context, b batch) (map[schema.RowID]sighting, error) {
	found, err := v.findRows(ctx, b.table, b.rows, bson.M{document.VersionField: 1, document.StubField: 1})
	seen := make(map[schema.RowID]sighting, len(found))
	for id, d := range found {
		seen[id] = sighting{d.Lookup(document.VersionField), isStub(d)}
	}
	return seen, err
}

func isStub(d bson.Raw) bool { return !d.Lookup(document.StubField).IsZero() }

// insertStubs inserts one for each row that was not seen, and adds it to those that were. If
// its insert fails, the write that is conditional on it matches nothing.
func (v versioned) insertStubs(ctx context.Context, b batch, seen map[schema.RowID]sighting, removals *[]mongo.WriteModel) error {
	t, nonce, err := bson.MarshalValue(v.version + rand.Text())
	if err != nil {
		return err
	}
	stub := sighting{bson.RawValue{Type: t, Value: nonce}, true}
	var inserts []mongo.WriteModel
	for _, r := range b.rows {
		if _, exists := seen[r.id]; exists {
			continue
		}
		if !b.table.HasUnique && !b.table.Checked { // a unique index or a validator would refuse an empty stub
			r.set = nil
		}
		inserts = append(inserts, &mongo.InsertOneModel{
			Document: r.whole(bson.E{Key: document.VersionField, Value: stub.version}, bson.E{Key: document.StubField, Value: true}),
		})
		seen[r.id], *removals = stub, append(*removals, &mongo.DeleteOneModel{Filter: stub.unchanged(r)})
	}
	ctx, stop := lingering(ctx) // an insert that was abandoned could arrive after its removal
	defer stop()
	_, err = v.bulkWrite(ctx, b.table.Name.Table, false, inserts)
	return err
}

// unchanged matches a row's document if it is still as it was seen.
func (s sighting) unchanged(r row) bson.M {
	filter := r.filter()
	if filter[document.VersionField] = (bson.M{"$eq": s.version}); s.version.IsZero() {
		filter[document.VersionField] = bson.M{"$exists": false}
	}
	return filter
}

// writes returns step 3 for the rows that still need it.
func (v versioned) writes(b batch, seen map[schema.RowID]sighting) (models []mongo.WriteModel, err error) {
	stamp := bson.E{Key: document.VersionField, Value: v.version}
	for _, r := range b.rows {
		s, exists := seen[r.id]
		version, _ := s.version.StringValueOK()
		switch {
		case version == v.version:
		case b.op == wire.Delete:
			// A stub of this generation is for the Put that follows the Delete.
			if exists && !strings.HasPrefix(version, v.version) {
				models = append(models, &mongo.DeleteOneModel{Filter: s.unchanged(r)})
			}
		case b.op == wire.Update && (!exists || s.stub):
			return nil, errNotThere
		case s.stub:
			models = append(models, &mongo.ReplaceOneModel{Filter: s.unchanged(r), Replacement: r.whole(stamp)})
		default:
			models = append(models, &mongo.UpdateOneModel{Filter: s.unchanged(r), Update: r.update(stamp)})
		}
	}
	return models, nil
}
