package mapping

import (
	"context"
	_ "embed"
	"strings"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/layout"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

//go:embed page.lua
var pageLua string

var pageScript = cache.NewScript(MembersLua, pageLua)

// A group of reads ends at about this many rows.
const maxPageGroup, pageWeight = 1024, 4

// A pageRead is one stretch's part in a call of page.lua.
type pageRead struct {
	epoch   wire.Epoch
	stretch *Stretch

	Page
	code        string
	header      wire.Fields
	gap, gapEnd string
	size        int64
	err         error
}

// readPage looks for a stretch in the cache. Concurrent calls share a round trip.
func (l *shardLoader) readPage(ctx context.Context, epoch wire.Epoch, s *Stretch) (*pageRead, error) {
	own := *s // a caller that gives up may change its own while the group is in flight
	r, weight := &pageRead{epoch: epoch, stretch: &own}, pageWeight
	if s.Want != WantCount {
		weight += s.Limit
	}
	if err := l.pages.Do(ctx, r, weight); ctx.Err() != nil {
		return &pageRead{}, ctx.Err()
	} else if err != nil {
		return &pageRead{}, err
	}
	return r, r.err
}

func (l *shardLoader) sendPages(group []*pageRead) error {
	var epoch wire.Epoch
	for _, r := range group {
		epoch = max(epoch, r.epoch)
	}
	ids, args := make([]schema.RowID, len(group)), make([]any, 0, 4*len(group))
	for i, r := range group {
		s := r.stretch
		ids[i], args = s.ID, append(args, string(s.From.Place), string(s.Until), s.Limit, string(s.Want))
	}
	reply, err := l.redis.Run(context.Background(), pageScript, epoch, ids, args...) // the group outlives any one caller's patience
	var stamp wire.Stamp
	if err == nil {
		stamp = wire.Stamp(reply.Text())
	}
	for _, r := range group {
		if r.err = err; err == nil {
			if r.decode(reply, stamp); r.epoch != epoch {
				r.err = fault.ErrEpoch
			}
		}
	}
	return err
}

func (r *pageRead) decode(reply *cache.Reply, stamp wire.Stamp) {
	r.code = reply.Text()
	header, _ := wire.DecodeEntry(reply.Text())
	switch r.Version, r.header = header.Version, header.Row.Fields; r.code {
	case "gap":
		r.gap, r.gapEnd, r.size = reply.Text(), reply.Text(), reply.Int()
	case "hit":
		if r.Count = reply.Int(); r.stretch.Want == WantCount {
			return
		}
		r.Members = make([]layout.Member, min(r.Count, int64(r.stretch.Limit)))
		for i := range r.Members {
			r.Members[i] = layout.Member(strings.TrimPrefix(reply.Text(), "m"))
		}
		if r.stretch.Want == WantRows {
			r.Entries = make([]wire.Entry, len(r.Members))
			for i, m := range r.Members {
				_, id := m.Split()
				r.Entries[i] = stamp.Entry(id, reply.Text())
			}
		}
	}
}
