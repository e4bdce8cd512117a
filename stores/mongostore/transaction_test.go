package mongostore_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/servers/mongoproxy"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore"
)

var transient, unknown = []string{"TransientTransactionError"}, []string{"UnknownTransactionCommitResult"}

func withCounter(t *testing.T) *fixture {
	f := newFixture(t, testenv.Emulated)
	f.db.Insert("t", counters(0, 1)...)
	return f
}

func text(c mongoproxy.Command, path ...string) string {
	s, _ := c.Body.Lookup(path...).StringValueOK()
	return s
}

// expectTransaction checks that commands are one snapshot transaction, and which they are.
func (f *fixture) expectTransaction(commands []mongoproxy.Command, want ...string) {
	f.Helper()
	var got []string
	for i, c := range commands {
		got = append(got, summary(c))
		for _, field := range []string{"lsid", "txnNumber"} {
			testenv.Equal(f, c.Body.Lookup(field), commands[0].Body.Lookup(field))
		}
		testenv.Equal(f, c.Body.Lookup("autocommit").String(), "false")
		testenv.Equal(f, !c.Body.Lookup("startTransaction").IsZero(), i == 0)
		testenv.Equal(f, text(c, "readConcern", "level") == "snapshot", i == 0)
		testenv.Equal(f, text(c, "writeConcern", "w") == "majority", i == len(commands)-1)
	}
	testenv.Equal(f, got, want)
}

func TestBatchIsOneTransactionOfBulkWrites(t *testing.T) {
	f := withCounter(t)
	commands := f.record()
	must(t, f.apply(advance(0), f.write(wire.Insert, 1, 2, 3, 4), f.write(wire.Put, 2, 4, 5), f.write(wire.Update, 3, 1, 2), f.write(wire.Delete, 0, 3, 9)))
	sent := commands()
	f.expectTransaction(sent, "update cads_applied_sessions", "insert t", "update t", "update t", "delete t", "commitTransaction")
	guard := sent[0].Body.Lookup("updates", "0").Document()
	testenv.Equal(t, []int64{guard.Lookup("q", "epoch").Int64(), guard.Lookup("q", "seq").Int64(), guard.Lookup("u", "$set", "seq").Int64()}, []int64{1, 0, 1})
	f.expect(slices.Concat(counters(3, 1, 2), counters(2, 4, 5)))

	// Being fenced is only believed once a majority has what did it.
	commands()
	is(t, f.increment(advance(0)), backend.ErrFenced)
	f.expectTransaction(commands(), "update cads_applied_sessions", "commitTransaction")
	is(t, f.apply(advance(1), f.write(wire.Insert, 1, 1)), backend.ErrDuplicate)
	f.expectTransaction(commands(), "update cads_applied_sessions", "insert t", "abortTransaction")
}

func TestTicketsAndPortionsAreGuardedInsideTheTransaction(t *testing.T) {
	f := withCounter(t)
	commands := f.record()
	for collection, guard := range map[string]func(n int64) backend.Guard{
		"cads_tickets":    func(n int64) backend.Guard { return backend.Ticket{Epoch: 1, Number: n} },
		"cads_partitions": func(n int64) backend.Guard { return generation(wire.Mark(n)) },
	} {
		must(t, f.apply(guard(1), f.write(wire.Put, 1, 2)))
		f.expectTransaction(commands(), "update "+collection, "find "+collection, "find cads_applied_sessions",
			"update cads_applied_sessions", "insert "+collection, "update t", "commitTransaction")
		must(t, f.apply(guard(2), f.write(wire.Put, 2, 2)))
		f.expectTransaction(commands(), "update "+collection, "update t", "commitTransaction")
	}
	var whole bson.M
	must(t, f.db.Mongo.Collection("t").FindOne(f.ctx, bson.M{"_id": 2}).Decode(&whole))
	testenv.Equal(t, whole, bson.M{"_id": int64(2), "n": int64(2)})
}

