package local

import (
	"context"
	_ "embed"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

var (
	//go:embed announce.lua
	announceLua string
	//go:embed collect.lua
	collectLua string

	// AnnounceLua lets a script tell the subscribers what it changes. It includes wire.FieldsLua.
	AnnounceLua = wire.FieldsLua + announceLua

	collectScript = cache.NewScript(AnnounceLua, collectLua)
)

const (
	// An inbox is collected four times within the shortest bound in use, within these limits.
	minPace, idlePace = time.Millisecond, 250 * time.Millisecond
	// sessionPace is for sessions, to which a stale copy costs only a second run.
	sessionPace = 10 * time.Millisecond
	// paceLasts is how long a pace is kept up after its last use.
	paceLasts = time.Second
	// subscriptionLasts is how long Redis fills the inbox of a process that has gone quiet.
	subscriptionLasts = 10 * time.Second
	// maxAhead bounds the own messages that wait for the inbox to catch up with them.
	maxAhead = 10_000
)

var errCrowded = errors.New("the shard has as many subscribers as it takes")

// A feed keeps a process's copies of one shard in step with it.
type feed struct {
	*Cache
	at   shard.ID
	link atomic.Pointer[link]

	wanted     atomic.Int64 // the quickest pace that was asked for since the last collection, or zero
	wake       chan struct{}
	stop       context.CancelFunc
	running    sync.WaitGroup
	collecting sync.Mutex

	mu      sync.Mutex
	named   [stripes]wire.Version         // the last message that named an entry
	ahead   map[wire.Version]wire.Version // own messages after a gap, by the position before each
	monitor monitor
}

func newFeed(c *Cache, at shard.ID) *feed {
	ctx, stop := context.WithCancel(context.Background())
	f := &feed{Cache: c, at: at, wake: make(chan struct{}, 1), stop: stop, ahead: map[wire.Version]wire.Version{}, monitor: newMonitor()}
	f.link.Store(&link{})
	f.running.Go(func() { f.run(ctx) })
	return f
}

func (f *feed) hintOf(id schema.RowID) Hint { return (*f.hints.Load())[id.Family()] }

// use returns the link, and sees to it that the next ones are fresh enough for a bound.
func (f *feed) use(bound time.Duration) *link {
	pace := min(max(bound/4, minPace), idlePace)
	if bound == AnyAge {
		pace = sessionPace
	}
	if wanted := f.wanted.Load(); pace < idlePace && (wanted == 0 || int64(pace) < wanted) {
		f.wanted.Store(int64(pace))
		select {
		case f.wake <- struct{}{}:
		default:
		}
	}
	return f.link.Load()
}

func (f *feed) run(ctx context.Context) {
	pace, until, warned := idlePace, time.Time{}, false
	for {
		if pace < idlePace {
			_ = backoff.Sleep(ctx, pace) // ctx is looked at below
		} else {
			select {
			case <-ctx.Done():
			case <-f.wake:
			case <-time.After(idlePace):
			}
		}
		if time.Now().After(until) {
			pace = idlePace
		}
		if wanted := time.Duration(f.wanted.Swap(0)); wanted != 0 && wanted <= pace {
			pace, until = wanted, time.Now().Add(paceLasts)
		}
		var err error
		if e := f.Epoch(); e.Shards().Has(f.at) {
			err = f.collect(ctx, e)
		}
		if errors.Is(err, errCrowded) && !warned {
			warned = true
			f.Log.Warn("the local cache is idle until another process gives up its own", "shard", f.at, "cause", err)
		}
		// After a failure the copies age, so reads go to Redis and meet its cause.
		if ctx.Err() != nil || err != nil && backoff.Sleep(ctx, idlePace) != nil {
			return
		}
	}
}

// collect empties the inbox, and tells Redis what the monitor has decided.
func (f *feed) collect(ctx context.Context, e wire.Epoch) error {
	f.collecting.Lock()
	defer f.collecting.Unlock()
	f.mu.Lock()
	f.monitor.age(f.copies.peek, cache.Now())
	wanted, unwanted := f.monitor.take()
	f.mu.Unlock()
	args := []any{f.name, subscriptionLasts.Milliseconds(), f.always(), len(wanted)}
	for _, id := range wanted {
		args = append(args, string(id), "")
	}
	for _, id := range unwanted {
		args = append(args, string(id))
	}

	sent := cache.Now()
	reply, err := f.Redis.Of(f.at).Run(ctx, collectScript, e, nil, args...)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		if f.monitor.putBack(wanted, unwanted); errors.Is(err, fault.ErrEpoch) {
			f.link.Store(&link{})
		}
		return err
	}
	position, isNew, inbox := wire.Version(reply.Text()), reply.Int() == 1, reply.Text()
	if position == "" {
		return errCrowded
	} else if isNew {
		f.monitor.repeat()
	}
	f.Heard.Add(int64(len(inbox)))
	messages, _ := wire.DecodeMessages(inbox) // damage shows as a gap
	f.advance(e, messages, position, sent)
	return nil
}

// always returns the families to push whole, as collect.lua takes them.
func (f *feed) always() string {
	var families []string
	for family, hint := range *f.hints.Load() {
		if hint == Always {
			families = append(families, string(family))
		}
	}
	if slices.Sort(families); len(families) == 0 {
		return ""
	}
	return "," + strings.Join(families, ",") + ","
}

func (f *feed) close(ctx context.Context) {
	f.stop()
	f.running.Wait()
	if e := f.link.Load().epoch; e != 0 {
		_, _ = f.Redis.Of(f.at).Run(ctx, collectScript, e, nil, f.name, 0, "", 0) // it expires anyway
	}
}
