package cache

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	// replicaPatience limits each step of a read from a replica, since the primary can answer instead.
	replicaPatience = 250 * time.Millisecond
	// After a failure no replica is asked for replicaRest. One that works is checked on every replicaTerm.
	replicaRest, replicaTerm = time.Second, 10 * time.Second
)

var errNoReplica = errors.New("the shard has no replica that answers")

// A Replica reads a shard from one of its primary's replicas.
type Replica struct {
	primary *Conn
	addrs   []string // if empty, the primary is asked
	reader  *reader
	resting atomic.Int64 // an Instant

	// These belong to the one sender.
	client  *redis.Client
	addr    string
	checked time.Time
}

// NewReplica returns a Replica, which the caller closes.
func (s Shards) NewReplica(at shard.ID, addrs []string) *Replica {
	r := &Replica{primary: s.Of(at), addrs: addrs}
	r.reader = (&reader{keysOf: func(shard.ID) *Keys { return r.primary.Keys }, always: at, try: r.try}).start()
	return r
}

// Read returns entries as they all were at some past instant of the epoch. It makes one attempt.
func (r *Replica) Read(ctx context.Context, epoch wire.Epoch, rows []schema.RowID) ([]wire.Entry, error) {
	if r.rests() {
		return nil, errNoReplica
	}
	return r.reader.read(ctx, epoch, &read{ids: rows, shards: r.reader.always.Set()})
}

func (r *Replica) rests() bool { return Now() < Instant(r.resting.Load()) }

func (r *Replica) try(ctx context.Context, send func(context.Context, *redis.Client) error) (err error) {
	if r.rests() {
		return errNoReplica
	} else if r.client == nil || time.Since(r.checked) > replicaTerm {
		err = r.choose(ctx)
	}
	if err == nil {
		err = send(ctx, r.client)
	}
	if err != nil {
		r.resting.Store(int64(Now()) + int64(replicaRest))
		r.hangUp()
	}
	return err
}

// choose stays with the present replica if it is still one, and otherwise prefers any other.
func (r *Replica) choose(ctx context.Context) error {
	addrs := slices.Clone(r.addrs)
	if len(addrs) == 0 {
		ctx, cancel := context.WithTimeout(ctx, replicaPatience)
		defer cancel()
		info, err := r.primary.Info(ctx)
		if err != nil {
			return err
		}
		addrs = replicasIn(info)
	}
	if r.checked = time.Now(); r.client != nil && slices.Contains(addrs, r.addr) {
		return nil
	} else if len(addrs) == 0 {
		return errNoReplica
	} else if i := slices.Index(addrs, r.addr); i >= 0 && len(addrs) > 1 {
		addrs = slices.Delete(addrs, i, i+1)
	}
	r.hangUp()
	r.addr = addrs[rand.IntN(len(addrs))]

	o := r.primary.ungreeted.Simple()
	o.Addr, o.MinIdleConns = r.addr, 0
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout = replicaPatience, replicaPatience, replicaPatience
	if theirs := o.OnConnect; r.primary.Keys.cluster {
		o.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
			if err := conn.ReadOnly(ctx).Err(); err != nil || theirs == nil {
				return err
			}
			return theirs(ctx, conn)
		}
	}
	r.client = redis.NewClient(o)
	return nil
}

// replicasIn returns the addresses in INFO's lines such as "slave0:ip=10.0.0.2,port=6379,state=online".
func replicasIn(info map[string]string) (addrs []string) {
	for name, line := range info {
		if !strings.HasPrefix(name, "slave") {
			continue
		}
		fields := map[string]string{}
		for field := range strings.SplitSeq(line, ",") {
			key, value, _ := strings.Cut(field, "=")
			fields[key] = value
		}
		if fields["state"] == "online" {
			addrs = append(addrs, net.JoinHostPort(fields["ip"], fields["port"]))
		}
	}
	return addrs
}

func (r *Replica) hangUp() {
	if r.client != nil {
		_ = r.client.Close() // it fails only on broken connections
		r.client = nil
	}
}

// Close fails the reads that are waiting and ends the connection.
func (r *Replica) Close() {
	r.reader.groups.Close()
	r.hangUp()
}
