package storetest

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func namespacesAreSeparate(s *subject) {
	s.startCounter()
	testenv.Must(s, s.apply(portion(3, 0, 1), s.statement(wire.Put, []string{"1", "1"})))
	testenv.Must(s, s.conn.SaveLayout(s.ctx, &schema.Layout{Revision: 1, Defined: 1}))
	if s.conn.Transactions() {
		testenv.Must(s, s.increment(advance(0, 4)))
	}
	for _, namespace := range []string{"TEST", "test ", "t'é\"st?"} {
		other, err := s.connect(namespace)
		testenv.Must(s, err)
		h, err := other.History(s.ctx, 0)
		testenv.Must(s, err)
		testenv.Equal(s, h.Fence, backend.Fence{})
		testenv.Equal(s, len(h.Partitions), 0)
		layout, err := other.Layout(s.ctx)
		testenv.Must(s, err)
		testenv.Equal(s, layout, &schema.Layout{})
		t, err := other.Table(s.ctx, s.table.ID)
		testenv.Must(s, err)
		testenv.Equal(s, t, nil)
	}
}

func clientsStartTogether(s *subject) {
	register := declare[counter]
	if s.mongo == nil {
		register = func(ctx context.Context, conn backend.Conn, name string) (*schema.Table, error) {
			return conn.Register(ctx, name)
		}
		s.db.Do("CREATE TABLE t0 (id INT PRIMARY KEY)", "CREATE TABLE t1 (id INT PRIMARY KEY)")
	}
	ids := make([]schema.TableID, 6)
	var clients errgroup.Group
	for i := range ids {
		clients.Go(func() error {
			conn, err := s.connect("test")
			if err != nil {
				return err
			}
			t, err := register(s.ctx, conn, "t"+strconv.Itoa(i%2))
			if err == nil {
				ids[i] = t.ID
			}
			return err
		})
	}
	testenv.Must(s, clients.Wait())
	testenv.Equal(s, ids, slices.Repeat([]schema.TableID{ids[0], 3 - ids[0]}, 3))
}

func printedDDLIsEnough(s *subject) {
	s.db.Do(strings.Split(strings.TrimSuffix(s.db.Store.DDL(), ";\n"), ";")...)
	s.db.Expect("SELECT COUNT(*) FROM cads_namespaces", "0")
	s.startCounter()
	testenv.Must(s, s.increment(advance(0, 1)))
}

func newerFormatIsRefused(s *subject) {
	s.join()
	if s.mongo == nil {
		s.db.Do("UPDATE cads_namespaces SET format_version = format_version + 1")
	} else {
		_, err := s.db.Mongo.Collection("cads_namespaces").UpdateMany(s.ctx, bson.M{}, bson.M{"$inc": bson.M{"format_version": 1}})
		testenv.Must(s, err)
	}
	_, err := s.connect("test")
	testenv.Is(s, err, fault.ErrInvalid, "upgrade")
}

func layoutsFollowEachOther(s *subject) {
	s.join()
	load := func() *schema.Layout {
		layout, err := s.conn.Layout(s.ctx)
		testenv.Must(s, err)
		return layout
	}
	testenv.Equal(s, load(), &schema.Layout{})
	first := &schema.Layout{
		Revision: 1, Defined: 2, Designs: map[schema.TableID]schema.Design{4: {PerRecord: true}},
		Lists:      []schema.List{{ID: "d1", Since: 1, Table: 4, Order: []schema.Order{{Column: 1, Desc: true}}}},
		Statements: []schema.Statement{{ID: "d2", Name: "$né.😀", Text: `UPDATE t SET a = '\?' -- ` + strings.Repeat("long ", 20_000)}},
	}
	testenv.Is(s, s.conn.SaveLayout(s.ctx, &schema.Layout{Revision: 2}), backend.ErrFenced)
	testenv.Must(s, s.conn.SaveLayout(s.ctx, first))
	testenv.Is(s, s.conn.SaveLayout(s.ctx, &schema.Layout{Revision: 1}), backend.ErrFenced)
	testenv.Equal(s, load(), first)

	const rounds = 5
	testenv.Equal(s, s.race(rounds, func(rival, round int) error {
		return s.conn.SaveLayout(s.ctx, &schema.Layout{Revision: int64(2 + round), Defined: rival})
	}), rounds)
	testenv.Equal(s, load().Revision, 1+rounds)
}

func columnsKeepTheirIDs(s *subject) {
	s.start("a INT, id INT PRIMARY KEY, b INT")
	s.db.Do("ALTER TABLE t DROP COLUMN a", "ALTER TABLE t ADD COLUMN c INT")
	t := s.register("t")
	testenv.Equal(s, []schema.ColumnID{t.Key[0], t.Find("id").ID, t.Find("b").ID, t.Find("c").ID}, []schema.ColumnID{1, 1, 2, 3})
	testenv.Equal(s, []bool{t.ID == s.table.ID, t.Find("a") == nil, t.Revision == 0}, []bool{true, true, true})

	s.db.Do("ALTER TABLE t DROP COLUMN b", "ALTER TABLE t ADD COLUMN b TEXT")
	s.register("t")
	s.register("t")
	registered, err := s.conn.Table(s.ctx, t.ID)
	testenv.Must(s, err)
	testenv.Equal(s, registered.Revision, 1)
	testenv.Equal(s, registered.Find("b").Kind, schema.Text)
}

