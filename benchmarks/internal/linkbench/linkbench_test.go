package linkbench

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// small has so few nodes that threads meet on a link.
var small = Config{Nodes: 12}

func serversOf(t *testing.T, db *testenv.DB) harness.Servers {
	return harness.Servers{DB: db.Reopen(8, nil).Database, Redis: testenv.Options(t, testenv.Redis(t))}
}

// run runs the small workload, after alter has changed its trial.
func run(t *testing.T, servers harness.Servers, policy harness.Policy, load harness.Load, alter func(*trial) harness.Trial) harness.Result {
	t.Helper()
	r, err := harness.Run(t.Context(), servers, policy, load, func(ctx context.Context, s *harness.System) (harness.Trial, error) {
		ready, err := small.Workload(ctx, s)
		if err != nil || alter == nil {
			return ready, err
		}
		return alter(ready.(*trial)), nil
	})
	testenv.Must(t, err)
	return r
}

func TestEveryPolicyVerifies(t *testing.T) {
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) {
		servers := serversOf(t, db)
		verifies := func(policy harness.Policy, load harness.Load) {
			load.Threads, load.Operations = 4, 200
			if r := run(t, servers, policy, load, nil); !r.Verified || r.Problem != nil || r.Ops != load.Operations {
				t.Errorf("%s, %+v: %d operations: %v", policy, load, r.Ops, r.Problem)
			}
		}
		verifies(harness.Direct, harness.Load{})
		verifies("write-back", harness.Load{Shards: 2})
		switch db.Kind { // the rest differ little among the stores
		case dial.MySQL:
			verifies("write-back", harness.Load{Design: harness.PerRecord})
		case dial.PostgreSQL:
			verifies("write-through", harness.Load{})
		default:
			verifies("write-around", harness.Load{})
			verifies(harness.CacheAside, harness.Load{})
		}
	})
}

// A spoiled trial has its tables changed just before it is checked.
type spoiled struct {
	*trial
	t         *testing.T
	statement string
}

func (s spoiled) Verify(ctx context.Context) error {
	testenv.Must(s.t, s.trial.Verify(ctx))
	names := strings.NewReplacer("NODES", s.tables.nodes, "LINKS", s.tables.links, "COUNTS", s.tables.counts)
	testenv.Must(s.t, s.tables.exec(ctx, names.Replace(s.statement)))
	return s.trial.Verify(ctx)
}

// A careless access acknowledges one kind of write without doing it, or reads lists wrongly.
type careless struct {
	access
	about string
}

func (c careless) addNode(ctx context.Context, n node) (int64, error) {
	if c.about == "add" {
		return 1, nil
	}
	return c.access.addNode(ctx, n)
}

func (c careless) updateNode(ctx context.Context, n node) error {
	return c.unless("update", func() error { return c.access.updateNode(ctx, n) })
}

func (c careless) deleteNode(ctx context.Context, id int64) error {
	return c.unless("delete", func() error { return c.access.deleteNode(ctx, id) })
}

func (c careless) putLink(ctx context.Context, l link, likelyVisible bool) error {
	return c.unless("put", func() error { return c.access.putLink(ctx, l, likelyVisible) })
}

func (c careless) hideLink(ctx context.Context, k linkKey, at stamp) error {
	return c.unless("hide", func() error { return c.access.hideLink(ctx, k, at) })
}

func (c careless) unless(about string, write func() error) error {
	if c.about == about {
		return nil
	}
	return write()
}

func (c careless) getList(ctx context.Context, k listKey) (list, error) {
	l, err := c.access.getList(ctx, k)
	switch c.about {
	case "order":
		slices.Reverse(l)
	case "length":
		l = l[:len(l)/2]
	}
	return l, err
}

