package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/fault"
)

// patience is how long a request is retried.
const patience = 2 * time.Second

// ErrMaybeRan marks the failure of a request that Redis may have run.
var ErrMaybeRan = errors.New("no reply from Redis")

// ErrNoMemory is the ErrBacklogFull that comes from Redis's own limit.
var ErrNoMemory = fmt.Errorf("%w: Redis is at maxmemory; let the backlog drain, or give Redis more memory", fault.ErrBacklogFull)

// A Greeting runs on every new connection, before anything else does.
type Greeting func(ctx context.Context, conn Processor, keys *Keys) error

// A Conn is one namespace on one Redis primary.
type Conn struct {
	Keys *Keys

	options    redis.UniversalOptions
	client     *redis.Client
	ttl        time.Duration
	reads      *Grouper[*read]
	durability durability
}

// CheckOptions refuses options under which reads could be stale, and deployments
// that are not supported.
func CheckOptions(o *redis.UniversalOptions) error {
	switch {
	case o == nil:
		return errors.New("the option Redis is not set")
	case o.ReadOnly || o.RouteByLatency || o.RouteRandomly:
		return errors.New("the Redis options ReadOnly, RouteByLatency and RouteRandomly send reads to replicas, which may be stale; unset them")
	case o.ClientSideCacheConfig != nil || o.ClientSideCache != nil:
		return errors.New("go-redis's client-side cache may be stale; unset it")
	case o.IsClusterMode || len(o.Addrs) > 1 && o.MasterName == "":
		return errors.New("the Redis options describe a Cluster, which is not supported; give one primary's address, or Sentinels and MasterName")
	}
	return nil
}

// Dial prepares connections, which are made as they are needed. Entries will live
// for about ttl.
func Dial(options *redis.UniversalOptions, namespace string, ttl time.Duration, greet Greeting) *Conn {
	c := &Conn{Keys: KeysOf(namespace), options: *options, ttl: ttl}
	o := &c.options
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = -1, 1, true
	o.ReadTimeout, o.WriteTimeout = max(o.ReadTimeout, 0), max(o.WriteTimeout, 0) // never unlimited
	// RESP2 spares a look for pushed messages around each call; a group should fit one write.
	o.Protocol, o.ReadBufferSize, o.WriteBufferSize = cmp.Or(o.Protocol, 2), cmp.Or(o.ReadBufferSize, 128<<10), cmp.Or(o.WriteBufferSize, 128<<10)
	if o.MaintNotificationsConfig == nil {
		o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	}
	theirs := o.OnConnect
	o.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
		var err error
		if theirs != nil {
			err = theirs(ctx, conn)
		}
		if err == nil {
			err = greet(ctx, conn, c.Keys)
		}
		if o.MasterName != "" && hasCode(err, "unknown command") {
			return nil // go-redis calls the hook for its connections to Sentinels too
		}
		if err != nil {
			// go-redis unwraps one layer of what this hook returns.
			return fmt.Errorf("%w", greetingError{err})
		}
		return nil
	}
	c.client = c.NewClient()
	c.durability.waiters = map[Level]*Grouper[*wait]{}
	c.reads = NewGrouper(maxReadGroup, c.sendReads)
	return c
}

// NewClient returns a separate client, for a caller who blocks on a command and
// ends it by closing the client.
func (c *Conn) NewClient() *redis.Client {
	if c.options.MasterName != "" {
		return redis.NewFailoverClient(c.options.Failover())
	}
	return redis.NewClient(c.options.Simple())
}

// Close fails the requests in flight and ends the connections.
func (c *Conn) Close() error {
	err := c.client.Close()
	c.reads.Close()
	c.durability.close()
	return err
}

// TTL returns an entry's lifetime in milliseconds, give or take a tenth, so that
// entries made together do not expire together.
func (c *Conn) TTL() int64 {
	ms := c.ttl.Milliseconds()
	return ms - ms/10 + rand.Int64N(ms/5+1)
}

// Info returns the fields of INFO.
func (c *Conn) Info(ctx context.Context) (map[string]string, error) {
	fields := map[string]string{}
	err := c.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		text, err := client.Info(ctx).Result()
		for line := range strings.Lines(text) {
			if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
				fields[name] = value
			}
		}
		return err
	})
	return fields, err
}

// Try sends a request that is safe to repeat, again and again for a short while if the
// failure may pass.
func (c *Conn) Try(ctx context.Context, send func(context.Context, *redis.Client) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	giveUp, attempt, maybeRan := time.Now().Add(patience), ctx, false
	pause := backoff.Backoff{Min: time.Millisecond, Max: 200 * time.Millisecond}
	for {
		err := send(attempt, c.client)
		if err == nil {
			return nil
		}
		ran, passing := diagnose(err)
		if ran && !maybeRan {
			// However long that took, the answer is worth another short while, and no more.
			var cancel context.CancelFunc
			maybeRan, giveUp = true, time.Now().Add(patience)
			attempt, cancel = context.WithDeadline(ctx, giveUp)
			defer cancel()
		}
		if passing && pause.Wait(attempt) == nil && time.Now().Before(giveUp) {
			continue
		}
		if err = translate(ctx, err); maybeRan {
			return fmt.Errorf("%w (%w)", err, ErrMaybeRan)
		}
		return err
	}
}

type greetingError struct{ error }

func (e greetingError) Unwrap() error { return e.error }

// diagnose tells whether a failed request may have changed something, and whether
// the failure may pass by itself.
func diagnose(err error) (maybeRan, passing bool) {
	_, greeting := errors.AsType[greetingError](err)
	if reply, ok := errors.AsType[redis.Error](err); ok {
		if hasCode(reply, "LOADING", "READONLY", "MASTERDOWN", "BUSY", "CADSHALT", "max number of clients") {
			return false, true
		}
		refusal := hasCode(reply, "CADS", "OOM", "MISCONF", "NOREPLICAS", "NOAUTH", "WRONGPASS")
		return !refusal && !greeting, false
	}
	if errors.Is(err, redis.ErrClosed) {
		return false, false
	}
	op, _ := errors.AsType[*net.OpError](err)
	unsent := greeting || op != nil && op.Op == "dial" || errors.Is(err, redis.ErrPoolTimeout)
	return !unsent, true
}

func hasCode(err error, codes ...string) bool {
	for _, code := range codes {
		if redis.HasErrorPrefix(err, code) {
			return true
		}
	}
	return false
}

func translate(ctx context.Context, err error) error {
	switch {
	case hasCode(err, "CADSEPOCH"):
		return fault.ErrEpoch
	case hasCode(err, "CADSLAYOUT"):
		return fault.ErrLayout
	case hasCode(err, "CADSFORMAT"):
		return fault.Invalidf("%w", err)
	case hasCode(err, "OOM"):
		return ErrNoMemory
	case hasCode(err, "CADSFULL"):
		return fmt.Errorf("%w: %s", fault.ErrBacklogFull, strings.TrimPrefix(strings.TrimPrefix(err.Error(), "ERR "), "CADSFULL "))
	case errors.Is(err, redis.ErrClosed):
		return fault.ErrClosed
	case errors.Is(err, context.DeadlineExceeded):
		err = errors.New("it did not answer in time") // the deadline may be Try's own, not the caller's
	}
	return fault.Unavailable(ctx, "Redis", err)
}