func descriptionsKnowConstraints(s *subject) {
	s.start("id INT PRIMARY KEY, code INT NOT NULL UNIQUE, plain INT NOT NULL DEFAULT 0, twice INT GENERATED ALWAYS AS (plain * 2) STORED")
	s.db.Do("CREATE TABLE child (b INT, a INT, parent INT, PRIMARY KEY (a, b), FOREIGN KEY (parent) REFERENCES t (id) ON UPDATE CASCADE)")
	t, child := s.register("t"), s.register("child")
	testenv.Equal(s, child.Key, []schema.ColumnID{1, 0})
	testenv.Equal(s, child.Parents, []schema.Name{t.Name})
	for fact, holds := range map[string]bool{
		"t is referenced": t.Referenced, "child is not": !child.Referenced,
		"t has a unique index": t.HasUnique, "child has none": !child.HasUnique,
		"code is unique": t.Find("code").Unique, "plain is not": !t.Find("plain").Unique,
		"code is required": t.Find("code").Required, "plain has a default": !t.Find("plain").Required,
		"parent is foreign": child.Find("parent").Foreign, "parent is nullable": child.Find("parent").Nullable,
		"twice is computed": t.Find("twice").Unusable != "",
	} {
		if !holds {
			s.Errorf("the description misses that %s", fact)
		}
	}
}

func tablesThatChangeBehindTheCacheFail(s *subject) {
	s.startCounter()
	s.db.Do(
		"CREATE TABLE keyless (id INT)",
		"CREATE TABLE floating (id DOUBLE PRECISION PRIMARY KEY)",
		"CREATE VIEW seen AS SELECT * FROM t",
		"CREATE TABLE cascading (id INT PRIMARY KEY, p BIGINT, FOREIGN KEY (p) REFERENCES t (id) ON DELETE CASCADE)",
		"CREATE TABLE nulling (id INT PRIMARY KEY, p BIGINT, FOREIGN KEY (p) REFERENCES t (id) ON DELETE SET NULL)",
		"CREATE TABLE watched (id INT PRIMARY KEY)",
		"CREATE TRIGGER watcher BEFORE UPDATE ON watched FOR EACH ROW "+s.db.Pick(
			"SET NEW.id = NEW.id", "EXECUTE FUNCTION suppress_redundant_updates_trigger()", "BEGIN SELECT 1; END"))
	reasons := map[string]string{
		"keyless": "no primary key", "floating": "exact equality", "seen": "not an ordinary table", "cascading": "ON DELETE CASCADE",
		"nulling": "ON DELETE SET NULL", "watched": "watcher", "missing": "does not exist", "t; DROP TABLE t": "does not exist",
		"cads_applied_sessions": "own", "": "name",
	}
	if s.db.Kind == dial.MySQL {
		s.db.Do("CREATE TABLE old (id INT PRIMARY KEY) ENGINE=MyISAM", "CREATE TABLE prefixed (id VARCHAR(50), PRIMARY KEY (id(3)))",
			"CREATE TABLE turkish (id VARCHAR(50) COLLATE utf8mb4_turkish_ci PRIMARY KEY)")
		reasons["old"], reasons["prefixed"], reasons["turkish"] = "InnoDB", "prefix", "utf8mb4_bin"
	}
	for name, reason := range reasons {
		_, err := s.conn.Register(s.ctx, name)
		testenv.Is(s, err, fault.ErrInvalid, reason)
	}
}

func generatedKeysAreNewAndPastUsedOnes(s *subject) {
	s.start("id " + s.db.Pick("INT AUTO_INCREMENT PRIMARY KEY", "INT GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "INTEGER PRIMARY KEY AUTOINCREMENT") + ", n INT")
	s.db.Do("INSERT INTO t (n) VALUES (0)", "INSERT INTO t (n) VALUES (0)", "INSERT INTO t (n) VALUES (0)", "DELETE FROM t WHERE id = 3")
	blocks := make([][]string, 4)
	var takers errgroup.Group
	for i := range blocks {
		takers.Go(func() (err error) {
			blocks[i], err = s.conn.NewKeys(s.ctx, s.table, backend.MaxLoad)
			return err
		})
	}
	testenv.Must(s, takers.Wait())
	keys := slices.Compact(slices.Sorted(slices.Values(slices.Concat(append(blocks, []string{"1", "2", "3"})...))))
	testenv.Equal(s, len(keys), 3+4*backend.MaxLoad)
}
