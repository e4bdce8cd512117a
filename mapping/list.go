package mapping

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"hash/maphash"
	"strings"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// MembersLua lets a commit change lists. It is not part of the supported API.
//
//go:embed members.lua
var MembersLua string

var (
	//go:embed begin.lua
	beginLua string
	//go:embed cover.lua
	coverLua string

	beginScript = newMissScript(beginLua)
	coverScript = cache.NewScript(MembersLua, coverLua)
)

const (
	// maxCount is the most rows of one list that are cached, and so the most that can be counted.
	maxCount = 250_000

	// The store is asked for at least minFetch rows, as the next reader may want the next ones.
	minFetch, maxFetch = 128, 4000
	// maxBirths bounds how often one read begins to cache its list.
	maxBirths = 2
)

// errTooLong is the error for a count of more than maxCount rows.
var errTooLong = fault.Invalidf("too large: Count takes a list of at most %d rows; keep the count in a column, or in a cached query", maxCount)

// A Cursor is a place in a list, and the values that stand for it in the store.
type Cursor struct {
	Place  layout.Place
	Values []schema.Value
	After  bool
}

// NewCursor returns the place before, or after, the rows with these values.
func NewCursor(list *layout.List, values []schema.Value, after bool) (Cursor, error) {
	place, err := list.Place(values)
	if after {
		place = place.Past()
	}
	return Cursor{place, values, after}, err
}

// encode returns the start of a gap, as members.lua keeps it.
func (c Cursor) encode() string {
	start := []byte{'<'}
	if c.After {
		start[0] = '>'
	}
	for i, v := range c.Values {
		start = wire.AppendField(start, wire.Field{Column: schema.ColumnID(i), Value: v})
	}
	return string(start)
}

// decodeBound reads a c of members.lua. One that begins a complete part has only a place.
func decodeBound(bound string, list *layout.List) (c Cursor) {
	place, rest, _ := strings.Cut(strings.TrimPrefix(bound, "c"), "\x00")
	if c.Place = layout.Place(place); len(rest) > 1 {
		c.After = rest[1] == '>'
		for f := range wire.Fields(rest[2:]).All() {
			if len(c.Values) < len(list.Order) {
				c.Values = append(c.Values, f.Value)
			}
		}
	}
	return c
}

// A Want says what a read of a list returns.
type Want string

// The wants.
const (
	WantRows    Want = "rows" // the members, and whichever of their entries are cached
	WantMembers Want = "members"
	WantCount   Want = "count" // of the whole list
)

// A Stretch is part of a list.
type Stretch struct {
	List  *layout.List
	ID    schema.RowID
	Where wire.Fields
	From  Cursor
	Until layout.Place
	Limit int
	Want  Want
}

// A Page is a stretch as it was at one instant.
type Page struct {
	// Version is that of the list's entry then.
	Version wire.Version
	Members []layout.Member
	Entries []wire.Entry
	Count   int64
}

func (l *shardLoader) page(ctx context.Context, view *layout.View, s *Stretch) (Page, error) {
	var turn chan struct{}
	waiter := l.newWaiter(view.Epoch)
	var writer string
	for births, fetches := 0, 0; ; {
		r, err := l.readPage(ctx, view.Epoch, s)
		switch {
		case err != nil || r.code == "hit":
			return r.Page, err
		case turn == nil: // one caller loads a list, and the others of this process find it loaded
			turn = l.turns[maphash.String(l.seed, string(s.ID))%uint64(len(l.turns))]
			waited, err := l.take(ctx, turn)
			if err != nil {
				return Page{}, err
			}
			defer func() { <-turn }()
			if waited {
				continue
			}
		}

		switch full := r.size > maxCount; {
		case full && s.Want == WantCount && births > 0:
			return Page{}, errTooLong
		case births == maxBirths && (r.code == "miss" || full), fetches > 2*maxCount/maxFetch:
			return Page{}, ErrOvertaken
		case r.code == "miss" || full:
			var born bool
			if born, err = l.begin(ctx, view, s, r.Version, waiter, &writer); born {
				births++
			}
		default:
			fetches++
			err = l.cover(ctx, view, s, r)
		}
		if errors.Is(err, fault.ErrBacklogFull) {
			return Page{}, ErrOvertaken
		} else if err != nil {
			return Page{}, err
		}
	}
}

func (l *shardLoader) take(ctx context.Context, turn chan struct{}) (waited bool, err error) {
	select {
	case turn <- struct{}{}:
		return false, nil
	default:
	}
	bounded, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	select {
	case turn <- struct{}{}:
		return true, nil
	case <-bounded.Done():
		return true, fault.Unavailable(ctx, "waiting for a list to be loaded", bounded.Err())
	}
}

