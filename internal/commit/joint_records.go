package commit

import (
	"context"
	"errors"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A part's per-record writes are buffered only as it is finished, so its place in the queue does not
// vouch for them. They need a wait and a receipt of their own.

var errUntraced = errors.New("a shard may have lost writes while the session was being finished")

// completeRecords takes those steps in the epoch e, which is the session's or a later one.
func (j *joint) completeRecords(ctx context.Context, e wire.Epoch, level cache.Level) error {
	return j.records.Each(func(at shard.ID) (err error) {
		if e.Shards().Has(at) { // one that has been given up has left everything to the store
			err = j.await(ctx, e, at, level)
		}
		in, mark := j.epoch, j.parts[at].finisher.mark
		if err == nil && e != j.epoch {
			in, mark, err = j.trace(ctx, e, at)
		}
		if err == nil {
			j.Epochs.Acknowledged(in, at, wire.Position{Mark: mark})
		}
		return err
	})
}

// trace returns an epoch and a mark that cover the writes of a part which a later epoch has inherited.
// With no sign that it was finished, that may have been in a history which Redis has lost.
func (j *joint) trace(ctx context.Context, e wire.Epoch, at shard.ID) (wire.Epoch, wire.Mark, error) {
	if e.Shards().Has(at) {
		if seen, err := j.glance(ctx, e, at, j.token); err != nil {
			return 0, 0, err
		} else if seen.finished && seen.shortened <= j.epoch {
			now, err := j.Applier.Backlog(ctx, e, at)
			return e, now.Last.Mark, err
		}
	}
	mark := j.parts[at].finisher.mark // if the owner's own call was answered
	history, err := j.Store.History(ctx, at)
	if err == nil && (mark == 0 || !history.RecordsSurvive(j.epoch, mark)) {
		err = errUntraced
	}
	return j.epoch, mark, err
}
