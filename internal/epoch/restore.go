package epoch

import (
	"context"
	_ "embed"
	"errors"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
)

// A restore takes these steps:
//
//  1. It stages the writes beside each shard's keys. Clients are not affected.
//  2. It closes each shard that has no other writes, and holds it closed.
//  3. It puts the staged keys in their places.
//  4. It begins an epoch in the store that continues the dump's, and passes over any in between.
//
// That ends the hold, and the shards are opened as after any closure. The hold does not lapse, since
// an epoch begun during step 3 would split the sessions across shards.

//go:embed restore.lua
var restoreLua string

var restoreScript = cache.NewUnguardedScript(restoreLua)

const (
	stageBytes = 512 << 10
	// holdPatience is how long a client waits for steps 2 to 4.
	holdPatience = 2 * time.Second
)

var (
	errHeld = fault.Unavailablef("a dump is being restored into this Redis; if that was interrupted, run it again")
	errLeft = fault.Unavailablef("Redis was restarted or emptied during the restore, or another restore has begun; run it again")
)

// held reports whether a restore has the shard, and has not begun its epoch.
func (s sighting) held() bool {
	return s.restoring != "" && !slices.ContainsFunc(s.history.Epochs, func(e backend.Epoch) bool { return e.Closure == s.restoring })
}

// reconcileUnheld is reconcile, after a short wait for any restore.
func (k *Keeper) reconcileUnheld(ctx context.Context) (survey, error) {
	for giveUp := time.Now().Add(holdPatience); ; {
		if v, err := k.reconcile(ctx); !errors.Is(err, errHeld) || time.Now().After(giveUp) || backoff.Sleep(ctx, 20*time.Millisecond) != nil {
			return v, err
		}
	}
}

// Restore puts saved writes into a Redis that has no others, and reports false if there was no need.
// The keeper must not have been opened, since that would begin an epoch without them.
func (k *Keeper) Restore(ctx context.Context, d Saved) (restored bool, err error) {
	v, err := k.survey(ctx, d.Epoch.Shards())
	if err == nil && slices.ContainsFunc(v, sighting.foreign) {
		return false, fault.Invalidf("this Redis has the namespace for another database; check its address")
	} else if err == nil && v.all(func(s sighting) bool { return s.storeID != "" && !s.held() }) {
		if d.overtaken(v) { // an epoch begun from here would depose the Redis that has the namespace now
			if d.present(v) {
				return false, nil
			} else if !d.Force {
				return false, errElsewhere
			} else if _, err := d.fit(v, k.Store.Transactions()); err != nil {
				return false, err
			}
		}
		if err = k.Renew(ctx, 0); err == nil { // it may have the writes still
			v, err = k.survey(ctx, d.Epoch.Shards())
		}
	}
	if err != nil {
		return false, err
	}
	held := slices.ContainsFunc(v, sighting.held)
	if !held && d.present(v) {
		if v[0].history.Fence.Epoch == d.Epoch { // this Redis is to be the successor all the same
			err = k.Renew(ctx, 0)
		}
		return false, err
	}

	r := &restorer{Keeper: k, saved: d, token: backend.Revival(d.Epoch, cache.NewToken()), survey: v, placing: held}
	if err := r.run(ctx); err != nil {
		r.abandon(ctx, errors.Is(err, fault.ErrInvalid))
		return false, err
	}
	failpoint.Hit(failpoint.AfterRevival)
	if err := k.Renew(ctx, k.Current()); err != nil {
		return true, err
	}
	return true, r.confirm(ctx)
}

// A restorer is one attempt at a restore.
type restorer struct {
	*Keeper
	saved   Saved
	token   string
	survey  survey
	calls   [shard.Max]int // how many have staged something
	placing bool           // this attempt, or an earlier one, may have reached step 3
}

func (r *restorer) closure(at shard.ID) string { return r.token + r.survey[at].process }

func (r *restorer) send(ctx context.Context, at shard.ID, action string, args ...any) error {
	call := cache.Call{Args: append([]any{action, r.closure(at), r.calls[at]}, args...)}
	reply, err := r.Redis.Of(at).RunCall(ctx, restoreScript, call)
	if err != nil {
		return err
	}
	switch reply.Text() {
	case "ok":
		return nil
	case "newer":
		return errNewer
	}
	return errLeft
}

