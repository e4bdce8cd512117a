package bgt

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A batch is sessions that one thread has undertaken to apply: the next ones of each of some
// queues, such that a session across shards is in it whole or not at all.
type batch struct {
	epoch   wire.Epoch
	shards  shard.Set
	windows []*window // by shard
	last    [shard.Max]wire.Seq
	full    bool     // a limit ended it, not the end of the queue
	before  []*batch // those that have to commit first

	taint *taint // set in a repair
	won   bool   // a transaction of its own has moved a fence

	done   chan struct{}
	failed bool // set before done is closed
}

// A window is the next groups of one queue.
type window struct {
	extent
	at     shard.ID
	after  wire.Seq // it begins after this session, which may be inside its first group
	groups []group
	// limited says that a limit ended it. If a part did, unfinished has the tokens of that one and of
	// the like that were read after it, last first.
	limited    bool
	unfinished []string

	joints   map[wire.Seq]*wire.Joint // those that its committed parts belong to
	sessions []wire.Session           // of all its groups, once they are decoded
	fence    wire.Seq                 // where the store is taken to be
}

func (w *window) end() wire.Seq {
	if len(w.groups) == 0 {
		return w.after
	}
	return w.groups[len(w.groups)-1].last
}

// applied returns the groups that the fence has passed. The mapping points at groups, so one stays
// until all of it is applied.
func (w *window) applied() ([]group, []wire.Session) {
	n := len(w.groups)
	for n > 0 && w.groups[n-1].last > w.fence {
		n--
	}
	if n == 0 {
		return nil, nil
	}
	return w.groups[:n], w.sessions[:w.groups[n-1].last-w.groups[0].after]
}

var errBefore = errors.New("the batch before this one has failed")

func (b *batch) finish(err error) {
	b.windows, b.before, b.failed = nil, nil, err != nil
	close(b.done)
}

func (b *batch) finished() bool {
	select {
	case <-b.done:
		return true
	default:
		return false
	}
}

func (b *batch) wait(ctx context.Context) error {
	select {
	case <-b.done:
		if b.failed {
			return errBefore
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// decode returns the sessions of consecutive groups. Where a group cannot even be cut into
// records, the first of its remaining sessions has all the rest of it.
func decode(at shard.ID, groups []group) []wire.Session {
	if len(groups) == 0 {
		return nil
	}
	n := min(groups[len(groups)-1].last-groups[0].after, 1<<16) // a guess, which damage must not inflate
	sessions, changes := make([]wire.Session, 0, n), make([]wire.Change, 0, n)
	for i := range groups {
		g := &groups[i]
		for seq, rest := g.after+1, g.records; seq <= g.last; seq++ {
			from := len(changes)
			record, next, err := wire.NextRecord(rest)
			if err != nil {
				record = rest
			} else if changes, err = wire.DecodeRecord(changes, record); err != nil {
				changes = changes[:from]
			}
			s := wire.Session{Seq: seq, Shard: at, Changes: changes[from:], Record: record, Damaged: err != nil || record == "" && g.token == ""}
			if g.part.State == wire.Aborted {
				s = wire.Session{Seq: seq, Shard: at}
			} else if g.token != "" {
				s.Joint = &wire.Joint{Token: g.token, Places: []wire.Place{{Shard: at, Seq: seq}}, Lost: g.part.State == wire.NoPart}
			}
			sessions, rest = append(sessions, s), next
		}
	}
	return sessions
}
