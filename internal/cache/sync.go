package cache

import (
	"cmp"
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/singleflight"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// WAIT covers only what its own connection has written, so a wait writes first. The epoch
// check then shows that what is waited for is the caller's history.
var markScript = NewScript(`ignoreMaxMemory() return { call('HINCRBY', STATE, 'clock', 1) }`)

const (
	// syncSlice is how long one wait blocks. It outlasts the second between two fsyncs.
	syncSlice = 1500 * time.Millisecond
	// meansLife is how long it is believed that Redis can give a level, and lackLife that it cannot.
	meansLife, lackLife = time.Second, 50 * time.Millisecond
)

// A Level is where Redis has to have a write, besides the primary's memory.
type Level struct {
	Replicas int
	Disk     bool
}

// means is what a Redis has to make writes durable with.
type means struct {
	replicas int
	deserted bool // it has had more replicas than that
	aof      bool
	waitAOF  bool   // it has the command WAITAOF
	fsync    string // otherwise, why its replies do not show an fsync; empty if they do
	epoch    wire.Epoch
	seen     time.Time
}

// durability is a connection's waits for levels.
type durability struct {
	surveys singleflight.Group

	mu      sync.Mutex
	means   means
	fullest means // when the epoch had the most replicas
	waiters map[Level]*Grouper[*wait]
	closed  bool
}

type wait struct {
	epoch wire.Epoch
	done  bool
	err   error
}

// survey finds out Redis's means. Before 7.2, only its configuration can tell whether it syncs.
func (c *Conn) survey(ctx context.Context, epoch wire.Epoch, disk bool) (means, error) {
	info, err := c.Info(ctx)
	m := means{aof: info["aof_enabled"] == "1", fsync: "that has not been checked", epoch: epoch, seen: time.Now()}
	m.replicas, _ = strconv.Atoi(info["connected_slaves"]) // none, if it does not say
	m.deserted = err == nil && (c.durability.fewerReplicas(m) || m.replicas == 0 && info["repl_backlog_active"] == "1")
	if err != nil || !m.aof {
		return m, err
	}
	return m, c.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		err := client.Do(ctx, "waitaof", 0, 0, 1).Err()
		if m.waitAOF = err == nil; !hasCode(err, "unknown command") {
			return err
		} else if !disk {
			return nil
		}
		settings, err := client.ConfigGet(ctx, "*appendfsync*").Result()
		switch {
		case hasCode(err, "unknown command", "NOPERM", "unknown subcommand"):
			m.fsync, err = "CONFIG GET, which would show that, is not allowed", nil
		case settings["appendfsync"] != "always" || settings["no-appendfsync-on-rewrite"] == "yes":
			m.fsync = "it has appendfsync " + settings["appendfsync"] + " and no-appendfsync-on-rewrite " + settings["no-appendfsync-on-rewrite"]
		default:
			m.fsync = ""
		}
		return err
	})
}

// NoteReplicas tells it how many replicas an epoch has, so that even the first Sync notices one that leaves.
func (c *Conn) NoteReplicas(epoch wire.Epoch, n int) {
	c.durability.fewerReplicas(means{replicas: n, epoch: epoch})
}

func (d *durability) fewerReplicas(m means) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if m.epoch > d.fullest.epoch || m.replicas > d.fullest.replicas {
		d.fullest = m
	}
	return m.replicas < d.fullest.replicas
}

func (m means) give(level Level) error {
	switch {
	case level.Disk && !m.aof:
		return fault.Invalidf("the durability Disk needs an append-only file; set appendonly yes in Redis")
	case level.Disk && !m.waitAOF && m.fsync != "":
		return fault.Invalidf("before Redis 7.2, the durability Disk needs appendfsync always and no-appendfsync-on-rewrite no, and %s", m.fsync)
	case level.Replicas > m.replicas:
		return fault.Unavailablef("the durability asks for %d replicas, and Redis has %d connected", level.Replicas, m.replicas)
	}
	return nil
}

// CanGive refuses a level that Redis lacked the means for a moment ago.
func (c *Conn) CanGive(ctx context.Context, epoch wire.Epoch, level Level) error {
	d := &c.durability
	d.mu.Lock()
	m := d.means
	d.mu.Unlock()
	if err, age := m.give(level), time.Since(m.seen); m.epoch == epoch && (err == nil && age < meansLife || level.Replicas > m.replicas && age < lackLife) {
		return err
	}
	// Callers share a survey, which so must not end with the first of them.
	shared := d.surveys.DoChan(epoch.String()+strconv.FormatBool(level.Disk), func() (any, error) {
		m, err := c.survey(context.WithoutCancel(ctx), epoch, level.Disk)
		if err == nil {
			d.mu.Lock()
			defer d.mu.Unlock()
			d.means = m
		}
		return m, err
	})
	select {
	case <-ctx.Done():
		return ctx.Err()
	case found := <-shared:
		m, _ = found.Val.(means) // it always is
		return cmp.Or(found.Err, m.give(level))
	}
}

