package storetest

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

// The documents that stand for the rows of startCounter and startUnique.
type (
	counter struct {
		ID int64 `bson:"_id"`
		N  int64
	}
	member struct {
		ID    int64 `bson:"_id"`
		N     int64
		Email string
	}
)

func declare[R any](ctx context.Context, conn backend.Conn, name string) (*schema.Table, error) {
	columns, err := binding.Declare[int64, R](name, conn.Documents().Mapper())
	if err != nil {
		return nil, err
	}
	return conn.Documents().Declare(ctx, name, columns)
}

// startCollection joins, and declares t with the fields of R.
func startCollection[R any](s *subject) {
	s.join()
	testenv.Equal(s, s.conn.Transactions(), s.mongo.Transactions())
	var err error
	s.table, err = declare[R](s.ctx, s.conn, "t")
	testenv.Must(s, err)
}

func (s *subject) createIndex(path string, unique bool) {
	_, err := s.db.Mongo.Collection("t").Indexes().CreateOne(s.ctx, mongo.IndexModel{Keys: bson.M{path: 1}, Options: options.Index().SetUnique(unique)})
	testenv.Must(s, err)
}

// dumpCollection reads t with the driver alone, so it shows stubs too.
func (s *subject) dumpCollection() string {
	var lines []string
	for _, d := range s.mongo.Documents("t") {
		var words []string
		for _, c := range s.table.Columns {
			var v any = "NULL"
			if raw := d.Lookup(c.Name); !raw.IsZero() {
				testenv.Must(s, raw.Unmarshal(&v))
			}
			words = append(words, fmt.Sprint(v))
		}
		lines = append(lines, strings.Join(words, " "))
	}
	return strings.Join(lines, "; ")
}

// manyDocumentStatements has more rows than one read of versions takes.
func manyDocumentStatements(s *subject) {
	startCollection[counter](s)
	rows := func(n string, ids ...int) (all [][]string) {
		for _, id := range ids {
			all = append(all, []string{strconv.Itoa(id), n})
		}
		return all
	}
	s.mongo.Insert("t", `{"_id": 1, "n": 0}`, `{"_id": 255, "n": 0}`, `{"_id": 256, "n": 0}`, `{"_id": 299, "n": 0}`, `{"_id": 300, "n": 0}`, `{"_id": 301}`)
	ids := make([]int, 300)
	for i := range ids {
		ids[i] = i
	}
	testenv.Must(s, s.apply(portion(1, 0, 10),
		s.statement(wire.Delete, rows("", ids...)...), s.statement(wire.Put, rows("1", 0, 256)...), s.statement(wire.Update, rows("2", 300, 301)...)))
	s.expect("0 1; 256 1; 300 2; 301 2")
}

func declarationsAddUp(s *subject) {
	startCollection[counter](s)
	_, err := s.conn.Register(s.ctx, "undeclared")
	testenv.Is(s, err, fault.ErrInvalid, "NewTable")

	var deploys errgroup.Group
	for i := range 4 {
		deploys.Go(func() error {
			_, err := s.conn.Documents().Declare(s.ctx, "t", []schema.Column{
				*s.table.Columns[0], {Name: "N" + strings.Repeat("x", i), Kind: schema.Text}, {Name: "n", Kind: schema.Text},
			})
			return err
		})
	}
	testenv.Must(s, deploys.Wait())
	t, err := s.conn.Table(s.ctx, s.table.ID)
	testenv.Must(s, err)
	testenv.Equal(s, t, s.register("t"))
	testenv.Equal(s, t.Columns[:2], s.table.Columns)
	testenv.Equal(s, len(t.Columns), 6)
	for i, c := range t.Columns {
		testenv.Equal(s, t.Find(c.Name).ID, schema.ColumnID(i))
	}
}

func descriptionsKnowUniqueFields(s *subject) {
	s.createIndex("n", false)
	startCollection[member](s)
	testenv.Equal(s, s.table.HasUnique, false)
	s.createIndex("email.domain", true)
	t := s.register("t")
	testenv.Equal(s, []bool{t.HasUnique, t.Find("email").Unique, t.Find("n").Unique, t.Find("_id").Unique}, []bool{true, true, false, false})
}
