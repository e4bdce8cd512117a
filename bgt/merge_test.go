package bgt

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The tables have every kind of tie that order matters for. links is not written
// through the cache; it makes a parent's delete reach leaves by a cascade.
var (
	tableDDL = []string{
		"CREATE TABLE plain (id INT PRIMARY KEY, n BIGINT DEFAULT 7, m BIGINT DEFAULT 8)",
		"CREATE TABLE parents (id INT PRIMARY KEY, n BIGINT DEFAULT 7, code INT UNIQUE)",
		"CREATE TABLE children (id INT PRIMARY KEY, n BIGINT DEFAULT 7, parent INT, FOREIGN KEY (parent) REFERENCES parents (id))",
		"CREATE TABLE coded (id INT PRIMARY KEY, n BIGINT DEFAULT 7, code INT, FOREIGN KEY (code) REFERENCES parents (code))",
		"CREATE TABLE tree (id INT PRIMARY KEY, n BIGINT DEFAULT 7, up INT, FOREIGN KEY (up) REFERENCES tree (id))",
		"CREATE TABLE links (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES parents (id) ON DELETE CASCADE)",
		"CREATE TABLE leaves (id INT PRIMARY KEY, n BIGINT DEFAULT 7, link INT, FOREIGN KEY (link) REFERENCES links (id))",
		"CREATE TABLE log (parent INT, FOREIGN KEY (parent) REFERENCES parents (id) ON DELETE CASCADE)",
	}
	// Each takes one number. The first only appends; the others insert where tables' writes matter, or read.
	namedStatements = []schema.Statement{
		{ID: "log", Text: "INSERT INTO log VALUES (?)", Into: "log"},
		{ID: "adopt", Text: "INSERT INTO parents (id) VALUES (?)", Into: "parents"},
		{ID: "link", Text: "INSERT INTO links VALUES (?, NULL)", Into: "links"},
		{ID: "negate", Text: "UPDATE parents SET n = -n WHERE id >= ?"},
	}
	tableNames = []string{"plain", "parents", "children", "coded", "tree", "leaves"}
)

// A replica is one copy of those tables.
type replica struct {
	db     *testenv.DB
	store  backend.Conn
	tables *catalog.Catalog
	byName map[string]*schema.Table
	seq    wire.Seq
}

func newReplica(t testing.TB, kind dial.Kind) *replica {
	r := &replica{db: testenv.NewDB(t, kind), byName: map[string]*schema.Table{}}
	r.db.Do(tableDDL...)
	var err error
	r.store, err = r.db.Store.Connect(t.Context(), backend.Options{Namespace: "test", Timeout: time.Minute, Stall: time.Minute})
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, r.store.Close()) })
	r.tables = catalog.New(r.store)
	layout := &schema.Layout{Revision: 1}
	for _, s := range namedStatements {
		s.Text, s.Arguments = r.db.Bind(s.Text), new(1)
		layout.Statements = append(layout.Statements, s)
	}
	testenv.Must(t, r.store.SaveLayout(t.Context(), layout))
	for _, name := range tableNames {
		r.byName[name], err = r.store.Register(t.Context(), name)
		testenv.Must(t, err)
	}
	return r
}

func (r *replica) reset() {
	r.db.Do("DELETE FROM leaves", "DELETE FROM coded", "DELETE FROM children", "DELETE FROM parents", "DELETE FROM plain", "DELETE FROM links",
		"UPDATE tree SET up = NULL", "DELETE FROM tree",
		"INSERT INTO parents VALUES (0, 0, 0), (1, 0, 1)", "INSERT INTO links VALUES (0, 0), (1, 1)",
		"INSERT INTO leaves VALUES (0, 0, 0)", "INSERT INTO children VALUES (0, 0, 1)", "INSERT INTO plain VALUES (0, 0, 0)",
		"INSERT INTO tree VALUES (0, 0, NULL)")
}

type planner func(context.Context, *catalog.Catalog, []wire.Session) ([]backend.Statement, error)

func (r *replica) apply(ctx context.Context, plan planner, sessions []wire.Session) error {
	statements, err := plan(ctx, r.tables, sessions)
	if err == nil {
		err = r.store.Apply(ctx, backend.Advance{From: backend.Fence{Seq: r.seq}, To: r.seq + 1}, statements)
	}
	if err == nil {
		r.seq++
	}
	return err
}

func (r *replica) dump() string {
	var text strings.Builder
	for _, name := range append([]string{"links", "log"}, tableNames...) {
		fmt.Fprintf(&text, "\n%s: %s", name, r.db.Dump("SELECT * FROM "+name+" ORDER BY 1"))
	}
	return text.String()
}

