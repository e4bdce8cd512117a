package bgt

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// retryRecord writes a refused record once more, and passes it over if it is refused again.
func (a *Applier) retryRecord(ctx context.Context, p *backend.Portion, r record) error {
	// A parent that arrives after this look may have come too late for the write.
	before, err := a.arrears(ctx, p.Epoch, p.Shard)
	if err != nil {
		return err
	}
	a.Tables.Forget() // the writer may have known a newer schema
	if err = a.writeRecords(ctx, *p, []record{r}); errors.Is(err, backend.ErrRefused) {
		return a.passOver(ctx, p, r, before, err)
	}
	return err
}

// arrears says how far behind the writes were that a shard's record may depend on.
type arrears struct {
	applied wire.Seq      // the last session of its queue that was in the store
	clock   int64         // its time, in milliseconds
	others  time.Duration // no write of the other shards had been pending for as long, by then
}

func (a *Applier) arrears(ctx context.Context, epoch wire.Epoch, at shard.ID) (arrears, error) {
	own, err := a.Backlog(ctx, epoch, at)
	seen := arrears{applied: own.through, clock: own.clock}
	if err != nil || epoch.Shards().Len() == 1 {
		return seen, err
	}
	all, err := a.Backlogs(ctx, epoch) // after the clock, so that a delay only adds to the ages
	all[at] = Backlog{}
	if others := all.Total(); others.Sessions+others.Records > 0 {
		seen.others = others.Age + time.Millisecond // as ages are in whole ones
	}
	return seen, err
}

// passOver moves a partition past a record that the store refuses, which is left to the next
// generation or rejected.
func (a *Applier) passOver(ctx context.Context, p *backend.Portion, r record, before arrears, refusal error) error {
	reject, err := a.generations(p.Shard).carry(ctx, *p, r.row, before)
	if err != nil {
		return err
	} else if !reject {
		// Once the store has passed it, only Redis has it, and a replica may take over at any time.
		if _, err := a.Redis.Of(p.Shard).Sync(ctx, p.Epoch, cache.Level{}, a.Timeout); err != nil {
			return err
		}
		p.Refused = true
		return a.Store.Apply(ctx, *p, nil)
	}
	record := r.buffer
	if changes, err := wire.DecodeBuffer(r.row, r.buffer); err == nil {
		record, _, _ = wire.NextRecord(string(wire.AppendSession(nil, slices.Values(changes))))
	}
	if err := a.checkRoom(ctx, p.Epoch, refusal); err != nil {
		return err
	}
	rejection := backend.Rejection{ID: backend.RecordID(p.Shard, p.ID, p.From), Time: time.Now(), Reason: reasonFor(refusal), Record: record}
	guard := *p
	guard.Rejections = []backend.Rejection{rejection}
	if err = a.Store.Apply(ctx, guard, nil); err == nil {
		a.OnRejected(rejection, p.Shard, p.ID)
	}
	return fault.Unclassified(err, backend.ErrRefused)
}