// begin makes a list's header, or waits a little for the synchronous session that is writing it.
func (l *shardLoader) begin(ctx context.Context, view *layout.View, s *Stretch, replace wire.Version, w *waiter, writer *string) (born bool, err error) {
	if err := l.Layouts.Settle(ctx, view, s.List.Since); err != nil {
		return false, err
	}
	reply, err := l.redis.Run(ctx, beginScript, view.Epoch, []schema.RowID{s.ID}, view.Revision, l.redis.TTL(), string(replace))
	if err != nil {
		return false, err
	}
	switch code, text := reply.Text(), reply.Text(); code {
	case "hit":
		return true, nil
	case "full":
		return false, ErrOvertaken
	default:
		if err := w.await(ctx, writer, code, text); err != nil {
			return false, err
		}
		return false, w.pause(ctx)
	}
}

// cover loads the first part of a gap.
func (l *shardLoader) cover(ctx context.Context, view *layout.View, s *Stretch, r *pageRead) error {
	epoch := view.Epoch
	var birth int64
	var pending wire.Position
	header, _ := r.header.Find(0)
	if _, err := fmt.Sscan(header.Text, &birth, &pending.Seq, &pending.Mark); err != nil {
		return l.invalidate(ctx, epoch, []schema.RowID{s.ID}, -1, 0)
	}
	design := view.Designs[s.List.Table.ID] // whoever switched it may not have lived to settle that
	if err := l.Layouts.Settle(ctx, view, design.Switched); err != nil {
		return err
	} else if err := l.catchUp(ctx, epoch, pending, s.List.Scattered && design.PerRecord); err != nil {
		return err
	}
	from, end := decodeBound(r.gap, s.List), layout.End
	if from.Place < s.From.Place {
		from = s.From
	}
	if r.gapEnd != "" {
		end = decodeBound(r.gapEnd, s.List).Place
	}
	members, next, err := l.fetch(ctx, s, from, min(max(s.Limit, minFetch), maxFetch))
	if err != nil {
		return err
	}
	failpoint.Hit(failpoint.AfterLoad)
	end = min(end, next.Place)
	args := []any{string(r.header), string(from.Place), string(end), next.encode(), view.Revision}
	for _, m := range members {
		if layout.Place(m) < end {
			args = append(args, string(m))
		}
	}
	_, err = l.redis.Run(ctx, coverScript, epoch, []schema.RowID{s.ID}, args...)
	return err
}

// fetch has the store list some members, and returns the cursor after them.
func (l *shardLoader) fetch(ctx context.Context, s *Stretch, from Cursor, limit int) (members []layout.Member, next Cursor, err error) {
	rows, err := l.Store.Scan(ctx, backend.Scan{
		Table: s.List.Table, Where: s.Where.List(), Order: s.List.Order, From: from.Values, After: from.After, Limit: limit,
	})
	if err != nil {
		return nil, next, fault.Unavailable(ctx, "the store", err)
	}
	switch members, err = s.List.Members(s.Where, rows); {
	case err != nil:
		return nil, next, err
	case len(members) > 0 && layout.Place(members[0]) < from.Place:
		return nil, next, s.List.Disordered()
	case len(members) < limit:
		return members, Cursor{Place: layout.End}, nil
	}
	next, err = NewCursor(s.List, s.List.Values(rows[len(rows)-1]), true)
	return members, next, err
}

// HeldPage reads a stretch of a list on which the caller has an X lease. If it cannot be
// cached, it comes straight from the store, and has no entries.
func (l *Loader) HeldPage(ctx context.Context, view *layout.View, s *Stretch) (Page, error) {
	page, err := l.Page(ctx, view, s)
	if !errors.Is(err, ErrOvertaken) {
		return page, err
	}
	if err := l.Applier.Drain(ctx, view.Epoch); err != nil {
		return Page{}, err
	}
	page = Page{Version: wire.NoVersion}
	for from := s.From; from.Place < s.Until && len(page.Members) < s.Limit; {
		var members []layout.Member
		if members, from, err = l.of(view, s.ID).fetch(ctx, s, from, min(s.Limit, maxFetch)); err != nil {
			return Page{}, err
		}
		if page.Count += int64(len(members)); page.Count > maxCount {
			return Page{}, errTooLong
		}
		for _, m := range members {
			if s.Want != WantCount && layout.Place(m) < s.Until && len(page.Members) < s.Limit {
				page.Members = append(page.Members, m)
			}
		}
	}
	return page, nil
}
