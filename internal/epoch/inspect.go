package epoch

import (
	"context"
	_ "embed"
	"slices"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// LaneLife is how long Redis remembers the outcomes of a client that went quiet.
const LaneLife = 10 * time.Minute

//go:embed inspect.lua
var inspectLua string

var inspectScript = cache.NewUnguardedScript(inspectLua)

// Greet is the cache.Greeting that notices a changed server.
func Greet(ctx context.Context, conn cache.Processor, keys *cache.Keys) error {
	_, err := inspectScript.Once(ctx, conn, keys, inspection("", 0))
	return err
}

func inspection(condemned string, reshard int) cache.Call {
	return cache.Call{Args: []any{wire.Format, cache.NewToken(), condemned, LaneLife.Milliseconds(), reshard}}
}

// state is what inspect.lua reports.
type state struct {
	closure           string
	epoch             wire.Epoch
	storeID           string
	tail, applied     wire.Seq
	queueWhole        bool
	lanes             int64
	process, openedBy string
	records           recordState
	reshard           int
	unsettled         wire.Seq
	restoring         string
	since             wire.Epoch
	replicas          int
}

func (k *Keeper) inspect(ctx context.Context, at shard.ID, condemned string, reshard int) (state, error) {
	r, err := k.Redis.Of(at).RunCall(ctx, inspectScript, inspection(condemned, reshard))
	if err != nil {
		return state{}, err
	}
	return state{
		r.Text(), wire.Stamp(r.Text()).Epoch(), r.Text(), r.Seq(), r.Seq(), r.Int() == 1, r.Int(), r.Text(), r.Text(),
		recordState{r.Mark(), r.Mark(), r.Mark(), r.Int(), r.Int(), r.Int() == 1}, int(r.Int()), r.Seq(),
		r.Text(), wire.Stamp(r.Text()).Epoch(), int(r.Int()),
	}, nil
}

// A sighting is one shard in Redis, on both sides of a look at the store, so that the two can be
// compared while other clients go on writing or recovering.
type sighting struct {
	state
	before  state
	history backend.History
}

// A survey has a sighting for each shard.
type survey []sighting

func (k *Keeper) survey(ctx context.Context, shards shard.Set) (survey, error) {
	v := make(survey, shards.Len())
	err := shards.Each(func(at shard.ID) (err error) {
		v[at].before, err = k.inspect(ctx, at, "", 0)
		return err
	})
	for at := range shards.All() { // in turn, to spare the application's pool
		if err == nil {
			v[at].history, err = k.Store.History(ctx, at)
		}
	}
	if err != nil {
		return nil, err
	}
	return v, shards.Each(func(at shard.ID) (err error) {
		v[at].state, err = k.inspect(ctx, at, "", 0)
		return err
	})
}

func (s sighting) steady() bool { return s.before.closure == s.closure && s.before.epoch == s.epoch }

func (s sighting) foreign() bool { return s.storeID != "" && s.storeID != s.history.StoreID }

func (s sighting) inUse() bool {
	return s.tail > s.applied || s.records.open+s.records.inSealed > 0 || s.lanes > 0
}

// drained reports whether the store has every write that the shard does.
func (s sighting) drained() bool {
	return s.tail <= max(s.applied, s.history.Fence.Seq) && s.records.open+s.records.inSealed == 0
}

// agrees reports whether the shard is open in the store's epoch, and continues its history.
func (s sighting) agrees() bool {
	h := s.history
	return s.closure == "" && !s.foreign() && h.Fence.Epoch == s.epoch && s.before.applied <= h.Fence.Seq && h.Fence.Seq <= s.tail &&
		h.Finished(s.before.records.clean) && h.Generation() <= s.records.sealed
}

// last returns the newest epoch that the shard has been in.
func (s sighting) last() (e backend.Epoch) {
	if n := len(s.history.Epochs); n > 0 {
		e = s.history.Epochs[n-1]
	}
	return e
}

// answered reports whether the shard is closed, and the store's epoch was begun for that.
func (s sighting) answered() bool {
	return s.closure != "" && s.last().Closure == s.closure && s.last().Number == s.history.Fence.Epoch
}

// superseded reports whether this Redis process opened an epoch, and another has opened a
// later one.
func (s sighting) superseded() bool {
	return !s.foreign() && s.epoch != 0 && s.last().Number > s.epoch && strings.HasSuffix(s.openedBy, s.process) &&
		!strings.HasSuffix(s.last().Closure, s.process)
}

// openedElsewhereAfter reports whether another Redis process has had an epoch begun that is later than one.
func (s sighting) openedElsewhereAfter(known wire.Epoch) bool {
	return slices.ContainsFunc(s.history.Epochs, func(e backend.Epoch) bool { return e.Number > known && !strings.HasSuffix(e.Closure, s.process) })
}