// ifVacant takes a step in every shard, which refuses it if it has other writes.
func (r *restorer) ifVacant(ctx context.Context, action string) error {
	return r.saved.Epoch.Shards().Each(func(at shard.ID) error {
		return r.send(ctx, at, action, r.saved.Epoch.String(), r.saved.Shards[at]["tail"], r.saved.Shards[at]["mark"])
	})
}

func (r *restorer) run(ctx context.Context) error {
	if _, err := r.saved.fit(r.survey, r.Store.Transactions()); err != nil {
		return err
	} else if err := r.saved.vouch(r.survey); err != nil {
		return err
	} else if err := r.ifVacant(ctx, "start"); err != nil {
		return err
	} else if err := r.stage(ctx); err != nil {
		return err
	}
	failpoint.Hit(failpoint.AfterStaging)
	if err := r.ifVacant(ctx, "hold"); err != nil {
		return err
	} else if _, _, err := r.look(ctx); err != nil {
		return err
	}
	r.placing = true
	for at := range r.saved.Epoch.Shards().All() {
		var fields []any
		for name, value := range r.saved.Shards[at] {
			fields = append(fields, name, value)
		}
		if err := r.send(ctx, at, "place", fields...); err != nil {
			return err
		}
		failpoint.Hit(failpoint.AfterPlacing)
	}
	for range maxChanges { // a client may have been about to begin one
		if err := r.begin(ctx); !errors.Is(err, backend.ErrFenced) {
			return err
		}
	}
	return errUnsettled
}

func (r *restorer) stage(ctx context.Context) error {
	var at shard.ID
	var args []any
	size := 0
	flush := func() error {
		if len(args) == 0 {
			return nil
		}
		r.calls[at]++
		err := r.send(ctx, at, "stage", args...)
		args, size = args[:0], 0
		return err
	}
	err := r.saved.Pieces(func(p Piece) error {
		if p.Shard != at || size >= stageBytes {
			if err := flush(); err != nil {
				return err
			}
		}
		at, args, size = p.Shard, append(args, p.Key, len(p.Words)), size+Size(p.Words)
		for _, word := range p.Words {
			args = append(args, word)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}

// look judges the writes again, now that this Redis can add nothing to the store.
func (r *restorer) look(ctx context.Context) (survey, []backend.Epoch, error) {
	v, err := r.Keeper.survey(ctx, r.saved.Epoch.Shards())
	if err != nil {
		return nil, nil, err
	}
	for at, s := range v {
		if s.closure != r.closure(shard.ID(at)) {
			return nil, nil, errLeft
		}
		if !r.saved.Force && s.openedElsewhereAfter(r.survey[at].history.Fence.Epoch) {
			return nil, nil, errElsewhere
		}
	}
	next, err := r.saved.fit(v, r.Store.Transactions())
	return v, next, err
}

func (r *restorer) begin(ctx context.Context) error {
	v, next, err := r.look(ctx)
	if err != nil {
		return err
	}
	from := v[0].history.Fence.Epoch
	number := from.Next(time.Now(), len(v))
	for at := range next {
		next[at].Number, next[at].Closure = number, v[at].closure
	}
	return r.Store.BeginEpoch(ctx, from, next...)
}

// confirm fails if Redis lost the writes before its shards were opened, so that a later epoch lacks them.
func (r *restorer) confirm(ctx context.Context) error {
	for at := range r.saved.Epoch.Shards().All() {
		h, err := r.Store.History(ctx, at)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(h.Epochs, func(e backend.Epoch) bool {
			return e.Closure == r.closure(at) && h.Survives(e.Number, e.After) && h.RecordsSurvive(e.Number, e.Records)
		}) {
			return errLeft
		}
	}
	return nil
}

// abandon frees what is staged and ends the hold, unless the next attempt needs that. It may fail.
func (r *restorer) abandon(ctx context.Context, refused bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), holdPatience)
	defer cancel()
	_ = r.saved.Epoch.Shards().Each(func(at shard.ID) error { return r.send(ctx, at, "abandon", refused || !r.placing, refused) })
}
