package bgt

import (
	"cmp"
	"context"
	_ "embed"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

//go:embed round.lua
var roundLua string

var roundScript = cache.NewScript(roundLua)

// A cutter finds a batch. A session across shards has a part in the queue of each, so the cutter
// reads every queue that those lead to, and then cuts each back until no session is split.
//
// Two such sessions may be in either order in two queues. They take their places in rounds, which
// are in the same order everywhere, so the end of a round is always a place to cut.
type cutter struct {
	*Applier
	epoch wire.Epoch
	// open returns a queue's extent, and where to begin in it.
	open func(ctx context.Context, at shard.ID) (window, error)

	shards  shard.Set
	windows [shard.Max]*window
}

func (c *cutter) window(ctx context.Context, at shard.ID) (*window, error) {
	w, err := c.open(ctx, at)
	w.at, w.fence = at, w.after
	c.windows[at], c.shards = &w, c.shards|at.Set()
	return &w, err
}

// cut returns a batch that begins with a window, or nil if there is none yet.
func (c *cutter) cut(ctx context.Context, first *window, last wire.Seq) (*batch, error) {
	if err := c.extend(ctx, first, min(last, first.after+wire.Seq(c.config.BatchSize)), maxBatchBytes); err != nil {
		return nil, err
	}
	for scale := 1; ; scale *= 2 {
		if err := c.follow(ctx, scale); err != nil {
			return nil, err
		}
		limited := false
		for at := range c.shards.All() {
			limited = limited || c.windows[at].limited
		}
		if kept := c.closed(); slices.ContainsFunc(kept[:], func(n int) bool { return n > 0 }) {
			b := c.batch(kept)
			b.full = limited && b.last[first.at] < last
			return b, nil
		} else if !limited || c.shards.Len() == 1 {
			return nil, nil
		}
	}
}

// extend reads a window on to a session, and stops at a part that is not finished.
func (c *cutter) extend(ctx context.Context, w *window, through wire.Seq, bytes int) error {
	if through = min(through, w.tail); w.theirs > 0 || len(w.unfinished) > 0 || w.end() >= through {
		return nil
	}
	groups, err := c.queue(w.at).read(ctx, c.epoch, w.end(), through, bytes)
	if err != nil {
		return err
	} else if len(groups) == 0 {
		w.limited = false
		return c.queue(w.at).explainGap(ctx, c.epoch, w.end())
	}
	// A client that dies leaves many such parts. To find each by a cut of its own would take far longer.
	for i, g := range slices.Backward(groups) {
		if g.part.State == wire.Prepared {
			w.unfinished, groups = append(w.unfinished, g.token), groups[:i]
		}
	}
	w.groups = append(w.groups, groups...)
	w.limited = len(w.unfinished) == 0 && w.end() < w.tail
	return nil
}

// follow reads the queues that the windows' parts lead to, each with its share of some batches.
func (c *cutter) follow(ctx context.Context, scale int) error {
	for read := shard.Set(0); ; {
		wanted := c.shards
		for at := range c.shards.All() {
			for i := range c.windows[at].groups {
				if part := &c.windows[at].groups[i].part; part.State == wire.Committed {
					wanted |= part.Shards & c.epoch.Shards()
				}
			}
		}
		if wanted == read || wanted.Len() == 1 {
			return nil
		}
		for at := range (wanted &^ read).All() {
			w, err := c.windows[at], error(nil)
			if w == nil {
				w, err = c.window(ctx, at)
			}
			if err == nil {
				err = c.extend(ctx, w, w.after+wire.Seq(scale*(1+c.config.BatchSize/wanted.Len())), scale*maxBatchBytes/wanted.Len())
			}
			if err != nil {
				return err
			}
		}
		read = wanted
	}
}

// jointOf returns the session that a committed part belongs to, and whether the windows have all
// that is left of it.
func (c *cutter) jointOf(g *group) (j *wire.Joint, within bool) {
	j, within = &wire.Joint{Token: g.token}, true
	for _, place := range g.part.Places {
		w := c.windows[place.Shard]
		// In the epoch of its making, a part that is past the tail came after that was read.
		gone := w == nil || place.Seq <= w.after || place.Seq > w.tail && g.part.Epoch != c.epoch
		if !gone && place.Seq > w.end() {
			within = false
		} else if !gone {
			other := w.group(place.Seq)
			gone = other.last != place.Seq || other.token != g.token || other.part.State != wire.Committed || !slices.Equal(other.part.Places, g.part.Places)
		}
		if j.Lost = j.Lost || gone; !gone {
			j.Places = append(j.Places, place)
		}
	}
	return j, within
}

func (w *window) group(seq wire.Seq) *group {
	i, _ := slices.BinarySearchFunc(w.groups, seq, func(g group, seq wire.Seq) int { return cmp.Compare(g.last, seq) })
	return &w.groups[i]
}

// closed returns how many groups of each window can be taken without splitting a session.
func (c *cutter) closed() (kept [shard.Max]int) {
	var excluded []wire.Place
	for at := range c.shards.All() {
		w := c.windows[at]
		w.joints, kept[at] = map[wire.Seq]*wire.Joint{}, len(w.groups)
		for i := range w.groups {
			if g := &w.groups[i]; g.part.State == wire.Committed {
				j, within := c.jointOf(g)
				if own := (wire.Place{Shard: at, Seq: g.last}); !slices.Contains(j.Places, own) { // damage
					j = &wire.Joint{Token: g.token, Places: []wire.Place{own}, Lost: true}
				} else if !within {
					excluded = append(excluded, own)
				}
				w.joints[g.last] = j
			}
		}
	}
	for i := 0; i < len(excluded); i++ {
		place := excluded[i]
		for w, n := c.windows[place.Shard], &kept[place.Shard]; *n > 0 && w.groups[*n-1].last >= place.Seq; *n-- {
			if j := w.joints[w.groups[*n-1].last]; j != nil {
				excluded = append(excluded, j.Places...)
			}
		}
	}
	return kept
}

func (c *cutter) batch(kept [shard.Max]int) *batch {
	b := &batch{epoch: c.epoch, windows: c.windows[:], done: make(chan struct{})}
	for at := range c.shards.All() {
		if w := c.windows[at]; w.theirs == 0 {
			w.groups = w.groups[:kept[at]]
			b.shards, b.last[at] = b.shards|at.Set(), w.end()
		}
	}
	return b
}

// loosen works toward a batch where there is none: it ends the sessions that have been left
// unfinished, and the rounds.
func (c *cutter) loosen(ctx context.Context) error {
	err := c.shards.Each(func(at shard.ID) (err error) {
		w := c.windows[at]
		for _, token := range slices.Backward(w.unfinished) {
			if err := c.Resolve(ctx, c.epoch, at, token); err != nil {
				return err
			}
		}
		if len(w.groups) > 0 {
			_, err = c.Redis.Of(at).Run(ctx, roundScript, c.epoch, nil)
		}
		return err
	})
	return cmp.Or(err, backoff.Sleep(ctx, time.Millisecond))
}
