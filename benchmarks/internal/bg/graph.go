package bg

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cadsdb/cads/benchmarks/internal/pick"
)

// A status is that of a friendship, and names one of a user's two lists.
type status int32

const (
	pending status = iota
	confirmed
)

func (s status) String() string { return [...]string{"invitations", "friends"}[s] }

// A friendship is a pair of users.
type friendship struct {
	Invitee userID `db:"invitee"`
	Inviter userID `db:"inviter"`
	Status  status `db:"status"`
}

// A write is one of the four write actions, on a pair.
type write struct {
	action           action
	invitee, inviter userID
}

// deltas says, by status, whether the pair joins (1) or leaves (-1) the invitee's lists.
func (w write) deltas() [2]int32 {
	return [...][2]int32{invite: {pending: 1}, reject: {pending: -1}, accept: {pending: -1, confirmed: 1}, thaw: {confirmed: -1}}[w.action]
}

// inviterDeltas is deltas for the inviter, who has no list of the invitations sent.
func (w write) inviterDeltas() [2]int32 { return [2]int32{confirmed: w.deltas()[confirmed]} }

// A link is a member of a user's list. Links sort as the list does: by id, except that where the
// store keeps who invited whom, the friends that the user invited come last.
type link uint32

const invited link = 1 << 31

func (l link) user() userID { return userID(l &^ invited) }

// A graph is the driver's model of the store. It hands out valid writes, one at a time for each
// pair, and keeps the moments against which reads are checked. A user can be in many writes at once.
type graph struct {
	// mark is invited if the store keeps who invited whom, and otherwise 0.
	mark    link
	zipf    pick.Zipf
	byRank  []userID
	writers sync.Mutex
	now     []atomic.Pointer[moment] // by user
}

func newGraph(c Config, directed bool) *graph {
	g := &graph{zipf: pick.NewSkewed(int64(c.Users), skew), now: make([]atomic.Pointer[moment], c.Users)}
	if directed {
		g.mark = invited
	}
	lists := make([][2][]link, c.Users)
	for i := range c.pairs() {
		g.file(lists, c.pair(i))
	}
	for id := range lists {
		slices.Sort(lists[id][pending])
		slices.Sort(lists[id][confirmed])
		g.now[id].Store(&moment{lists: lists[id]})
	}
	for _, id := range rand.New(rand.NewPCG(1, 2)).Perm(c.Users) { // so that the popular are not all neighbours
		g.byRank = append(g.byRank, userID(id))
	}
	return g
}

// file appends a friendship to the lists of its users.
func (g *graph) file(lists [][2][]link, f friendship) {
	lists[f.Invitee][f.Status] = append(lists[f.Invitee][f.Status], link(f.Inviter))
	if f.Status == confirmed {
		lists[f.Inviter][confirmed] = append(lists[f.Inviter][confirmed], link(f.Invitee)|g.mark)
	}
}

func (g *graph) pickUser(r *rand.Rand) userID { return g.byRank[g.zipf.Next(r)] }

// maxDraws is how many users are tried for a write before it is given up as impossible for now.
const maxDraws = 200

// begin finds a valid write of a kind, and notes that it is in flight.
func (g *graph) begin(a action, r *rand.Rand) (write, bool) {
	g.writers.Lock()
	defer g.writers.Unlock()
	for range maxDraws {
		if w, ok := g.propose(a, g.pickUser(r), r); ok {
			g.step(w, (*moment).begun)
			return w, true
		}
	}
	return write{}, false
}

// end notes that a write was acknowledged. One that failed may still take effect, so it stays
// in flight for good.
func (g *graph) end(w write) {
	g.writers.Lock()
	defer g.writers.Unlock()
	g.step(w, (*moment).acknowledged)
}

// propose picks the other user of a write, who for an invitation is the inviter.
func (g *graph) propose(a action, id userID, r *rand.Rand) (write, bool) {
	m := g.now[id].Load()
	if a == invite {
		other := r.Int32N(int32(len(g.now)))
		strangers := other != id && !m.has(confirmed, other) && !m.has(pending, other) && !g.now[other].Load().has(pending, id)
		return write{a, id, other}, strangers && !m.busyWith(other)
	}
	list := m.lists[pending]
	if a == thaw {
		list = m.lists[confirmed]
	}
	if len(list) == 0 {
		return write{}, false
	}
	other := list[r.IntN(len(list))]
	w := write{a, id, other.user()}
	if other&invited != 0 {
		w.invitee, w.inviter = w.inviter, w.invitee
	}
	return w, !m.busyWith(other.user())
}

// step moves both users of a write on to their next moments.
func (g *graph) step(w write, next func(*moment, change) *moment) {
	advance := func(id userID, c change) {
		old := g.now[id].Load()
		m := next(old, c)
		old.next.Store(m)
		g.now[id].Store(m)
	}
	advance(w.invitee, change{link(w.inviter), w.deltas()})
	advance(w.inviter, change{link(w.invitee) | g.mark, w.inviterDeltas()})
}
