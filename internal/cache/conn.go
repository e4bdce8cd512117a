package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/shard"
)

const (
	// patience is how long a request is retried.
	patience = 2 * time.Second
	// migrationCheck is about how often a request is tried while its slot migrates.
	migrationCheck = 25 * time.Millisecond
)

// A Greeting runs on every new connection, before anything else does.
type Greeting func(ctx context.Context, conn Processor, keys *Keys) error

// A Conn is one shard of a namespace, on the Redis primary that has it.
type Conn struct {
	Keys *Keys

	timeout    time.Duration // for the slot to finish migrating
	ungreeted  redis.UniversalOptions
	route      *route
	ttl        time.Duration
	durability durability
}

// IsCluster reports whether the options describe a Cluster, as go-redis reads them.
func IsCluster(o *redis.UniversalOptions) bool {
	return o.MasterName == "" && (o.IsClusterMode || len(o.Addrs) > 1)
}

// CheckOptions refuses options under which reads could be stale, or that cannot work.
func CheckOptions(o *redis.UniversalOptions) error {
	switch {
	case o == nil:
		return errors.New("the option Redis is not set")
	case o.ReadOnly || o.RouteByLatency || o.RouteRandomly:
		return errors.New("the Redis options ReadOnly, RouteByLatency and RouteRandomly send reads to replicas, which may be stale; unset them")
	case o.ClientSideCacheConfig != nil || o.ClientSideCache != nil:
		return errors.New("go-redis's client-side cache may be stale; unset it")
	case IsCluster(o) && len(o.Addrs) == 0:
		return errors.New("the Redis options have IsClusterMode and no Addrs; give the address of a node")
	case IsCluster(o) && o.DB != 0:
		return fmt.Errorf("the Redis option DB is %d, and a Cluster has only database 0; keep applications apart by Namespace", o.DB)
	}
	return nil
}

// dial prepares connections, which are made as they are needed.
func dial(settings Settings, at shard.ID) *Conn {
	c := &Conn{Keys: KeysOf(settings.Namespace, int(at)), timeout: settings.Timeout, ttl: settings.TTL}
	o := *settings.Options
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = -1, 1, true
	o.ReadTimeout, o.WriteTimeout = max(o.ReadTimeout, 0), max(o.WriteTimeout, 0) // never unlimited
	// RESP2 spares a look for pushed messages around each call; a group should fit one write.
	o.Protocol, o.ReadBufferSize, o.WriteBufferSize = cmp.Or(o.Protocol, 2), cmp.Or(o.ReadBufferSize, 128<<10), cmp.Or(o.WriteBufferSize, 128<<10)
	if o.MaintNotificationsConfig == nil {
		o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	}
	var l *locator
	if c.Keys.cluster = IsCluster(&o); c.Keys.cluster {
		o.Addrs = slices.Clone(o.Addrs)
		l = &locator{options: o, slot: int64(c.Keys.Slot)}
	}
	c.ungreeted = o
	theirs := o.OnConnect
	o.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
		var err error
		if theirs != nil {
			err = theirs(ctx, conn)
		}
		if err == nil {
			err = settings.Greet(ctx, conn, c.Keys)
		}
		if o.MasterName != "" && hasCode(err, "unknown command") {
			return nil // go-redis calls the hook for its connections to Sentinels too
		}
		if err != nil {
			// go-redis unwraps one layer of what this hook returns.
			return fmt.Errorf("%w", unsentError{err})
		}
		return nil
	}
	c.route = newRoute(o, l)
	c.durability.waiters = map[Level]*Grouper[*wait]{}
	return c
}

// Close fails the requests in flight and ends the connections.
func (c *Conn) Close() error {
	err := c.route.close()
	c.durability.close()
	return err
}

// TTL returns an entry's lifetime in milliseconds, give or take a tenth, so that
// entries made together do not expire together.
func (c *Conn) TTL() int64 {
	ms := c.ttl.Milliseconds()
	return ms - ms/10 + rand.Int64N(ms/5+1)
}

// Info returns the fields of the primary's INFO.
func (c *Conn) Info(ctx context.Context) (map[string]string, error) {
	var info *redis.StringCmd
	err := c.tryKeyless(ctx, func(ctx context.Context, on redis.Cmdable) redis.Cmder {
		info = on.Info(ctx)
		return info
	})
	if err != nil {
		return nil, err
	}
	fields := ParseInfo(info.Val())
	if fields["cluster_enabled"] == "1" && !c.Keys.cluster {
		return nil, errIsCluster // it has the slot today, and would be left behind tomorrow
	}
	return fields, nil
}

// ParseInfo returns the fields of a reply to INFO.
func ParseInfo(text string) map[string]string {
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

// tryKeyless is Try for a command that names no key. Any node of a Cluster would answer that,
// so one follows it that only the slot's primary answers.
func (c *Conn) tryKeyless(ctx context.Context, command func(context.Context, redis.Cmdable) redis.Cmder) error {
	return c.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		if !c.Keys.cluster {
			return command(ctx, client).Err()
		}
		pipe := client.Pipeline()
		command(ctx, pipe)
		pipe.Exists(ctx, c.Keys.Prefix)
		_, err := pipe.Exec(ctx)
		return err
	})
}

// Try sends a request that is safe to repeat, again and again for a short while if the
// failure may pass, and for up to Timeout while the slot migrates. The request's keys must
// be the shard's, and its first error must be returned.
func (c *Conn) Try(ctx context.Context, send func(context.Context, *redis.Client) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	began, attempt, maybeRan := time.Now(), ctx, false
	giveUp, last := began.Add(patience), false
	pause := backoff.Backoff{Min: time.Millisecond, Max: 200 * time.Millisecond}
	for {
		err := c.route.send(attempt, send)
		if err == nil {
			return nil
		}
		d := diagnose(err)
		switch {
		case d.maybeRan && !maybeRan:
			// However long that took, the answer is worth another short while, and no more.
			var cancel context.CancelFunc
			maybeRan, giveUp = true, time.Now().Add(patience)
			attempt, cancel = context.WithDeadline(ctx, giveUp)
			defer cancel()
		case d.node == migrating:
			// The short while begins when the migration ends.
			d.passing, giveUp = time.Since(began) < c.timeout, time.Now().Add(patience)
			pause.Max, last = migrationCheck, false
		case d.node == redirecting && !c.Keys.cluster:
			d.passing = false
		}
		if d.passing && pause.Wait(attempt) == nil {
			// A refusal from before the end is worth one more attempt, as it may be this process that was slow.
			inTime := time.Now().Before(giveUp)
			if inTime || !last && d.node != silent {
				last = !inTime
				continue
			}
		}
		if err = c.translate(ctx, err); maybeRan {
			return fmt.Errorf("%w (%w)", err, ErrMaybeRan)
		}
		return err
	}
}