func TestPlantedFaultsFailTheCheck(t *testing.T) {
	servers := serversOf(t, testenv.NewDB(t, dial.SQLite))
	servers.DB.SetMaxOpenConns(1)
	_, err := servers.DB.ExecContext(t.Context(), "PRAGMA synchronous = OFF")
	testenv.Must(t, err)
	finds := func(fault, finding string, alter func(*trial) harness.Trial) {
		r := run(t, servers, harness.Direct, harness.Load{Threads: 1, Operations: 150, Seed: 1}, alter)
		if r.Problem == nil || !strings.Contains(r.Problem.Error(), finding) || r.Verified && r.Errors == 0 {
			t.Errorf("%s: %v", fault, r.Problem)
		}
	}
	for statement, finding := range map[string]string{
		"UPDATE COUNTS SET count = count + 1 WHERE id1 = 3": "the count of",
		"DELETE FROM COUNTS WHERE id1 = 3":                  "of the counts",
		"DELETE FROM LINKS WHERE visibility = 0":            "of the links",
		"UPDATE LINKS SET data = data || 'x' WHERE id1 = 3": "link {ID1:3",
		"UPDATE NODES SET data = data || 'x'":               "is not as",
		"DELETE FROM NODES WHERE id > 6":                    "of the nodes",
	} {
		finds(statement, finding, func(ready *trial) harness.Trial { return spoiled{ready, t, statement} })
	}
	for about, finding := range map[string]string{
		"add": "was taken", "update": "wrong: node", "delete": "was deleted", "put": "wrong: link", "hide": "wrong: link",
		"order": "out of order", "length": "reads as",
	} {
		finds(about, finding, func(ready *trial) harness.Trial {
			ready.access = careless{ready.access, about}
			return ready
		})
	}
}

func TestOnlyAnOverlappingWriteMayOutlastAnother(t *testing.T) {
	l, k := newLedger(), linkKey{1, 0, 1}
	first := l.begin()
	l.ackLink(k, first, false)
	second, hide := l.begin(), l.begin()
	l.ackLink(k, hide, true)
	l.ackLink(k, second, false)
	h := l.links[k]
	testenv.Equal(t, []bool{h.mayHold(first), h.mayHold(second), h.mayHold(hide), h.mayBeRemoved()}, []bool{false, true, false, true})

	third := l.begin()
	l.ackLink(k, third, false)
	h = l.links[k]
	testenv.Equal(t, []bool{h.mayHold(second), h.mayHold(third), h.mayBeRemoved()}, []bool{false, true, false})
}

func TestALinkPastTheLimitTakesAHiddenOnesPlace(t *testing.T) {
	at := func(i int64) *link { return new(newLink(linkKey{1, 0, i}, i)) }
	var l list
	for i := int64(listLimit + 1); i > 0; i-- {
		l = l.adjusted(nil, at(i))
	}
	testenv.Equal(t, l.limited()[listLimit-1], at(2).item())
	testenv.Equal(t, l.adjusted(at(7), nil).limited()[listLimit-1], at(1).item())
}

func TestAListCutShortIsRefused(t *testing.T) {
	whole := list{{3, 900, 1, "abc"}, {2, 800, 0, ""}}
	encoded, err := whole.MarshalBinary()
	testenv.Must(t, err)
	var l list
	testenv.Must(t, l.UnmarshalBinary(encoded))
	testenv.Equal(t, l, whole)
	for size := range encoded {
		testenv.Is(t, l.UnmarshalBinary(encoded[:size]), errDamaged)
	}
}

func TestOperationsAreDrawnInTheirShares(t *testing.T) {
	const draws = 100_000
	r, drawn, total := rand.New(rand.NewPCG(1, 2)), map[int]float64{}, 0
	for range draws {
		drawn[drawKind(r)]++
	}
	for kind, o := range operations {
		total += o.perMille
		if want := float64(o.perMille * draws / 1000); math.Abs(drawn[kind]-want) > 4*math.Sqrt(want) {
			t.Errorf("%s: %v draws, not about %v", o.name, drawn[kind], want)
		}
	}
	testenv.Equal(t, total, 1000)
}

func TestMongoDBIsRefused(t *testing.T) {
	_, err := small.Workload(t.Context(), &harness.System{DB: &dial.Database{Kind: dial.MongoDB}})
	testenv.Equal(t, err != nil && strings.Contains(err.Error(), "PostgreSQL or SQLite"), true)
}
