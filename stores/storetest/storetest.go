// Package storetest is the conformance suite that every store of this module passes.
// It takes internal types, and is not part of the supported API.
//
// It checks the contract below the cache: the fence, tickets, portions and epochs,
// statements, snapshots, scans, layouts, descriptions, generated keys and rejections.
package storetest

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

type suite map[string]func(*subject)

var (
	everyStore = suite{
		"EpochsAreBounded":            epochsAreBounded,
		"RivalsBeginOneEpoch":         rivalsBeginOneEpoch,
		"PortionsPassOnceAndInOrder":  portionsPassOnceAndInOrder,
		"RivalsApplyAPortionOnce":     rivalsApplyAPortionOnce,
		"NewEpochJudgesThePartitions": newEpochJudgesThePartitions,
		"NewEpochFencesPortions":      newEpochFencesPortions,
		"PortionsWriteWholeRecords":   portionsWriteWholeRecords,
		"RefusedPortionStaysToBeDone": refusedPortionStaysToBeDone,
		"PortionKeepsUniqueValues":    portionKeepsUniqueValues,
		"LatePortionChangesNothing":   latePortionChangesNothing,
		"LayoutsFollowEachOther":      layoutsFollowEachOther,
		"QueryHandsOnTheLoadersError": queryHandsOnTheLoadersError,
		"NamespacesAreSeparate":       namespacesAreSeparate,
		"ClientsStartTogether":        clientsStartTogether,
		"NewerFormatIsRefused":        newerFormatIsRefused,
	}
	scans = suite{
		"ScansFollowTheSortKeys": scansFollowTheSortKeys,
		"ScansChooseByValues":    scansChooseByValues,
	}
	withTransactions = suite{
		"FenceAdmitsEachBatchOnce":     fenceAdmitsEachBatchOnce,
		"RivalsApplyABatchOnce":        rivalsApplyABatchOnce,
		"RefusedBatchLeavesNothing":    refusedBatchLeavesNothing,
		"NewEpochFencesTheOldOne":      newEpochFencesTheOldOne,
		"TicketCommitsOrIsRevoked":     ticketCommitsOrIsRevoked,
		"RevokeWaitsForTheTicket":      revokeWaitsForTheTicket,
		"LoadSeesRowsAndFenceTogether": loadSeesRowsAndFenceTogether,
		"QuerySeesOneSnapshot":         querySeesOneSnapshot,
		"UpsertNeverTouchesAnotherRow": upsertNeverTouchesAnotherRow,
		"UpdateOfAMissingRowIsRefused": updateOfAMissingRowIsRefused,
	}
	withSQL = suite{
		"ManyRowStatements":                   manyRowStatements,
		"NamedStatementsAreChecked":           namedStatementsAreChecked,
		"NamedStatementsRunUnderTheGuard":     namedStatementsRunUnderTheGuard,
		"ScansFollowAKeysCollation":           scansFollowAKeysCollation,
		"PrintedDDLIsEnough":                  printedDDLIsEnough,
		"ColumnsKeepTheirIDs":                 columnsKeepTheirIDs,
		"DescriptionsKnowConstraints":         descriptionsKnowConstraints,
		"TablesThatChangeBehindTheCacheFail":  tablesThatChangeBehindTheCacheFail,
		"GeneratedKeysAreNewAndPastUsedOnes":  generatedKeysAreNewAndPastUsedOnes,
		"OneConnectionIsEnoughAndIsLeftClean": oneConnectionIsEnoughAndIsLeftClean,
	}
	withDocuments = suite{
		"ManyDocumentStatements":       manyDocumentStatements,
		"NamedStatementsAreRefused":    namedStatementsAreRefused,
		"DeclarationsAddUp":            declarationsAddUp,
		"DescriptionsKnowUniqueFields": descriptionsKnowUniqueFields,
	}
)

// Run runs the suite on an SQL store, each test on a fresh database.
func Run(t *testing.T, kind dial.Kind) {
	run(t, func(s *subject) { s.db = testenv.NewDB(s.T, kind) }, everyStore, scans, withTransactions, withSQL, rejections, rejectionsWithTransactions, shardsWithTransactions)
}

// RunMongo does the same on MongoDB.
func RunMongo(t *testing.T, server testenv.MongoServer) {
	suites := []suite{everyStore, withDocuments, rejections}
	if server != testenv.Standalone {
		suites = append(suites, withTransactions, rejectionsWithTransactions, shardsWithTransactions)
	}
	if server != testenv.Emulated { // a scan takes no transaction, so there it would be Standalone's again
		suites = append(suites, scans)
	}
	run(t, func(s *subject) {
		s.mongo = testenv.NewMongo(s.T, server)
		s.db = s.mongo.DB
	}, suites...)
}

