package bg

import (
	"context"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/writeback"
)

// documents is the layout on MongoDB: a user's document has the profile, and an array for each list.
type documents struct {
	*harness.System
	graph *graph
}

// The fields of a document, by status.
var (
	arrayFields = [2]string{pending: "pending", confirmed: "friends"}
	countFields = [2]string{pending: "pending_count", confirmed: "friend_count"}
)

type document struct {
	Profile profile  `bson:",inline"`
	Pending []userID `bson:"pending"`
	Friends []userID `bson:"friends"`
}

// arrays is the part of a document that a list action reads, and that a write changes.
type arrays struct {
	ID           userID   `bson:"_id"`
	Pending      []userID `bson:"pending"`
	Friends      []userID `bson:"friends"`
	PendingCount int32    `bson:"pending_count"`
	FriendCount  int32    `bson:"friend_count"`
}

func (a *arrays) first(s status) []userID {
	members := a.Pending
	if s == confirmed {
		members = a.Friends
	}
	slices.Sort(members)
	return members[:min(listLength, len(members))]
}

func (d documents) load(ctx context.Context, c Config) error {
	return harness.FillCollection(ctx, d.Collection, int64(c.Users), func(id int64) document {
		lists := d.graph.now[id].Load().lists
		return document{c.profile(userID(id)), usersOf(lists[pending]), usersOf(lists[confirmed])}
	})
}

func (d documents) dump(ctx context.Context, each func(*profile, [2][]userID) error) error {
	return harness.ScanCollection(ctx, d.Collection, func(doc *document) error {
		slices.Sort(doc.Pending)
		slices.Sort(doc.Friends)
		return each(&doc.Profile, [2][]userID{pending: doc.Pending, confirmed: doc.Friends})
	})
}

// directDocuments is the baseline on MongoDB.
type directDocuments struct{ users *harness.Collection }

func (d documents) direct(context.Context) (access, error) { return directDocuments{d.Collection}, nil }

var withoutArrays = bson.M{arrayFields[pending]: 0, arrayFields[confirmed]: 0}

// warm has nothing to do, as loading has filled the server's cache.
func (directDocuments) warm(context.Context, []userID) error { return nil }

func (a directDocuments) profile(ctx context.Context, id userID) (p profile, err error) {
	err = a.users.FindOne(ctx, bson.M{"_id": id}, options.FindOne().SetProjection(withoutArrays)).Decode(&p)
	return p, err
}

func (a directDocuments) list(ctx context.Context, id userID, s status) ([]profile, error) {
	var own arrays
	err := a.users.FindOne(ctx, bson.M{"_id": id}, options.FindOne().SetProjection(bson.M{arrayFields[s]: 1})).Decode(&own)
	members := own.first(s)
	if err != nil || len(members) == 0 {
		return nil, err
	}
	return harness.Find[profile](ctx, a.users, bson.M{"_id": bson.M{"$in": members}},
		options.Find().SetProjection(withoutArrays).SetSort(bson.M{"_id": 1}))
}

func (a directDocuments) write(ctx context.Context, w write) error {
	update := func(other userID, deltas [2]int32) bson.M {
		counts := bson.M{}
		operators := bson.M{"$inc": counts}
		for s, delta := range deltas {
			if delta > 0 {
				counts[countFields[s]], operators["$addToSet"] = delta, bson.M{arrayFields[s]: other}
			} else if delta < 0 {
				counts[countFields[s]], operators["$pull"] = delta, bson.M{arrayFields[s]: other}
			}
		}
		return operators
	}
	invitee := harness.Change(w.invitee, update(w.inviter, w.deltas()))
	if w.deltas()[confirmed] == 0 {
		return a.users.Update(ctx, invitee)
	}
	return a.users.Update(ctx, invitee, harness.Change(w.inviter, update(w.invitee, w.inviterDeltas())))
}

// cachedDocuments declares the collection twice, so that a view of a profile decodes no array.
type cachedDocuments struct {
	cachedUsers
	arrays *writeback.Table[userID, arrays]
}

func (d documents) throughCADS(ctx context.Context) (_ access, err error) {
	var a cachedDocuments
	if a.cachedUsers, err = newCachedUsers(ctx, d.System); err == nil {
		a.arrays, err = harness.NewTable[userID, arrays](ctx, d.System, d.Table)
	}
	return a, err
}

func (a cachedDocuments) warm(ctx context.Context, ids []userID) error {
	_, err := a.arrays.GetMany(ctx, ids)
	if err == nil {
		_, err = a.users.GetMany(ctx, ids)
	}
	return err
}

func (a cachedDocuments) list(ctx context.Context, id userID, s status) ([]profile, error) {
	own, err := a.arrays.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	return a.profiles(ctx, own.first(s))
}

func (a cachedDocuments) write(ctx context.Context, w write) error {
	changes := func(other userID, deltas [2]int32) (all []writeback.Change) {
		for s, delta := range deltas {
			if delta > 0 {
				all = append(all, writeback.AddToSet(arrayFields[s], other), writeback.Inc(countFields[s], delta))
			} else if delta < 0 {
				all = append(all, writeback.Pull(arrayFields[s], other), writeback.Inc(countFields[s], delta))
			}
		}
		return all
	}
	return a.client.Transact(ctx, func(s *writeback.Session) error {
		err := a.arrays.In(s).Update(ctx, w.invitee, changes(w.inviter, w.deltas())...)
		if err == nil && w.deltas()[confirmed] != 0 {
			err = a.arrays.In(s).Update(ctx, w.inviter, changes(w.invitee, w.inviterDeltas())...)
		}
		return err
	})
}