// Await waits until all that Redis has been sent in an epoch has reached a level. Concurrent
// calls share one wait, and so one fsync.
func (c *Conn) Await(ctx context.Context, epoch wire.Epoch, level Level, limit time.Duration) error {
	for giveUp := time.Now().Add(limit); ; {
		done, err := c.awaitOnce(ctx, epoch, level)
		if err != nil || done {
			return err
		}
		if err := c.CanGive(ctx, epoch, level); err != nil {
			return err
		} else if time.Now().After(giveUp) {
			return errBehind(limit)
		}
	}
}

func errBehind(limit time.Duration) error {
	return fault.Unavailablef("Redis's replicas or disk had not caught up after Timeout (%v)", limit)
}

// Sync is Await for every connected replica and, where Redis can tell, its append-only file. It
// reports whether a replica has left, unless least says how many are enough. That one may be the
// new primary, and then the wait has made nothing safe.
func (c *Conn) Sync(ctx context.Context, epoch wire.Epoch, least Level, limit time.Duration) (deserted bool, err error) {
	for giveUp := time.Now().Add(limit); ; {
		m, err := c.survey(ctx, epoch, least.Disk)
		if err == nil {
			err = m.give(least)
		}
		if err != nil {
			return false, err
		}
		if done, err := c.awaitOnce(ctx, epoch, Level{m.replicas, m.waitAOF}); err != nil || done {
			return m.deserted && least.Replicas == 0, err
		} else if time.Now().After(giveUp) {
			return false, errBehind(limit)
		}
	}
}

func (c *Conn) awaitOnce(ctx context.Context, epoch wire.Epoch, level Level) (done bool, err error) {
	d := &c.durability
	d.mu.Lock()
	waiters := d.waiters[level]
	if waiters == nil && !d.closed {
		waiters = NewGrouper(maxReadGroup, func(group []*wait) error { return c.sendWait(level, group) })
		d.waiters[level] = waiters
	}
	d.mu.Unlock()
	if waiters == nil {
		return false, fault.ErrClosed
	}
	w := &wait{epoch: epoch}
	if err := waiters.Do(ctx, w, 0); ctx.Err() != nil {
		return false, ctx.Err()
	} else if err != nil {
		return false, err
	}
	return w.done, w.err
}

func (c *Conn) sendWait(level Level, group []*wait) error {
	var epoch wire.Epoch
	for _, w := range group {
		epoch = max(epoch, w.epoch)
	}
	done := false
	err := c.Try(context.Background(), func(ctx context.Context, client *redis.Client) (err error) {
		done, err = c.waitOn(ctx, client, epoch, level)
		return err
	})
	for _, w := range group {
		if w.done, w.err = done, err; w.epoch != epoch {
			w.err = fault.ErrEpoch
		}
	}
	return err
}

func (c *Conn) waitOn(ctx context.Context, client *redis.Client, epoch wire.Epoch, level Level) (done bool, err error) {
	conn := client.Conn()
	defer func() { _ = conn.Close() }() // which only returns it to the pool
	if _, err := markScript.Once(ctx, conn, c.Keys, Call{Args: []any{epoch.String()}}); err != nil {
		return false, err
	}
	if level.Disk {
		counts, err := conn.Do(ctx, "waitaof", 1, 0, syncSlice.Milliseconds()).Int64Slice()
		if err != nil && !hasCode(err, "unknown command") { // then it has synced before each reply
			return false, err
		} else if err == nil && (len(counts) == 0 || counts[0] == 0) {
			return false, nil
		}
	}
	if level.Replicas == 0 {
		return true, nil
	}
	reached, err := conn.Wait(ctx, level.Replicas, syncSlice).Result()
	return reached >= int64(level.Replicas), err
}

// SyncsEachReply reports whether a commit's reply showed that it is on disk.
func (c *Conn) SyncsEachReply(epoch wire.Epoch) bool {
	d := &c.durability
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.means.epoch == epoch && d.means.aof && d.means.fsync == ""
}

func (d *durability) close() {
	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	for _, waiters := range d.waiters {
		waiters.Close()
	}
}
