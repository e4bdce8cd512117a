package writeback

import (
	"context"
	"fmt"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/health"
)

// Attach is [Open] for tools, whose users can mistype an address. Open would create a namespace that
// it does not find, and would take an empty Redis for the successor of the one that has the backlog.
// Attach changes nothing unless Redis and the store already share the namespace. Otherwise the error
// is ErrNotFound if neither has it, ErrUnavailable if only the store does, and ErrInvalid if Redis has
// it for another store.
func Attach(ctx context.Context, config Config) (*Client, error) {
	v, err := visit(config)
	if err != nil {
		return nil, err
	}
	defer v.redis.Close()
	if err := v.checkPair(ctx); err != nil {
		return nil, err
	}
	return Open(ctx, config)
}

// A visitor looks at a namespace's servers without joining it.
type visitor struct {
	config  Config
	redis   health.Redis
	store   health.Surveyor
	options backend.Options
}

func visit(config Config) (*visitor, error) {
	config, err := config.checked()
	if err != nil {
		return nil, err
	}
	store, ok := config.Store.(health.Surveyor)
	if !ok {
		return nil, fault.Invalidf("the Store is wrapped; give it as its package's New returned it")
	}
	options := backend.Options{Namespace: config.Namespace, Timeout: config.Timeout, Stall: config.Timeout}
	return &visitor{config, health.DialRedis(config.Redis, config.Namespace), store, options}, nil
}

// A pairError says that Redis and the store do not share a namespace.
type pairError struct {
	class      error
	fact, cure string
}

func (e pairError) Error() string { return "cads: " + e.fact + "; " + e.cure }

func (e pairError) Unwrap() error { return e.class }

// checkPair reads Redis first, as a first Open writes to it last.
func (v *visitor) checkPair(ctx context.Context) error {
	inRedis, err := v.redis.StoreID(ctx)
	if err != nil {
		return fault.Unavailable(ctx, "Redis", err)
	}
	inStore, err := v.store.Identify(ctx, v.options)
	if err != nil {
		return fault.Unavailable(ctx, "the store", err)
	}
	switch name := v.config.Namespace; {
	case inRedis == "" && inStore == "":
		return pairError{ErrNotFound, fmt.Sprintf("no client has opened the namespace %q on these servers", name),
			"check its name, or start an application or a worker first"}
	case inRedis == "":
		return pairError{ErrUnavailable, fmt.Sprintf("the store has the namespace %q and this Redis does not", name),
			"check Redis's address; if it was emptied or replaced, the next application to connect begins a new epoch"}
	case inRedis != inStore:
		return pairError{ErrInvalid, fmt.Sprintf("this Redis has the namespace %q for another database", name), "check the store's address"}
	}
	return nil
}