func TestReadsShareASnapshotWithTheFence(t *testing.T) {
	f := withCounter(t)
	commands := f.record()
	_, err := f.conn.Load(f.ctx, 0, f.table, []schema.ColumnID{0, 1}, []schema.RowID{f.rowID(1)})
	must(t, err)
	f.expectTransaction(commands(), "find t", "find cads_applied_sessions", "commitTransaction")
	_, err = f.conn.Query(f.ctx, 0, func(ctx context.Context, handle any) error {
		_, err := handle.(*mongo.Database).Collection("t").DeleteMany(ctx, bson.M{})
		return err
	})
	must(t, err)
	sent := commands()
	f.expectTransaction(sent[:2], "find cads_applied_sessions", "commitTransaction")
	f.expectTransaction(sent[2:], "find cads_applied_sessions", "delete t", "abortTransaction")
	f.expect(counters(0, 1))

	f.fail("find t", 1, mongoproxy.Fault{Code: 251, Labels: transient})
	_, err = f.conn.Query(f.ctx, 0, func(ctx context.Context, handle any) error {
		return handle.(*mongo.Database).Collection("t").FindOne(ctx, bson.M{}).Err()
	})
	is(t, err, fault.ErrUnavailable)
}

func TestNothingIsReadFromAPrimaryThatNoMajorityFollows(t *testing.T) {
	f := withCounter(t)
	f.fail("commitTransaction", -1, mongoproxy.Fault{Code: 64})
	_, loadErr := f.conn.Load(f.ctx, 0, f.table, []schema.ColumnID{0, 1}, []schema.RowID{f.rowID(1)})
	_, scanErr := f.conn.Scan(f.ctx, backend.Scan{Table: f.table, Order: []schema.Order{{}}, Limit: 1})
	_, queryErr := f.conn.Query(f.ctx, 0, func(context.Context, any) error { return nil })
	testenv.Equal(t, []bool{loadErr != nil, scanErr != nil, queryErr != nil}, []bool{true, true, true})
}

func TestErrorsAndLabelsBecomeClasses(t *testing.T) {
	const always = -1
	outage := errors.New("none of the classes")
	concern := bson.D{{Key: "ok", Value: 1}, {Key: "writeConcernError", Value: bson.M{"code": 64, "errmsg": "waiting for replication timed out"}}}
	for name, test := range map[string]struct {
		command string
		times   int
		fault   mongoproxy.Fault
		want    error
		applied int
	}{
		"a conflict is retried":           {"update t", 2, mongoproxy.Fault{Code: 112, Labels: transient}, nil, 1},
		"a lasting conflict":              {"update cads_applied_sessions", always, mongoproxy.Fault{Code: 112, Labels: transient}, backend.ErrContended, 0},
		"an aborted commit is retried":    {"commitTransaction", 1, mongoproxy.Fault{Code: 251, Labels: transient}, nil, 1},
		"a lost reply is asked for again": {"commitTransaction", 1, mongoproxy.Fault{After: true}, nil, 1},
		"replies that stay lost":          {"commitTransaction", always, mongoproxy.Fault{After: true}, backend.ErrInDoubt, 1},
		"an unknown result, committed":    {"commitTransaction", always, mongoproxy.Fault{Code: 50, Labels: unknown, After: true}, backend.ErrInDoubt, 1},
		"both labels":                     {"commitTransaction", always, mongoproxy.Fault{Code: 251, Labels: slices.Concat(transient, unknown), After: true}, backend.ErrInDoubt, 1},
		"no majority":                     {"commitTransaction", always, mongoproxy.Fault{Reply: concern, After: true}, backend.ErrInDoubt, 1},
		"a lost connection":               {"update t", 1, mongoproxy.Fault{After: true}, outage, 0},
		"no permission":                   {"update t", 1, mongoproxy.Fault{Code: 13}, outage, 0},
		"a validator":                     {"update t", 1, mongoproxy.Fault{Code: 121}, backend.ErrRefused, 0},
		"a point off its index's map":     {"update t", 1, mongoproxy.Fault{Code: 13027}, backend.ErrRefused, 0},
		"too large for the cache":         {"update t", 1, mongoproxy.Fault{Code: 388}, backend.ErrRefused, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := withCounter(t)
			if test.times == always { // it may be tried until the time is up
				f.connect(f.db.Store, "test", 5*time.Second)
			}
			f.fail(test.command, test.times, test.fault)
			err := f.increment(advance(0))
			testenv.Equal(t, err == nil, test.want == nil)
			for _, class := range []error{backend.ErrContended, backend.ErrInDoubt, backend.ErrRefused, backend.ErrFenced} {
				if errors.Is(err, class) != errors.Is(test.want, class) {
					t.Fatalf("got the error %v, want %v", err, test.want)
				}
			}
			f.db.Tap(nil)
			f.expect(counters(test.applied, 1))
			h, err := f.conn.History(f.ctx, 0)
			must(t, err)
			testenv.Equal(t, h.Fence.Seq, wire.Seq(test.applied))
		})
	}
}

