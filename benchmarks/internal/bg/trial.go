package bg

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// An access is how one policy does the actions.
type access interface {
	profile(ctx context.Context, id userID) (profile, error)
	// list returns the first profiles of a user's friends or inviters, in the order of their links.
	list(ctx context.Context, id userID, s status) ([]profile, error)
	write(ctx context.Context, w write) error
	// warm caches all that the actions on some users read.
	warm(ctx context.Context, ids []userID) error
}

// A layout is how one kind of store holds the graph.
type layout interface {
	load(ctx context.Context, c Config) error
	direct(ctx context.Context) (access, error)
	throughCADS(ctx context.Context) (access, error)
	// dump reads each user straight from the store, with whole lists in the order of their links.
	dump(ctx context.Context, each func(p *profile, lists [2][]userID) error) error
}

type trial struct {
	mix    mix
	graph  *graph
	layout layout
	access access

	mu         sync.Mutex
	stale      int64
	firstStale error
}

// Workload is the harness.Workload.
func (c *Config) Workload(ctx context.Context, s *harness.System) (_ harness.Trial, err error) {
	t := &trial{mix: mixes[c.Reads], graph: newGraph(*c, s.Collection == nil)}
	if s.Collection != nil {
		t.layout = documents{s, t.graph}
	} else {
		t.layout = &tables{s, t.graph, s.ExtraTable("f")}
	}
	if err := t.layout.load(ctx, *c); err != nil {
		return nil, err
	}
	if s.Client != nil {
		t.access, err = t.layout.throughCADS(ctx)
	} else if t.access, err = t.layout.direct(ctx); s.Aside != nil {
		t.access = asideAccess{t.access, s.Aside}
	}
	if err != nil {
		return nil, err
	}
	return t, harness.Warm(ctx, int64(c.Users), 50, func(ctx context.Context, from, to int64) error {
		var ids []userID
		for id := from; id < to; id++ {
			ids = append(ids, userID(id))
		}
		return t.access.warm(ctx, ids)
	})
}

func (t *trial) Thread(r *rand.Rand) func(context.Context) error {
	return func(ctx context.Context) error {
		for {
			switch a := t.mix.draw(r); a {
			case viewProfile:
				return t.view(ctx, t.graph.pickUser(r))
			case listFriends:
				return t.list(ctx, t.graph.pickUser(r), confirmed)
			case listPending:
				return t.list(ctx, t.graph.pickUser(r), pending)
			default:
				if w, ok := t.graph.begin(a, r); ok { // if not, another action takes its place
					return t.write(ctx, w)
				}
			}
		}
	}
}

func (t *trial) write(ctx context.Context, w write) error {
	err := t.access.write(ctx, w)
	if err == nil {
		t.graph.end(w)
	}
	return err
}

func (t *trial) view(ctx context.Context, id userID) error {
	start := t.graph.now[id].Load()
	p, err := t.access.profile(ctx, id)
	switch {
	case err != nil:
		return err
	case p.ID != id || !p.intact():
		return fmt.Errorf("user %d was read with the wrong details", id)
	case !start.orLater(func(m *moment) bool { return m.explainsCounts(&p) }):
		t.noteStale(func() error { return wrongCounts(&p, start) })
	}
	return nil
}

func (t *trial) list(ctx context.Context, id userID, s status) error {
	start := t.graph.now[id].Load()
	profiles, err := t.access.list(ctx, id, s)
	if err != nil {
		return err
	}
	members := make([]userID, len(profiles))
	for i := range profiles {
		if members[i] = profiles[i].ID; !profiles[i].intact() {
			return fmt.Errorf("user %d was listed with the wrong details", members[i])
		}
	}
	if !start.orLater(func(m *moment) bool { return m.explainsList(s, members, listLength) }) {
		t.noteStale(func() error { return wrongList(id, s, members, start, listLength) })
	}
	return nil
}

// noteStale describes only the first stale read, so that counting costs cache-aside little.
func (t *trial) noteStale(describe func() error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stale++; t.stale == 1 {
		t.firstStale = describe()
	}
}

func (t *trial) Stale() (reads int64, first error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	reads, first, t.stale, t.firstStale = t.stale, t.firstStale, 0, nil
	return reads, first
}

func (t *trial) Verify(ctx context.Context) error {
	seen := 0
	err := t.layout.dump(ctx, func(p *profile, lists [2][]userID) error {
		if seen++; p.ID < 0 || int(p.ID) >= len(t.graph.now) || !p.intact() {
			return fmt.Errorf("it has a user %d that was never written so", p.ID)
		}
		m := t.graph.now[p.ID].Load()
		for s, members := range lists {
			if !m.explainsList(status(s), members, math.MaxInt) {
				return wrongList(p.ID, status(s), members, m, math.MaxInt)
			}
		}
		if !m.explainsCounts(p) {
			return wrongCounts(p, m)
		}
		return nil
	})
	if err == nil && seen != len(t.graph.now) {
		err = fmt.Errorf("it has %d users, not %d", seen, len(t.graph.now))
	}
	return err
}

func wrongCounts(p *profile, m *moment) error {
	return fmt.Errorf("user %d counts %d friends and %d invitations, and the acknowledged writes make that %d and %d",
		p.ID, p.FriendCount, p.PendingCount, len(m.lists[confirmed]), len(m.lists[pending]))
}

func wrongList(id userID, s status, got []userID, m *moment, limit int) error {
	return fmt.Errorf("the %s of user %d are %v, and the acknowledged writes make them %v", s, id, got, usersOf(m.lists[s][:min(limit, len(m.lists[s]))]))
}

func usersOf(links []link) []userID {
	ids := make([]userID, len(links))
	for i, l := range links {
		ids[i] = l.user()
	}
	return ids
}

// readUsers does each read action once on each user.
func readUsers(ctx context.Context, a access, ids []userID) (err error) {
	for i := 0; i < len(ids) && err == nil; i++ {
		_, err = a.profile(ctx, ids[i])
		for s := pending; s <= confirmed && err == nil; s++ {
			_, err = a.list(ctx, ids[i], s)
		}
	}
	return err
}