// change builds a change from text such as "put parents 1 n=5 code=NULL", "update plain 0 n+=2" or "run log 1".
func (r *replica) change(text string) wire.Change {
	words := strings.Fields(text)
	if words[0] == "run" {
		return wire.Change{Op: wire.Exec, Row: schema.RowID(words[1] + ":"), Fields: wire.EncodeFields([]wire.Field{{Value: schema.Value{Text: "i" + words[2]}}})}
	}
	table := r.byName[words[1]]
	c := wire.Change{Op: wire.Op(words[0][0]), Row: schema.RowID(fmt.Sprintf("%d:%s", table.ID, words[2]))}
	if c.Op == wire.Insert || c.Op == wire.Put {
		words = append(words, "id="+words[2])
	}
	var fields []wire.Field
	for _, word := range words[3:] {
		name, value, _ := strings.Cut(word, "=")
		name, inc := strings.CutSuffix(name, "+")
		f := wire.Field{Column: table.Find(name).ID, Inc: inc, Value: schema.Value{Text: value}}
		if value == "NULL" {
			f.Value = schema.Null
		}
		fields = append(fields, f)
	}
	c.Fields = wire.EncodeFields(fields)
	return c
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (r *replica) randomChange(random *rand.Rand, ops, names []string) string {
	op, name := oneOf(random, ops...), oneOf(random, names...)
	switch op {
	case "log":
		op, name = "run", op
	case "run":
		name = string(oneOf(random, namedStatements...).ID)
	}
	text := fmt.Sprintf("%s %s %d", op, name, random.IntN(4))
	if op == "delete" || op == "run" {
		return text
	}
	// The large increments add up to more than a parameter holds.
	number := oneOf(random, "1", "-2", "3", "9000000000000000000", "-9000000000000000000")
	if r.db.Kind == dial.SQLite { // which would overflow into floats, where the others refuse
		number = number[:min(len(number), 9)]
	}
	if assignment := oneOf(random, "", " n=", " n=", " n+="); assignment == " n=" || assignment != "" && op == "update" {
		text += assignment + number
	}
	if value := oneOf(random, "", "NULL", "0", "1", "2", "3"); value != "" {
		text += " " + r.byName[name].Columns[2].Name + "=" + value
	}
	return text
}

// The reference takes each session unmerged, and so decides which are valid. The other
// replica gets those as one merged batch, with no second try.
func TestMergedBatchLeavesTheStoreAsUnmergedSessionsWould(t *testing.T) {
	for _, kind := range testenv.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			reference, merged := newReplica(t, kind), newReplica(t, kind)
			rapid.Check(t, func(rt *rapid.T) {
				reference.reset()
				merged.reset()
				// Even choices meet more ties than rapid's, which lean toward the first.
				random := rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "seed"), rapid.Uint64().Draw(rt, "stream")))
				names := []string{"parents", oneOf(random, tableNames...), oneOf(random, tableNames...)}[:1+random.IntN(3)]
				ops := strings.Fields(oneOf(random, "insert put put update update delete", "insert insert put delete", "insert") + oneOf(random, "", "", " log", " run"))
				var valid []wire.Session
				for range 40 {
					var session wire.Session
					var texts []string
					for range oneOf(random, 1, 1, 1, 2, 3) {
						texts = append(texts, reference.randomChange(random, ops, names))
						session.Changes = append(session.Changes, reference.change(texts[len(texts)-1]))
					}
					if err := reference.apply(t.Context(), unmerged, []wire.Session{session}); errors.Is(err, backend.ErrRefused) {
						continue
					} else if err != nil {
						rt.Fatal(err)
					}
					rt.Log(texts)
					valid = append(valid, session)
				}
				testenv.Must(rt, merged.apply(t.Context(), merge, valid))
				testenv.Equal(rt, merged.dump(), reference.dump())
			})
		})
	}
}

func TestAUniqueValueIsHandedOnInOrder(t *testing.T) {
	r := newReplica(t, dial.SQLite)
	r.reset()
	testenv.Must(t, r.apply(t.Context(), merge, []wire.Session{{Changes: []wire.Change{r.change("put parents 1 code=5"), r.change("put parents 0 code=1")}}}))
	r.db.Expect("SELECT id, code FROM parents ORDER BY id", "0 1; 1 5")
}

func TestMergeMakesFewStatements(t *testing.T) {
	r := newReplica(t, dial.SQLite)
	for changes, want := range map[string]string{
		"update plain 0 n+=1, update plain 1 n+=5, update plain 0 n+=2":                                "u plain 2",
		"put plain 0 n=1 m=1, put plain 0 n=2 m=2, update plain 0 n+=1":                                "p plain 1",
		"update parents 0 n+=1, run log 0, update parents 0 n+=1, run log 1":                           "u parents 1, log 2",
		"update plain 0 n+=1, run negate 0, run negate 1, update plain 0 n+=1":                         "u plain 1, negate 2, u plain 1",
		"put plain 0 n=1, put plain 0 n=2, delete plain 0":                                             "d plain 1",
		"delete plain 0, insert plain 0, delete plain 0, insert plain 0":                               "d plain 1, i plain 1",
		"insert parents 5, insert children 5 parent=5, insert parents 6, insert children 6 parent=6":   "i parents 2, i children 2",
		"insert children 4 parent=0, insert parents 5, insert children 5 parent=5":                     "i children 1, i parents 1, i children 1",
		"put parents 0 code=5, put parents 1 code=0, put parents 0 code=1":                             "p parents 2, p parents 1",
		"delete children 0, delete children 1, delete parents 1, insert parents 1, delete children 2":  "d children 3, d parents 1, i parents 1",
		"update parents 0 n+=1, delete children 0, update parents 0 n+=1, update parents 1 n+=1":       "u parents 2, d children 1",
		"insert tree 1 up=0, insert tree 2 up=1, update tree 1 n=3, update tree 0 n=3, put tree 2 n=1": "i tree 1, u tree 1, i tree 1, u tree 1, p tree 1",
	} {
		var sessions []wire.Session
		for text := range strings.SplitSeq(changes, ", ") {
			sessions = append(sessions, wire.Session{Changes: []wire.Change{r.change(text)}})
		}
		statements, err := merge(t.Context(), r.tables, sessions)
		testenv.Must(t, err)
		var got []string
		for _, s := range statements {
			if s.Op == wire.Exec {
				got = append(got, fmt.Sprintf("%s %d", s.Named.ID, len(s.Rows)))
			} else {
				got = append(got, fmt.Sprintf("%c %s %d", s.Op, s.Table.Name.Table, len(s.Rows)))
			}
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%s\n got %q\nwant %q", changes, got, want)
		}
	}
}
