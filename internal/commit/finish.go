package commit

import (
	"context"
	"fmt"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/linger"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A finisher is finish.lua's input for one part, which Redis keeps while that is prepared.
type finisher struct {
	text, records string
	rows          []schema.RowID
	level         cache.Level // that the session has to reach before it is visible

	mark wire.Mark // the shard's, once it has been run
}

func newFinisher(part Session, level cache.Level) finisher {
	p := planOf(part.certain())
	return finisher{text: string(p.text), records: string(p.records), rows: p.rows, level: level}
}

func (f *finisher) encode() []byte {
	packed := wire.AppendRecord(nil, fmt.Sprint(f.level.Replicas, f.level.Disk))
	packed = wire.AppendRecord(wire.AppendRecord(packed, f.text), f.records)
	for _, row := range f.rows {
		packed = wire.AppendRecord(packed, string(row))
	}
	return packed
}

func decodeFinisher(packed string) (f finisher, err error) {
	level, packed, _ := wire.NextRecord(packed) // the next one fails too
	if _, err := fmt.Sscan(level, &f.level.Replicas, &f.level.Disk); err != nil {
		return f, wire.ErrDamaged
	}
	if f.text, packed, err = wire.NextRecord(packed); err == nil {
		f.records, packed, err = wire.NextRecord(packed)
	}
	for err == nil && packed != "" {
		var row string
		row, packed, err = wire.NextRecord(packed)
		f.rows = append(f.rows, schema.RowID(row))
	}
	return f, err
}

// seal tells every shard that the session has committed, before any shows it. A session that has
// seen it through one shard may be tied to it through another.
func (j *joint) seal(ctx context.Context) error {
	ctx, cancel := j.lingering(ctx)
	defer cancel()
	return j.shards.Each(func(at shard.ID) error {
		_, err := j.Redis.Of(at).Run(ctx, sealScript, j.epoch, nil, j.token)
		return err
	})
}

// lingering returns a context that outlasts the caller's by a moment.
func (j *joint) lingering(ctx context.Context) (context.Context, context.CancelFunc) {
	return linger.Within(ctx, time.Second, j.Timeout)
}

// finish tells the outcome to every shard that may have a part prepared. It runs even if ctx has
// ended, since others are waiting.
func (j *joint) finish(ctx context.Context, committed, stranger bool) error {
	var places []wire.Place
	var prepared shard.Set
	for at := range j.shards.All() {
		p := &j.parts[at]
		if committed {
			places = append(places, wire.Place{Shard: at, Seq: p.Seq})
		}
		if p.State == wire.Prepared || committed && !stranger || p.doubtful {
			prepared |= at.Set()
		}
	}
	ctx, cancel := j.lingering(ctx)
	defer cancel()
	return prepared.Each(func(at shard.ID) error {
		if !stranger {
			failpoint.Hit(failpoint.BeforeFinish)
		}
		conn, f := j.Redis.Of(at), &j.parts[at].finisher
		reply, err := conn.Run(ctx, finishScript, j.epoch, f.rows, f.text, f.records, conn.TTL(), "", j.token, wire.EncodePlaces(places),
			stranger || j.parts[at].doubtful)
		if err == nil {
			f.mark = reply.Mark()
		}
		return err
	})
}
