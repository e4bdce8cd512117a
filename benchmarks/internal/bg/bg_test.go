package bg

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

var small = Config{Reads: 90, Users: 20, Friends: 4, Pending: 2}

// A forgetful access is a cache that no write updates, for either profiles or lists.
type forgetful struct {
	access
	profiles map[userID]profile
	lists    map[byInvitee][]profile
}

func (f forgetful) profile(ctx context.Context, id userID) (p profile, err error) {
	p, cached := f.profiles[id]
	if !cached {
		if p, err = f.access.profile(ctx, id); f.profiles != nil {
			f.profiles[id] = p
		}
	}
	return p, err
}

func (f forgetful) list(ctx context.Context, id userID, s status) (list []profile, err error) {
	list, cached := f.lists[byInvitee{id, s}]
	if !cached {
		if list, err = f.access.list(ctx, id, s); f.lists != nil {
			f.lists[byInvitee{id, s}] = list
		}
	}
	return list, err
}

func TestPlantedStaleReadsAreCaught(t *testing.T) {
	servers := harness.Servers{DB: testenv.NewDB(t, dial.SQLite).Database, Redis: testenv.Options(t, testenv.Redis(t))}
	for _, policy := range []harness.Policy{harness.Direct, harness.CacheAside, "write-back"} {
		for finding, planted := range map[string]forgetful{
			"":        {},
			"counts":  {profiles: map[userID]profile{}},
			"of user": {lists: map[byInvitee][]profile{}},
		} {
			r, err := harness.Run(t.Context(), servers, policy, harness.Load{Threads: 1, Operations: 400, Seed: 1},
				func(ctx context.Context, s *harness.System) (harness.Trial, error) {
					ready, err := small.Workload(ctx, s)
					if err == nil {
						planted.access, ready.(*trial).access = ready.(*trial).access, &planted
					}
					return ready, err
				})
			testenv.Must(t, err)
			testenv.Equal(t, r.Errors, 0)
			testenv.Equal(t, *r.Stale > 0, finding != "")
			fails := finding != "" && policy != harness.CacheAside
			testenv.Equal(t, []bool{r.Problem != nil, !r.Verified}, []bool{fails, fails})
			if fails {
				testenv.Is(t, r.Problem, r.Problem, "reads were stale", finding)
			}
		}
	}
}

// In small, user 0 has been invited by its friends 1 and 2, has invited its friends 18 and 19,
// and has yet to answer 3 and 4.
func TestOnlyOverlappingWritesExplainARead(t *testing.T) {
	g := newGraph(small, true)
	counts := func(from *moment, friends, invitations int32) bool {
		return from.orLater(func(m *moment) bool {
			return m.explainsCounts(&profile{FriendCount: friends, PendingCount: invitations})
		})
	}
	friends := func(from *moment, limit int, got ...userID) bool {
		return from.orLater(func(m *moment) bool { return m.explainsList(confirmed, got, limit) })
	}
	now := g.now[0].Load
	accepted, thawed, rejected := write{accept, 0, 3}, write{thaw, 0, 1}, write{reject, 0, 4}

	before := now()
	g.step(accepted, (*moment).begun)
	g.step(thawed, (*moment).begun)
	during := now()
	g.end(accepted)
	g.end(thawed)
	g.step(rejected, (*moment).begun)
	g.end(rejected)
	after := now()

	for name, c := range map[string]struct{ got, want bool }{
		"neither write":                     {counts(during, 4, 2), true},
		"the first write alone":             {counts(during, 5, 1), true},
		"the second write alone":            {counts(during, 3, 2), true},
		"writes that began after the read":  {counts(before, 4, 0), true},
		"half of a write":                   {counts(during, 5, 2), false},
		"a later write without an earlier":  {counts(before, 5, 0), false},
		"the counts before the last write":  {counts(after, 4, 1), false},
		"the list with both":                {friends(during, 10, 1, 2, 3, 18, 19), true},
		"the list with neither":             {friends(during, 10, 2, 18, 19), true},
		"the start of the list":             {friends(after, 2, 2, 3), true},
		"a member that was removed":         {friends(after, 10, 1, 2, 3, 18, 19), false},
		"no member that was added":          {friends(after, 10, 2, 18, 19), false},
		"the right number of wrong members": {friends(after, 10, 1, 2, 18, 19), false},
		"a list that ends early":            {friends(after, 10, 2, 3, 18), false},
		"a list past its limit":             {friends(after, 2, 2, 3, 18), false},
		"a member twice":                    {friends(during, 10, 2, 3, 3, 18, 19), false},
		"a stranger":                        {friends(during, 10, 2, 18, 19, 7), false},
	} {
		if c.got != c.want {
			t.Errorf("a read that sees %s: explained is %v", name, c.got)
		}
	}
}

func TestOnlyValidWritesAreIssued(t *testing.T) {
	for _, directed := range []bool{true, false} {
		g, r := newGraph(small, directed), rand.New(rand.NewPCG(1, 2))
		keyOf := func(a, b userID) pair { return pair{min(a, b), max(a, b)} }
		rows := map[pair]friendship{}
		for i := range small.pairs() {
			f := small.pair(i)
			rows[keyOf(f.Invitee, f.Inviter)] = f
		}
		testenv.Equal(t, int64(len(rows)), small.pairs())

		var flying []write
		issued := map[action]int{}
		for i := range 5000 {
			if len(flying) == 8 {
				g.end(flying[0])
				flying = flying[1:]
			}
			w, ok := g.begin([]action{invite, reject, invite, accept, thaw}[i%5], r)
			if !ok {
				continue
			}
			key := keyOf(w.invitee, w.inviter)
			row, exists := rows[key]
			valid := exists && row == friendship{w.invitee, w.inviter, pending}
			switch delete(rows, key); w.action {
			case invite:
				valid, rows[key] = !exists && w.invitee != w.inviter, friendship{w.invitee, w.inviter, pending}
			case accept:
				rows[key] = friendship{w.invitee, w.inviter, confirmed}
			case thaw:
				valid = exists && row.Status == confirmed && (row.Invitee == w.invitee || !directed)
			}
			if !valid || slices.ContainsFunc(flying, func(f write) bool { return keyOf(f.invitee, f.inviter) == key }) {
				t.Fatalf("%+v was issued on the row %+v, with %+v in flight", w, row, flying)
			}
			flying = append(flying, w)
			issued[w.action]++
		}
		testenv.Equal(t, len(issued), 4)
	}
}

func TestEachMixHasItsShareOfReads(t *testing.T) {
	const draws = 200_000
	for percent, m := range mixes {
		r, writes := rand.New(rand.NewPCG(1, 2)), 0.0
		for range draws {
			if m.draw(r) >= invite {
				writes++
			}
		}
		if want := draws * (1 - percent/100); math.Abs(writes-want) > 4*math.Sqrt(want) {
			t.Errorf("the mix of %v%% reads made %v writes, want about %v", percent, writes, want)
		}
	}
}

func TestEveryBadFlagIsNamed(t *testing.T) {
	testenv.Must(t, small.Check())
	for flags, c := range map[string]Config{
		"--reads --friends --pending": {Reads: 50, Users: 100, Friends: 3, Pending: -1},
		"--users":                     {Reads: 99.9, Users: 9, Friends: 4, Pending: 2},
	} {
		err := c.Check()
		testenv.Equal(t, err != nil, true)
		testenv.Is(t, err, err, strings.Fields(flags)...)
	}
}
