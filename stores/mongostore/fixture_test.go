package mongostore_test

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/servers/mongoproxy"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores"
)

var must, is = testenv.Must, testenv.Is

type counter struct {
	ID int64 `bson:"_id"`
	N  int64
}

// A fixture is a namespace in its first epoch, with a collection t of counters.
type fixture struct {
	*testing.T
	ctx   context.Context
	db    *testenv.MongoDB
	conn  backend.Conn
	table *schema.Table
}

func newFixture(t *testing.T, server testenv.MongoServer) *fixture {
	f := &fixture{T: t, ctx: t.Context(), db: testenv.NewMongo(t, server)}
	f.join(f.db.Store, "test")
	return f
}

func (f *fixture) connect(store stores.Store, namespace string, timeout time.Duration) {
	f.Helper()
	var err error
	f.conn, err = store.Connect(f.ctx, backend.Options{Namespace: namespace, Timeout: timeout})
	must(f, err)
}

func (f *fixture) join(store stores.Store, namespace string) {
	f.Helper()
	f.connect(store, namespace, time.Minute)
	must(f, f.conn.BeginEpoch(f.ctx, 0, backend.Epoch{Number: 1}))
	var err error
	f.table, err = f.declare("t")
	must(f, err)
}

func (f *fixture) declare(name string) (*schema.Table, error) {
	columns, err := binding.Declare[int64, counter](name, f.conn.Documents().Mapper())
	must(f, err)
	return f.conn.Documents().Declare(f.ctx, name, columns)
}

func (f *fixture) rowID(key int) schema.RowID {
	id, err := f.table.RowID([]string{strconv.Itoa(key)})
	must(f, err)
	return id
}

// write is a statement that gives some rows the value n, or deletes them.
func (f *fixture) write(op wire.Op, n int, keys ...int) backend.Statement {
	st := backend.Statement{Table: f.table, Op: op}
	for _, key := range keys {
		row := backend.Row{ID: f.rowID(key)}
		if op != wire.Delete {
			row.Fields = []wire.Field{{Column: 1, Value: schema.Value{Text: strconv.Itoa(n)}}}
		}
		st.Rows = append(st.Rows, row)
	}
	return st
}

func (f *fixture) increment(guard backend.Guard) error {
	st := f.write(wire.Update, 1, 1)
	st.Rows[0].Fields[0].Inc = true
	return f.apply(guard, st)
}

func (f *fixture) apply(guard backend.Guard, statements ...backend.Statement) error {
	return f.conn.Apply(f.ctx, guard, statements)
}

func advance(from wire.Seq) backend.Advance {
	return backend.Advance{From: backend.Fence{Epoch: 1, Seq: from}, To: from + 1}
}

// generation is the guard of all of one.
func generation(id wire.Mark) backend.Portion {
	return backend.Portion{Progress: backend.Progress{Generation: backend.Generation{ID: id, Records: 9}, Done: 9, Epoch: 1}}
}

// record keeps the commands from now on. The result returns those since it was last called.
func (f *fixture) record() func() []mongoproxy.Command {
	var mu sync.Mutex
	var commands []mongoproxy.Command
	f.db.Tap(func(c mongoproxy.Command) *mongoproxy.Fault {
		mu.Lock()
		defer mu.Unlock()
		commands = append(commands, c)
		return nil
	})
	return func() (since []mongoproxy.Command) {
		mu.Lock()
		defer mu.Unlock()
		since, commands = commands, nil
		return since
	}
}

// summary is a command's name and collection.
func summary(c mongoproxy.Command) string {
	if collection, ok := c.Body.Lookup(c.Name).StringValueOK(); ok {
		return c.Name + " " + collection
	}
	return c.Name
}

// fail makes the next few commands with a summary fail.
func (f *fixture) fail(command string, times int, fault mongoproxy.Fault) {
	var mu sync.Mutex
	f.db.Tap(func(c mongoproxy.Command) *mongoproxy.Fault {
		mu.Lock()
		defer mu.Unlock()
		if summary(c) != command || times == 0 {
			return nil
		}
		times--
		return &fault
	})
}
