package epoch

import (
	"context"
	_ "embed"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// laneLife is how long Redis remembers the outcomes of a client that went quiet.
	laneLife = 10 * time.Minute
	// maxChanges bounds how often one call follows an epoch that keeps changing.
	maxChanges = 20
	// recheckInterval bounds how long a client goes on using a deposed primary.
	recheckInterval = 5 * time.Second
)

var (
	//go:embed inspect.lua
	inspectLua string
	//go:embed begin.lua
	beginLua string

	inspectScript = cache.NewUnguardedScript(inspectLua)
	beginScript   = cache.NewUnguardedScript(beginLua)
)

// Greet is the cache.Greeting that notices a changed server.
func Greet(ctx context.Context, conn cache.Processor, keys *cache.Keys) error {
	_, err := inspectScript.Once(ctx, conn, keys, inspection(""))
	return err
}

func inspection(condemned string) cache.Call {
	return cache.Call{Args: []any{wire.Format, cache.NewToken(), condemned, laneLife.Milliseconds()}}
}

// A Keeper knows a client's epoch, and recovers the namespace when it ends.
type Keeper struct {
	// Changes counts the epochs that the client has followed, and Losses those that cost it writes.
	Changes, Losses atomic.Int64

	redis   *cache.Conn
	store   backend.Conn
	log     *slog.Logger
	timeout time.Duration

	current  atomic.Int64
	renewing *semaphore.Weighted // guards joined and deposed
	joined   wire.Epoch          // the last one
	deposed  bool
	stop     func()
	acked    ledger
}

// Open joins the namespace's epoch, or begins one.
func Open(ctx context.Context, conn *cache.Conn, store backend.Conn, timeout time.Duration, log *slog.Logger) (*Keeper, error) {
	k := &Keeper{redis: conn, store: store, log: log, timeout: timeout, renewing: semaphore.NewWeighted(1)}
	if err := k.Renew(ctx, 0); err != nil {
		return nil, err
	}
	watching, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() { k.watch(watching) })
	k.stop = func() {
		cancel()
		watcher.Wait()
	}
	return k, nil
}

// Close stops watching the store.
func (k *Keeper) Close() { k.stop() }

// watch looks at the store's epoch now and then. Hits and buffered writes never touch the
// store, so a client on a deposed primary would not otherwise learn of its successor.
func (k *Keeper) watch(ctx context.Context) {
	for backoff.Sleep(ctx, recheckInterval) == nil {
		seen := k.Current()
		if history, err := k.store.History(ctx); err == nil && history.Fence.Epoch > seen {
			_ = k.Renew(ctx, seen) // if it matters, calls meet the same error
		}
	}
}

// Current returns the epoch that Redis was last seen in.
func (k *Keeper) Current() wire.Epoch { return wire.Epoch(k.current.Load()) }

// Do runs fn in the current epoch, and again in the next if it fails with ErrEpoch.
func (k *Keeper) Do(ctx context.Context, fn func(wire.Epoch) error) error {
	for range maxChanges {
		epoch := k.Current()
		if err := fn(epoch); !errors.Is(err, fault.ErrEpoch) {
			return err
		}
		if err := k.Renew(ctx, epoch); err != nil {
			return err
		}
	}
	return errUnsettled
}

var errUnsettled = fault.Unavailablef("the epoch keeps changing; do two Redis servers share this namespace and store?")

// Renew compares Redis with the store after a sign that the epoch seen has ended,
// and begins a new one if it has.
func (k *Keeper) Renew(ctx context.Context, seen wire.Epoch) error {
	bounded, cancel := context.WithTimeout(ctx, k.timeout)
	defer cancel()
	if err := k.renewing.Acquire(bounded, 1); err != nil {
		return fault.Unavailable(ctx, "waiting for a new epoch", err)
	}
	defer k.renewing.Release(1)
	for range maxChanges {
		if k.Current() != seen {
			return nil
		}
		epoch, history, err := k.reconcile(bounded)
		if err != nil {
			return fault.Unavailable(ctx, "checking the epoch", err)
		}
		if epoch != 0 {
			if k.joined != 0 && k.joined != epoch {
				k.Changes.Add(1)
				k.audit(history, epoch)
			}
			k.current.Store(int64(epoch))
			k.joined = epoch
			return nil
		}
	}
	return errUnsettled
}

// End closes an epoch in which the store has been seen to disagree with Redis. It returns
// ErrEpoch if that worked.
func (k *Keeper) End(ctx context.Context, epoch wire.Epoch) error {
	if _, err := k.inspect(ctx, epoch.String()); err != nil {
		return err
	}
	return fault.ErrEpoch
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
}

// superseded reports whether this Redis process opened an epoch, and another has opened a
// later one.
func (s state) superseded(h backend.History) bool {
	return s.epoch != 0 && h.Fence.Epoch > s.epoch && strings.HasSuffix(s.openedBy, s.process) &&
		!strings.HasSuffix(h.Epochs[len(h.Epochs)-1].Closure, s.process)
}

