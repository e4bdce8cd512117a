package bgt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/linger"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// recordStep takes a partition, if there is one for the caller, and applies its next batch.
func (a *Applier) recordStep(ctx context.Context, epoch wire.Epoch, at shard.ID, thread string, how action, through wire.Mark) (census, error) {
	c, err := a.generations(at).claim(ctx, epoch, thread, how, through)
	if err != nil || c.end == 0 {
		return c, err
	}
	defer a.heartbeat(ctx, a.config.Takeover/3, func(ctx context.Context) { _, _ = a.generations(at).claim(ctx, epoch, thread, hold, 0) })()
	p := c.mine
	var records []record
	if err = a.checkStore(ctx, &p); err == nil {
		records, err = a.generations(at).read(ctx, p, min(c.end, p.From+int64(a.config.BatchSize)))
	}
	if err == nil {
		if err = a.commitRecords(ctx, &p, records); p.From > c.mine.From {
			failpoint.Hit(failpoint.BeforeTrim)
		}
	}
	if errors.Is(err, fault.ErrEpoch) {
		return c, err
	}
	// The partition is given up even if the caller has left.
	lingering, cancel := linger.For(ctx, max(a.LeaseTTL, time.Second))
	defer cancel()
	return c, errors.Join(err, a.generations(at).advance(lingering, p))
}

// checkStore notices a store that has been restored to an earlier point, which a partition's guard
// would not. If all that it lacks is part of this partition, the portion goes back for that.
func (a *Applier) checkStore(ctx context.Context, p *backend.Portion) error {
	history, err := a.Store.History(ctx, p.Shard)
	switch {
	case err != nil:
		return err
	case history.Fence.Epoch != p.Epoch:
		return fault.ErrEpoch
	case !history.Finished(p.Clean):
		return a.Epochs.End(ctx, p.Epoch)
	}
	stored := p.First
	for _, row := range history.Partitions {
		if row.Partition == p.Partition && row.ID == p.ID {
			stored = row.Done
		} else if row.Partition == p.Partition && row.ID > p.ID {
			stored = p.From
		}
	}
	if p.From = min(p.From, stored); p.From == p.First && !a.Store.Transactions() {
		// There, a replica that did not know of the sealing could not tell which records are applied.
		_, err := a.Redis.Of(p.Shard).Sync(ctx, p.Epoch, cache.Level{}, a.Timeout)
		return err
	}
	return nil
}

// commitRecords gets the records from p.From on into the store, and moves p.From past them.
func (a *Applier) commitRecords(ctx context.Context, p *backend.Portion, records []record) error {
	start, end := p.From, p.From+int64(len(records))
	for size := len(records); p.From < end; {
		part := records[p.From-start:]
		part = part[:min(size, len(part))]
		p.Done = p.From + int64(len(part))
		err := a.writeRecords(ctx, *p, part)
		if errors.Is(err, backend.ErrRefused) && len(part) == 1 {
			err = a.retryRecord(ctx, p, part[0])
		}

		switch {
		case err == nil:
			p.From, size = p.Done, 2*len(part)
		case errors.Is(err, backend.ErrFenced):
			if overtaken, err := a.catchUpWithRival(ctx, p); overtaken || err != nil {
				return err
			}
		case errors.Is(err, backend.ErrRefused) && len(part) > 1: // halve it until the record at fault stands alone
			size = (len(part) + 1) / 2
		default:
			a.Tables.Forget()
			return err
		}
	}
	return nil
}

// catchUpWithRival moves a portion to where the store has its partition. overtaken says that
// the store has gone on to a later generation.
func (a *Applier) catchUpWithRival(ctx context.Context, p *backend.Portion) (overtaken bool, err error) {
	history, err := a.Store.History(ctx, p.Shard)
	if err != nil {
		return false, err
	}
	i := slices.IndexFunc(history.Partitions, func(row backend.Progress) bool { return row.Partition == p.Partition })
	if history.Fence.Epoch != p.Epoch || i < 0 {
		return false, fault.ErrEpoch
	}
	row := history.Partitions[i]
	if row.ID > p.ID {
		// Unless Redis has gone on too, it is behind the store.
		if c, err := a.generations(p.Shard).claim(ctx, p.Epoch, "", look, 0); err != nil || c.sealed.ID >= row.ID {
			return true, err
		}
	}
	if row.ID != p.ID || row.First != p.First || row.Done <= p.From {
		return false, a.Epochs.End(ctx, p.Epoch)
	}
	p.From, p.Refused = row.Done, p.Refused || row.Refused
	return false, nil
}

func (a *Applier) writeRecords(ctx context.Context, p backend.Portion, records []record) error {
	sessions := make([]wire.Session, len(records))
	for i, r := range records {
		changes, err := wire.DecodeBuffer(r.row, r.buffer)
		if err != nil {
			return fmt.Errorf("%w: %w", backend.ErrRefused, err)
		}
		if n := len(changes); n > 0 && changes[n-1].Op == wire.Insert {
			changes[n-1].Op = wire.Put // which can be repeated
		}
		if sessions[i].Changes, err = a.fitted(ctx, changes); err != nil {
			return err
		}
	}
	statements, err := merge(ctx, a.Tables, sessions)
	if err != nil {
		return err
	}
	return a.Store.Apply(ctx, p, statements)
}

// fitted splits a record's last change if compaction has made it longer than one statement can
// carry. Its long values then follow in updates of their own, in the same transaction.
func (a *Applier) fitted(ctx context.Context, changes []wire.Change) ([]wire.Change, error) {
	const long = 4 << 10
	if len(changes) == 0 || changes[len(changes)-1].Size() < long || !a.Store.Transactions() {
		return changes, nil
	}
	last := len(changes) - 1
	whole := changes[last]
	t, err := a.Tables.Table(ctx, whole.Row.Table())
	if t == nil || t.MaxRowBytes == 0 || whole.Size() <= t.MaxRowBytes {
		return changes, err
	}
	fields := whole.Fields.List()
	for i, f := range fields {
		if len(f.Text) > long {
			changes = append(changes, wire.Change{Op: wire.Update, Row: whole.Row, Fields: wire.EncodeFields([]wire.Field{f})})
			fields[i].Text = "0" // which is text, bytes and JSON
		}
	}
	changes[last].Fields = wire.EncodeFields(fields)
	return changes, nil
}
