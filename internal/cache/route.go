package cache

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/redis/go-redis/v9"
)

// A route leads to a shard's primary, through a plain client that it makes on first use.
// On Cluster it takes a new client, and so new connections, whenever the slot may have
// changed hands: each has then been greeted since.
type route struct {
	options redis.UniversalOptions
	locator *locator // nil except on Cluster

	life      context.Context
	end       context.CancelFunc
	searching sync.WaitGroup

	mu      sync.Mutex
	current *link
	links   map[*link]struct{} // the current one, and the former ones that are still in use
	search  *search            // the one under way
}

// A link is a client of one node.
type link struct {
	client *redis.Client
	addr   string
	users  int
}

// A search for the primary serves all who wait, and outlives any that give up.
type search struct {
	done chan struct{}
	err  error
}

func newRoute(options redis.UniversalOptions, l *locator) *route {
	r := &route{options: options, locator: l, links: map[*link]struct{}{}}
	r.life, r.end = context.WithCancel(context.Background())
	return r
}

// send makes one attempt at a request. If its failure casts doubt on the node, the primary
// has been looked for by the time that it returns.
func (r *route) send(ctx context.Context, request func(context.Context, *redis.Client) error) error {
	l, err := r.acquire(ctx)
	if err != nil {
		return err
	}
	defer r.release(l)
	if err = request(ctx, l.client); errors.Is(err, redis.ErrClosed) && r.life.Err() == nil {
		err = net.ErrClosed // go-redis says the same of one connection that it has dropped, or of a Sentinel's
	}
	if err != nil && r.locator != nil {
		if s := r.reconsider(l, diagnose(err).node); s != nil {
			_ = s.wait(ctx) // the request's own error says more
		}
	}
	return err
}

func (r *route) acquire(ctx context.Context) (*link, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.current == nil {
		switch {
		case r.life.Err() != nil:
			return nil, redis.ErrClosed
		case r.locator == nil:
			r.connect("")
		default:
			s := r.find("", "")
			r.mu.Unlock()
			err := s.wait(ctx)
			r.mu.Lock()
			if err != nil && r.life.Err() == nil {
				return nil, unsentError{err}
			}
		}
	}
	r.current.users++
	return r.current, nil
}

func (r *route) release(l *link) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l.users--
	r.sweep(l)
}

// reconsider acts on what a failure says of a link's node. It returns the search to wait for, if any.
func (r *route) reconsider(l *link, node standing) *search {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case l != r.current, node == serving, node == migrating:
		return nil
	case node == silent:
		return r.find("", l.addr) // it may only be slow, so it stays until another is named
	case node == redirecting:
		r.current = nil
		return r.find(l.addr, "")
	}
	r.current = nil
	return r.find("", l.addr)
}

// find returns the search that is under way, or starts one. It needs the lock, as do
// connect and sweep.
func (r *route) find(witness, suspect string) *search {
	if r.search != nil {
		return r.search
	}
	s := &search{done: make(chan struct{})}
	r.search = s
	r.searching.Go(func() {
		defer close(s.done)
		ctx, cancel := context.WithTimeout(r.life, max(r.options.DialTimeout, r.options.ReadTimeout, patience))
		defer cancel()
		addr, err := r.locator.locate(ctx, witness, suspect)
		if errors.Is(err, redis.ErrClosed) {
			err = context.DeadlineExceeded // it was the search that hung up
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.search, s.err = nil, err
		if err == nil && r.life.Err() == nil && (r.current == nil || r.current.addr != addr) {
			r.connect(addr)
		}
	})
	return s
}

func (s *search) wait(ctx context.Context) error {
	select {
	case <-s.done:
		return s.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *route) connect(addr string) {
	l, former, o := &link{addr: addr}, r.current, r.options
	if addr != "" {
		o.Addrs = []string{addr}
	}
	if o.MasterName != "" {
		l.client = redis.NewFailoverClient(o.Failover())
	} else {
		l.client = redis.NewClient(o.Simple())
	}
	l.client.AddHook(dialMarker{})
	r.current, r.links[l] = l, struct{}{}
	if former != nil {
		r.sweep(former)
	}
}

// sweep closes a former link once its last reply is in. Sooner, it would make unknown the
// outcome of a request that is merely being redirected.
func (r *route) sweep(l *link) {
	if l != r.current && l.users == 0 {
		delete(r.links, l)
		_ = l.client.Close() // it fails only on broken connections, or after close
	}
}

// close fails the requests in flight and ends the connections.
func (r *route) close() (err error) {
	r.mu.Lock()
	r.end()
	for l := range r.links {
		err = errors.Join(err, l.client.Close())
	}
	r.current = nil
	clear(r.links)
	r.mu.Unlock()
	r.searching.Wait()
	return err
}

// A dialMarker marks each failure to connect, whether of TCP, of TLS or of the Sentinels.
type dialMarker struct{}

func (dialMarker) DialHook(next redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := next(ctx, network, addr)
		if err != nil {
			return nil, unsentError{err}
		}
		return conn, nil
	}
}

func (dialMarker) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (dialMarker) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}
