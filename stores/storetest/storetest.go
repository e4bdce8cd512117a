// Package storetest is the conformance suite that every store of this module passes.
// It takes internal types, and is not part of the supported API.
//
// It checks the contract below the cache: the fence, tickets and epochs, statements,
// snapshots, descriptions and generated keys.
package storetest

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// Run runs the suite, each test on a fresh database.
func Run(t *testing.T, kind dial.Kind) {
	for name, test := range map[string]func(*subject){
		"FenceAdmitsEachBatchOnce":            fenceAdmitsEachBatchOnce,
		"RivalsApplyABatchOnce":               rivalsApplyABatchOnce,
		"RefusedBatchLeavesNothing":           refusedBatchLeavesNothing,
		"NewEpochFencesTheOldOne":             newEpochFencesTheOldOne,
		"EpochsAreBounded":                    epochsAreBounded,
		"TicketCommitsOrIsRevoked":            ticketCommitsOrIsRevoked,
		"LoadSeesRowsAndFenceTogether":        loadSeesRowsAndFenceTogether,
		"ManyRowStatements":                   manyRowStatements,
		"UpsertNeverTouchesAnotherRow":        upsertNeverTouchesAnotherRow,
		"UpdateOfAMissingRowIsRefused":        updateOfAMissingRowIsRefused,
		"NamespacesAreSeparate":               namespacesAreSeparate,
		"ClientsStartTogether":                clientsStartTogether,
		"PrintedDDLIsEnough":                  printedDDLIsEnough,
		"NewerFormatIsRefused":                newerFormatIsRefused,
		"ColumnsKeepTheirIDs":                 columnsKeepTheirIDs,
		"DescriptionsKnowConstraints":         descriptionsKnowConstraints,
		"TablesThatChangeBehindTheCacheFail":  tablesThatChangeBehindTheCacheFail,
		"GeneratedKeysAreNewAndPastUsedOnes":  generatedKeysAreNewAndPastUsedOnes,
		"OneConnectionIsEnoughAndIsLeftClean": oneConnectionIsEnoughAndIsLeftClean,
	} {
		t.Run(name, func(t *testing.T) { test(&subject{T: t, ctx: t.Context(), db: testenv.NewDB(t, kind)}) })
	}
}

// A subject is the store under test.
type subject struct {
	*testing.T
	ctx context.Context
	db  *testenv.DB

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
	s.start("id BIGINT PRIMARY KEY, n BIGINT NOT NULL")
	s.db.Do("INSERT INTO t VALUES (1, 0)")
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
	h, err := s.conn.History(s.ctx)
	testenv.Must(s, err)
	return h
}
