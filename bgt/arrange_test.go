package bgt

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

const modelShards = 4

const modelEpoch wire.Epoch = shard.Max + modelShards - 1

// A modelSession has queued and finished its parts at some steps of a simulation.
type modelSession struct {
	shards, queued, finished shard.Set
	seqs                     [modelShards]wire.Seq
	// By shard, the steps at which its part was queued and finished.
	queuedAt, finishedAt [modelShards]int
}

// simulate interleaves the steps of sessions at random, and returns the queues.
func simulate(r *rand.Rand, count int) (sessions []*modelSession, c *cutter) {
	c = &cutter{epoch: modelEpoch, shards: shard.First(modelShards)}
	for at := range c.shards.All() {
		c.windows[at] = &window{at: at}
	}
	var running []int
	for step := 1; len(sessions) < count || len(running) > 0; step++ {
		if len(sessions) < count && len(running) < 5 {
			running = append(running, len(sessions))
			sessions = append(sessions, &modelSession{shards: shard.Set(1 + r.IntN(1<<modelShards-1))})
		}
		i := r.IntN(len(running))
		id, s := running[i], sessions[running[i]]
		pick := func(of shard.Set) shard.ID { return slices.Collect(of.All())[r.IntN(of.Len())] }
		if s.queued != s.shards {
			w := c.windows[pick(s.shards&^s.queued)]
			record := wire.AppendSession(nil, slices.Values([]wire.Change{{Op: wire.Delete, Row: schema.RowID(strconv.Itoa(id))}}))
			w.groups, w.tail = append(w.groups, group{after: w.tail, last: w.tail + 1, records: string(record)}), w.tail+1
			s.queued, s.seqs[w.at], s.queuedAt[w.at], s.finishedAt[w.at] = s.queued|w.at.Set(), w.tail, step, step
		} else {
			w := c.windows[pick(s.shards&^s.finished)]
			g := w.group(s.seqs[w.at])
			g.token, g.part = strconv.Itoa(id), wire.Part{State: wire.Committed, Epoch: modelEpoch, Shards: s.shards, Finished: w.tail}
			for at := range s.shards.All() {
				g.part.Places = append(g.part.Places, wire.Place{Shard: at, Seq: s.seqs[at]})
			}
			s.finished, s.finishedAt[w.at] = s.finished|w.at.Set(), step
		}
		if s.finished == s.shards || s.shards.Len() == 1 {
			running = slices.Delete(running, i, i+1)
		}
	}
	return sessions, c
}

// checkOrder returns what is wrong with a batch's order, if anything.
func checkOrder(sessions []*modelSession, ordered []wire.Session, last [shard.Max]wire.Seq) error {
	var taken, highest [modelShards]wire.Seq
	var earlier []*modelSession
	for _, got := range ordered {
		id, _ := strconv.Atoi(string(got.Changes[0].Row))
		s := sessions[id]
		if len(got.Changes) != s.shards.Len() || isLost(got) {
			return fmt.Errorf("session %d is not whole", id)
		}
		for at := range s.shards.All() {
			taken[at], highest[at] = taken[at]+1, max(highest[at], s.seqs[at])
			if slices.ContainsFunc(earlier, func(other *modelSession) bool { return other.queuedAt[at] > s.finishedAt[at] }) {
				return fmt.Errorf("session %d comes after one that may have built on it", id)
			}
		}
		if !got.Knotted && taken != highest {
			return fmt.Errorf("the fences cannot stop after session %d", id)
		}
		earlier = append(earlier, s)
	}
	if !slices.Equal(taken[:], last[:modelShards]) {
		return fmt.Errorf("it has %v sessions of %v", taken, last[:modelShards])
	}
	return nil
}

func TestABatchHasWholeSessionsInAnOrderThatTheirLeasesAllow(t *testing.T) {
	knots, caught := 0, 0
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		sessions, c := simulate(r, 40)
		if w := c.windows[r.IntN(modelShards)]; seed%2 == 0 {
			w.groups = w.groups[:r.IntN(len(w.groups)+1)]
		}
		b := c.batch(c.closed())
		ordered := b.arrange()
		if err := checkOrder(sessions, ordered, b.last); err != nil || seed%2 == 1 && len(ordered) != len(sessions) {
			t.Fatalf("seed %d: %d sessions; %v", seed, len(ordered), err)
		}
		if slices.ContainsFunc(ordered, func(s wire.Session) bool { return s.Knotted }) {
			knots++
		}
		if slices.Reverse(ordered); checkOrder(sessions, ordered, b.last) != nil {
			caught++
		}
	}
	if knots < 50 || caught < 200 {
		t.Errorf("%d batches had a knot, and the check caught %d that were reversed", knots, caught)
	}
}

func FuzzParts(f *testing.F) {
	f.Add(uint64(1), uint8(3), "c 2 0000000043 0 3 9 2 1")
	f.Add(uint64(2), uint8(0), "c 1 0000000043 0 8000000000000001 0 1 99999999999")
	f.Add(uint64(3), uint8(7), "a 1 1 0 3")
	f.Add(uint64(4), uint8(9), "")
	f.Fuzz(func(t *testing.T, seed uint64, place uint8, state string) {
		testenv.Bounded(t, len(state), func() {
			_, c := simulate(rand.New(rand.NewPCG(seed, 0)), 12)
			if w := c.windows[place%modelShards]; len(w.groups) > 0 {
				g := &w.groups[int(place/modelShards)%len(w.groups)]
				g.token, g.order, g.part = cmp.Or(g.token, "t"), state, wire.DecodePart(state)
			}
			b := c.batch(c.closed())
			var steps, want wire.Seq
			for _, s := range b.arrange() {
				for range places(&s) {
					steps++
				}
			}
			for _, last := range b.last {
				want += last
			}
			testenv.Equal(t, steps, want)
		})
	})
}
