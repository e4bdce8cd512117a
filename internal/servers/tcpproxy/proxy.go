// Package tcpproxy stands between a client and a private server, and makes the network
// between them fail.
//
// Its invariant: it listens on loopback alone, and bytes arrive in order or the
// connection ends, as with TCP itself.
package tcpproxy

import (
	"context"
	"net"
	"sync"
	"time"
)

// Weather is what the network does to traffic. The zero value passes it all.
type Weather struct {
	// Refuse ends every connection, old and new.
	Refuse bool
	// HoldRequests and HoldReplies keep one direction back until the weather changes, and
	// with it the news that the sender has hung up.
	HoldRequests, HoldReplies bool
	// Delay is added to each piece of traffic, and ReplyDelay to each piece of a reply too.
	Delay, ReplyDelay time.Duration
	// LoseEvery ends a connection in place of every nth reply, after the server has acted.
	LoseEvery int
	// BytesPerSecond limits the requests of all connections together.
	BytesPerSecond int
}

// A Proxy forwards connections to one server.
type Proxy struct {
	// Addr is host:port, for clients.
	Addr string

	target   string
	listener net.Listener
	running  sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	weather Weather
	links   map[*link]struct{}
	replies int
	freeAt  time.Time // when the requests so far have used up their bandwidth
}

type link struct{ client, server net.Conn }

// Start listens on a free port.
func Start(ctx context.Context, target string) (*Proxy, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{Addr: listener.Addr().String(), target: target, listener: listener, links: map[*link]struct{}{}}
	p.changed = sync.NewCond(&p.mu)
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(context.WithoutCancel(ctx), client) })
		}
	})
	return p, nil
}

// Set changes the weather.
func (p *Proxy) Set(w Weather) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.weather = w; w.Refuse {
		for l := range p.links {
			p.end(l)
		}
	}
	p.changed.Broadcast()
}

// Close ends the proxy and its connections.
func (p *Proxy) Close() error {
	err := p.listener.Close()
	p.Set(Weather{Refuse: true})
	p.running.Wait()
	return err
}

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	defer client.Close()
	server, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	l := &link{client, server}
	p.mu.Lock()
	if p.links[l] = struct{}{}; p.weather.Refuse {
		p.end(l)
	}
	p.mu.Unlock()
	p.running.Go(func() { p.pump(l, server, client) })
	p.pump(l, client, server)
}

// end needs the lock.
func (p *Proxy) end(l *link) {
	delete(p.links, l)
	l.client.Close()
	l.server.Close()
	p.changed.Broadcast()
}

func (p *Proxy) pump(l *link, from, to net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		wait, pass := p.admit(l, from == l.server, n)
		if !pass || err != nil {
			break
		}
		time.Sleep(wait)
		if _, err := to.Write(buffer[:n]); err != nil {
			break
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.end(l)
}

// admit waits out a hold. It returns whether a piece of traffic goes on, and after how long.
func (p *Proxy) admit(l *link, reply bool, size int) (wait time.Duration, pass bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w := &p.weather
	for {
		if _, open := p.links[l]; !open {
			return 0, false
		}
		if reply && !w.HoldReplies || !reply && !w.HoldRequests {
			break
		}
		p.changed.Wait()
	}
	switch {
	case reply:
		if w.LoseEvery > 0 {
			p.replies++
		}
		return w.Delay + w.ReplyDelay, w.LoseEvery == 0 || p.replies%w.LoseEvery != 0
	case w.BytesPerSecond > 0:
		// A little credit, so that a sleep which overruns does not lower the rate.
		if earliest := time.Now().Add(-10 * time.Millisecond); p.freeAt.Before(earliest) {
			p.freeAt = earliest
		}
		p.freeAt = p.freeAt.Add(time.Duration(size) * time.Second / time.Duration(w.BytesPerSecond))
		return w.Delay + max(time.Until(p.freeAt), 0), true
	}
	return w.Delay, true
}
