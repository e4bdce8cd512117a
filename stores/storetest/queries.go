package storetest

import (
	"context"
	"database/sql/driver"
	"errors"
	"reflect"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores"
)

// readCounter is what an application's loader would do.
func readCounter(ctx context.Context, handle any) (int64, error) {
	var c counter
	err := errors.New("the handle is of an unknown type")
	switch h := handle.(type) {
	case stores.SQL:
		err = h.QueryRowContext(ctx, "SELECT n FROM t").Scan(&c.N)
	case *mongo.Database:
		err = h.Collection("t").FindOne(ctx, bson.M{}).Decode(&c)
	}
	return c.N, err
}

func querySeesOneSnapshot(s *subject) {
	s.startCounter()
	testenv.Must(s, s.increment(advance(0, 1)))
	var applied func() error
	var n int64
	seen, err := s.conn.Query(s.ctx, 0, func(ctx context.Context, handle any) (err error) {
		applied = meanwhile(func() error { return s.increment(advance(1, 2)) })
		n, err = readCounter(ctx, handle)
		return err
	})
	testenv.Must(s, err)
	testenv.Must(s, applied())
	testenv.Equal(s, seen.Fence, backend.Fence{Epoch: firstEpoch, Seq: 1})
	testenv.Equal(s, n, 1)
	s.expect("1 2")
}

func queryHandsOnTheLoadersError(s *subject) {
	s.startCounter()
	testenv.Must(s, s.set(portion(1, 0, 10), 4))
	own, runs := errors.New("the loader's own"), 0
	_, err := s.conn.Query(s.ctx, 0, func(ctx context.Context, handle any) error {
		runs++
		testenv.Equal(s, reflect.TypeOf(handle).AssignableTo(s.conn.Handle()), true)
		n, err := readCounter(ctx, handle)
		testenv.Must(s, err)
		testenv.Equal(s, n, 4)
		return own
	})
	testenv.Equal(s, err, own)
	testenv.Equal(s, runs, 1)

	ctx, cancel := context.WithCancel(s.ctx)
	_, err = s.conn.Query(ctx, 0, func(ctx context.Context, handle any) error {
		cancel()
		_, err := readCounter(ctx, handle)
		return err
	})
	testenv.Is(s, err, context.Canceled)
	testenv.Must(s, s.set(portion(2, 0, 10), 5)) // neither has left its snapshot open
}

// exec builds the statement that runs some DML once for each list of arguments.
func (s *subject) exec(text string, calls ...[]driver.Value) backend.Statement {
	st := backend.Statement{Op: wire.Exec, Named: &schema.Statement{ID: "d1", Name: "named", Text: s.db.Bind(text)}}
	for _, arguments := range calls {
		row := backend.Row{ID: "d1"}
		for i, argument := range arguments {
			v, err := wire.EncodeArgument(argument)
			testenv.Must(s, err)
			row.Fields = append(row.Fields, wire.Field{Column: schema.ColumnID(i), Value: v})
		}
		st.Rows = append(st.Rows, row)
	}
	return st
}

func namedStatementsAreChecked(s *subject) {
	s.startCounter()
	check := func(text string, arguments int) error {
		_, err := s.conn.CheckStatement(s.ctx, s.db.Bind(text), "", make([]driver.Value, arguments))
		return err
	}
	testenv.Must(s, check("UPDATE t SET n = n + ? WHERE id = ?", 2))
	testenv.Must(s, check("DELETE FROM t WHERE 'a;b' <> '' /* ; */;", 0))
	testenv.Is(s, check("UPDATE t SET n = n + ? WHERE id = ?", 1), fault.ErrInvalid, "2 parameters")
	for _, text := range []string{"UPDATE t SET missing = 1", "DELETE FROM missing", "UPDATE t SETT n = 1", "UPDATE t SET n = 1; DELETE FROM t"} {
		s.subtest(text, func(s *subject) { testenv.Is(s, check(text, 0), fault.ErrInvalid) })
	}
	s.expect("1 0")
}

func namedStatementsRunUnderTheGuard(s *subject) {
	s.startCounter()
	s.db.Do("CREATE TABLE log (id BIGINT PRIMARY KEY, note VARCHAR(30), f DOUBLE PRECISION, ok BOOLEAN, " +
		s.db.Pick("raw VARBINARY(9), at DATETIME(3))", "raw BYTEA, at TIMESTAMPTZ)", "raw BLOB, at DATETIME)"))
	const insert, note = "INSERT INTO log VALUES (?, ?, ?, ?, ?, ?)", `'); DROP TABLE t; -- ? \`
	at := time.Date(2020, 1, 2, 3, 4, 5, 6e6, time.FixedZone("", 3600))
	batch := []backend.Statement{
		s.statement(wire.Update, []string{"1", "+3"}),
		s.exec("UPDATE t SET n = n * ? WHERE id = ?", []driver.Value{int64(2), int64(1)}, []driver.Value{int64(5), int64(1)}),
		s.exec(insert, []driver.Value{int64(1), note, 0.5, true, []byte{0, 0xff}, at}, []driver.Value{int64(2), nil, nil, nil, nil, nil}),
		s.statement(wire.Update, []string{"1", "+1"}),
	}
	testenv.Must(s, s.apply(advance(0, 1), batch...))
	testenv.Is(s, s.apply(advance(0, 1), batch...), backend.ErrFenced)
	testenv.Is(s, s.apply(advance(1, 2), batch...), backend.ErrDuplicate, "named")
	s.expect("1 31")

	log := s.register("log")
	first, err := log.RowID([]string{"1"})
	testenv.Must(s, err)
	snapshot, err := s.conn.Load(s.ctx, 0, log, []schema.ColumnID{0, 1, 2, 3, 4, 5}, []schema.RowID{first})
	testenv.Must(s, err)
	var texts []string
	for f := range snapshot.Rows[first].All() {
		texts = append(texts, f.Text)
	}
	testenv.Equal(s, texts, []string{"1", note, "0.5", "1", "\x00\xff", "2020-01-02 02:04:05.006"})
	s.db.Expect("SELECT * FROM log WHERE id = 2", "2 NULL NULL NULL NULL NULL")
}

func namedStatementsAreRefused(s *subject) {
	s.startCounter()
	_, err := s.conn.CheckStatement(s.ctx, "DELETE FROM t", "t", nil)
	testenv.Is(s, err, fault.ErrInvalid, "SQL")
	testenv.Is(s, s.apply(portion(1, 0, 1), s.exec("DELETE FROM t", nil)), backend.ErrRefused)
}