func TestRevokeSettlesACommitInDoubt(t *testing.T) {
	t.Parallel()
	f := withCounter(t)
	for i, want := range []backend.Outcome{backend.Committed, backend.Aborted} {
		ticket := backend.Ticket{Epoch: 1, Number: int64(i + 1)}
		f.fail("commitTransaction", 1, mongoproxy.Fault{Code: 50, Labels: unknown, After: want == backend.Committed})
		is(t, f.increment(ticket), backend.ErrInDoubt)
		got, err := f.conn.Revoke(f.ctx, ticket)
		must(t, err)
		testenv.Equal(t, got, want)
		f.expect(counters(1, 1))
	}
	// An answer that a majority may not have is no answer.
	f.fail("commitTransaction", 1, mongoproxy.Fault{Code: 50, Labels: unknown, After: true})
	_, err := f.conn.Revoke(f.ctx, backend.Ticket{Epoch: 1, Number: 3})
	is(t, err, backend.ErrInDoubt)
}

func TestFrozenTransactionIsEndedByTheServer(t *testing.T) {
	f := withCounter(t)
	var rival error
	var remove func()
	remove = failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.BeforeCommit {
			remove()
			rival = f.increment(advance(0))
		}
	})
	is(t, f.increment(advance(0)), backend.ErrFenced)
	must(t, rival)
	f.expect(counters(1, 1))
}

func TestCallersSettingsAndSessionDoNotApply(t *testing.T) {
	for _, server := range []testenv.MongoServer{testenv.Standalone, testenv.Emulated} {
		t.Run(string(server), func(t *testing.T) {
			f := &fixture{T: t, ctx: t.Context(), db: testenv.NewMongo(t, server)}
			client, err := mongo.Connect(options.Client().ApplyURI(f.db.URL).SetReadPreference(readpref.Secondary()).
				SetWriteConcern(writeconcern.Unacknowledged()).SetBSONOptions(&options.BSONOptions{IntMinSize: true, OmitEmpty: true}))
			must(t, err)
			defer func() { must(t, client.Disconnect(f.ctx)) }()
			session, err := client.StartSession()
			must(t, err)
			defer session.EndSession(f.ctx)
			f.ctx = mongo.NewSessionContext(f.ctx, session)

			commands := f.record()
			f.join(mongostore.New(client.Database(f.db.Mongo.Name())), "test")
			must(t, f.apply(generation(1), f.write(wire.Put, 0, 1)))
			h, err := f.conn.History(f.ctx, 0)
			must(t, err)
			testenv.Equal(t, h.Partitions, []backend.Progress{generation(1).Progress})
			for _, c := range commands() {
				inside := !c.Body.Lookup("autocommit").IsZero()
				switch {
				case slices.Equal(c.Body.Lookup("lsid").Value, session.ID()):
					t.Errorf("%s is in the caller's session", summary(c))
				case text(c, "$readPreference", "mode") == "secondary":
					t.Errorf("%s may go to a secondary", summary(c))
				case !inside && slices.Contains([]string{"insert", "update", "delete"}, c.Name):
					testenv.Equal(t, text(c, "writeConcern", "w"), "majority")
				case !inside && c.Name == "find" && f.db.Transactions():
					testenv.Equal(t, text(c, "readConcern", "level"), "majority")
				}
			}
		})
	}
}