var errDeposed = fault.Unavailablef("the namespace has moved on to another Redis server, so this one is a deposed primary; " +
	"connect to the other or, if that is gone for good, restart this server and open a new client")

func (k *Keeper) inspect(ctx context.Context, condemned string) (state, error) {
	r, err := k.redis.RunCall(ctx, inspectScript, inspection(condemned))
	if err != nil {
		return state{}, err
	}
	return state{
		r.Text(), wire.Stamp(r.Text()).Epoch(), r.Text(), r.Seq(), r.Seq(), r.Int() == 1, r.Int(), r.Text(), r.Text(),
		recordState{r.Mark(), r.Mark(), r.Mark(), r.Int(), r.Int(), r.Int() == 1},
	}, nil
}

// reconcile returns the epoch if Redis and the store agree. Otherwise it takes one
// step toward that, and returns zero.
func (k *Keeper) reconcile(ctx context.Context) (_ wire.Epoch, history backend.History, err error) {
	// Redis is read on both sides of the store, so that the two can be compared
	// while other clients go on writing or recovering.
	before, err := k.inspect(ctx, "")
	if err != nil {
		return 0, history, err
	}
	history, err = k.store.History(ctx)
	if err != nil {
		return 0, history, err
	}
	after, err := k.inspect(ctx, "")
	if err != nil || before.closure != after.closure || before.epoch != after.epoch {
		return 0, history, err
	}

	foreign := after.storeID != "" && after.storeID != history.StoreID
	if foreign && (k.joined != 0 || after.tail > after.applied || after.records.open+after.records.inSealed > 0 || after.lanes > 0) {
		return 0, history, fault.Invalidf("this namespace in Redis is in use with another database; choose another Namespace or, "+
			"if that database is gone for good, delete the keys that begin with %s", k.redis.Keys.Prefix)
	}
	fence := history.Fence
	agree := before.applied <= fence.Seq && fence.Seq <= after.tail && history.Finished(before.records.clean) && history.Generation() <= after.records.sealed
	switch {
	case after.closure == "" && !foreign && fence.Epoch == after.epoch && agree:
		k.deposed = false
		return after.epoch, history, nil
	case k.deposed || !foreign && after.superseded(history):
		// Beginning an epoch from here would undo the writes that the successor has taken.
		// Nor does this client begin one later, when that server has merely restarted.
		k.deposed = true
		k.current.Store(0)
		return 0, history, errDeposed
	case after.closure != "":
		return 0, history, k.begin(ctx, after, history, !foreign)
	}
	_, err = k.inspect(ctx, after.epoch.String())
	return 0, history, err
}

// begin answers a closure: the first call records an epoch in the store, and the
// next, by any client, opens Redis in it.
func (k *Keeper) begin(ctx context.Context, s state, h backend.History, sameStore bool) error {
	if n := len(h.Epochs); n > 0 && h.Epochs[n-1].Closure == s.closure {
		return k.open(ctx, s, h, sameStore)
	}
	// The clock keeps a new store from reusing the epochs of an old store's entries.
	next := backend.Epoch{Number: max(h.Fence.Epoch+1, s.epoch+1, wire.Epoch(time.Now().Unix())), Closure: s.closure}
	if sameStore && s.queueWhole && s.applied <= h.Fence.Seq && h.Survives(s.epoch, s.tail) {
		next.After = s.tail
	}
	next.Records = judgeRecords(s, h, sameStore, k.store.Transactions()).survivor
	if err := k.store.BeginEpoch(ctx, h.Fence.Epoch, next); !errors.Is(err, backend.ErrFenced) {
		return err
	}
	return nil
}

func (k *Keeper) open(ctx context.Context, s state, h backend.History, sameStore bool) error {
	past := h
	e, aside := h.Epochs[len(h.Epochs)-1], k.redis.Keys.SetAside(h.Fence.Epoch)
	past.Epochs = h.Epochs[:len(h.Epochs)-1]
	args := []any{s.closure, e.Number.String(), h.StoreID, int64(h.Fence.Seq), int64(e.After), int64(h.Rejected)}
	r, err := k.redis.RunCall(ctx, beginScript, cache.Call{Key: aside, Args: judgeRecords(s, past, sameStore, k.store.Transactions()).appendArgs(args)})
	if err != nil {
		return err
	}
	if r.Int() == 1 && len(h.Epochs) > 1 {
		k.log.Warn("Redis was restarted, replaced or emptied; a new epoch begins with an empty cache",
			"epoch", e.Number, "surviving_sessions", e.After-h.Fence.Seq)
	}
	if r.Int() == 1 {
		k.log.Error("the buffered writes in Redis do not continue the store's history; they are kept, and will not be applied",
			"key", aside)
	}
	return nil
}