func run(t *testing.T, open func(*subject), suites ...suite) {
	for _, tests := range suites {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) {
				s := &subject{T: t, ctx: t.Context()}
				open(s)
				test(s)
			})
		}
	}
}

// A subject is the store under test.
type subject struct {
	*testing.T
	ctx   context.Context
	db    *testenv.DB
	mongo *testenv.MongoDB // nil on an SQL store

	conn  backend.Conn
	table *schema.Table
}

const firstEpoch wire.Epoch = 7

func (s *subject) connect(namespace string) (backend.Conn, error) {
	conn, err := s.db.Store.Connect(s.ctx, backend.Options{Namespace: namespace, Timeout: 30 * time.Second, Stall: 10 * time.Second})
	if err == nil {
		s.Cleanup(func() { testenv.Must(s, conn.Close()) })
	}
	return conn, err
}

// join connects, and begins the first epoch.
func (s *subject) join() {
	var err error
	s.conn, err = s.connect("test")
	testenv.Must(s, err)
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, 0, backend.Epoch{Number: firstEpoch, Closure: "first"}))
}

// start joins, and makes the table t with these columns.
func (s *subject) start(columns string) {
	s.join()
	s.db.Do("CREATE TABLE t (" + columns + ")")
	s.table = s.register("t")
}

// startCounter starts with one row, 1, whose n is 0.
func (s *subject) startCounter() {
	if s.mongo != nil {
		startCollection[counter](s)
		s.mongo.Insert("t", `{"_id": 1, "n": 0}`)
		return
	}
	s.start("id BIGINT PRIMARY KEY, n BIGINT NOT NULL")
	s.db.Do("INSERT INTO t VALUES (1, 0)")
}

// startUnique starts with the rows "1 1 a" and "2 2 b", whose last column is unique.
func (s *subject) startUnique() {
	if s.mongo != nil {
		s.createIndex("email", true)
		startCollection[member](s)
		s.mongo.Insert("t", `{"_id": 1, "n": 1, "email": "a"}`, `{"_id": 2, "n": 2, "email": "b"}`)
		return
	}
	s.start("id INT PRIMARY KEY, n INT, email VARCHAR(20) UNIQUE" + s.db.Pick("", "", " ON CONFLICT REPLACE"))
	s.db.Do("INSERT INTO t VALUES (1, 1, 'a'), (2, 2, 'b')")
}

// expect fails the test unless these are the rows of t, in the form of testenv.DB.Dump.
func (s *subject) expect(format string, args ...any) {
	s.Helper()
	if s.mongo != nil {
		testenv.Equal(s, s.dumpCollection(), fmt.Sprintf(format, args...))
	} else {
		s.db.Expect("SELECT * FROM t ORDER BY id", format, args...)
	}
}

func (s *subject) register(name string) *schema.Table {
	s.Helper()
	t, err := s.conn.Register(s.ctx, name)
	testenv.Must(s, err)
	return t
}

// statement builds a statement from whole rows of t, whose key comes first. In an
// update, "" leaves a column out and a leading + or - makes an increment.
func (s *subject) statement(op wire.Op, rows ...[]string) backend.Statement {
	st := backend.Statement{Table: s.table, Op: op}
	for _, values := range rows {
		id, err := s.table.RowID(values[:len(s.table.Key)])
		testenv.Must(s, err)
		row := backend.Row{ID: id}
		for i, text := range values {
			if op == wire.Delete || op == wire.Update && (i < len(s.table.Key) || text == "") {
				continue
			}
			f := wire.Field{Column: schema.ColumnID(i), Value: schema.Value{Text: text}}
			if n, err := strconv.Atoi(text); op == wire.Update && err == nil && (text[0] == '+' || text[0] == '-') {
				f.Inc, f.Text = true, strconv.Itoa(n)
			}
			row.Fields = append(row.Fields, f)
		}
		st.Rows = append(st.Rows, row)
	}
	return st
}

func (s *subject) apply(guard backend.Guard, statements ...backend.Statement) error {
	return s.conn.Apply(s.ctx, guard, statements)
}

func (s *subject) increment(guard backend.Guard) error {
	return s.apply(guard, s.statement(wire.Update, []string{"1", "+1"}))
}

// advance is the guard of the batch after a session, in the first epoch.
func advance(from, to wire.Seq) backend.Advance {
	return backend.Advance{From: backend.Fence{Epoch: firstEpoch, Seq: from}, To: to}
}

func (s *subject) history() backend.History {
	h, err := s.conn.History(s.ctx, 0)
	testenv.Must(s, err)
	return h
}

func (s *subject) subtest(name string, test func(*subject)) {
	s.Run(name, func(t *testing.T) {
		inner := *s
		inner.T = t
		test(&inner)
	})
}
