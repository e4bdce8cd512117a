package harness

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
)

// An Aside is the Redis of the cache-aside baseline. Its calls share round trips by
// the same means as those of CADS, so that the comparison is between the policies.
type Aside struct {
	client redis.UniversalClient
	prefix string
	calls  *cache.Grouper[*asideCall]
}

type asideCall struct {
	key   string
	more  []string // further keys to get or delete
	set   []byte   // the value to cache; a call with neither this nor del is a get
	del   bool
	value string
	rest  []any // the values of more, as go-redis gives them
	err   error
}

func newAside(options *redis.UniversalOptions, prefix string) *Aside {
	tuned := *options
	tuned.Protocol, tuned.ReadBufferSize, tuned.WriteBufferSize = 2, 128<<10, 128<<10
	a := &Aside{client: redis.NewUniversalClient(&tuned), prefix: prefix}
	a.calls = cache.NewGrouper(1024, a.send)
	return a
}

// Get returns a cached value, or "" on a miss.
func (a *Aside) Get(ctx context.Context, key string) (string, error) {
	return a.do(ctx, &asideCall{key: a.prefix + key})
}

// GetMany is Get for one key or more, in one round trip.
func (a *Aside) GetMany(ctx context.Context, keys []string) ([]string, error) {
	call := &asideCall{key: a.prefix + keys[0], more: a.prefixed(keys[1:])}
	first, err := a.do(ctx, call)
	if err != nil {
		return nil, err
	}
	values := append(make([]string, 0, len(keys)), first)
	for _, value := range call.rest {
		text, _ := value.(string)
		values = append(values, text)
	}
	return values, nil
}

func (a *Aside) prefixed(keys []string) []string {
	full := make([]string, len(keys))
	for i, key := range keys {
		full[i] = a.prefix + key
	}
	return full
}

// Set caches a value.
func (a *Aside) Set(ctx context.Context, key string, value []byte) error {
	_, err := a.do(ctx, &asideCall{key: a.prefix + key, set: value})
	return err
}

// Drop deletes values after a write. A nil Aside has nothing to delete.
func (a *Aside) Drop(ctx context.Context, key string, more ...string) error {
	if a == nil {
		return nil
	}
	_, err := a.do(ctx, &asideCall{key: a.prefix + key, more: a.prefixed(more), del: true})
	return err
}

func (a *Aside) do(ctx context.Context, call *asideCall) (string, error) {
	if err := a.calls.Do(ctx, call, 1+len(call.more)); err != nil {
		return "", err
	}
	return call.value, call.err
}

func (a *Aside) send(group []*asideCall) error {
	ctx := context.Background()
	pipe := a.client.Pipeline()
	var gets, dels []string
	for _, call := range group {
		switch {
		case call.set != nil:
			pipe.Set(ctx, call.key, call.set, time.Hour)
		case call.del:
			dels = append(append(dels, call.key), call.more...)
		default:
			gets = append(append(gets, call.key), call.more...)
		}
	}
	if len(dels) > 0 {
		pipe.Del(ctx, dels...)
	}
	got := &redis.SliceCmd{}
	if len(gets) > 0 {
		got = pipe.MGet(ctx, gets...)
	}
	_, err := pipe.Exec(ctx)
	values := got.Val()
	for _, call := range group {
		if call.err = err; err == nil && call.set == nil && !call.del {
			call.value, _ = values[0].(string)
			call.rest, values = values[1:1+len(call.more)], values[1+len(call.more):]
		}
	}
	return err
}

func (a *Aside) close() error {
	a.calls.Close()
	return a.client.Close()
}
