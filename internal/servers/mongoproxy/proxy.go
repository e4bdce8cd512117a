// Package mongoproxy stands in front of FerretDB, whose updates are not atomic and which
// has no transactions. It runs each database's commands one at a time, and can present
// itself as a replica set whose transactions it emulates. Tests can watch the commands
// and make them fail.
//
// Its invariant: no command sees part of another, or of another's transaction.
package mongoproxy

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// A Command is a request, with its document sequences folded into its body.
type Command struct {
	Name string
	// Database is that of the transaction, for a command that ends one.
	Database string
	Body     bson.Raw
}

// A Fault is how a command fails.
type Fault struct {
	// Code and Labels make an error reply. With no code the connection is closed instead.
	Code   int32
	Labels []string
	// After lets the command run first, so that only its reply is lost.
	After bool
	// Reply, if it is set, is sent in place of either.
	Reply bson.D
}

// A Tap sees a command before it runs. It may block, and returns nil to let it pass.
type Tap func(Command) *Fault

// A Proxy listens on a loopback port.
type Proxy struct {
	listener   net.Listener
	upstream   string
	replicaSet bool

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	turns    map[string]*turn        // by database
	taps     map[string]Tap          // by database
	sessions map[string]*transaction // the latest of each
}

// Start serves the FerretDB at an address, as a standalone server or as a replica set.
func Start(ctx context.Context, upstream string, replicaSet bool) (*Proxy, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{
		listener: listener, upstream: upstream, replicaSet: replicaSet,
		turns: map[string]*turn{}, taps: map[string]Tap{}, sessions: map[string]*transaction{},
	}
	p.ctx, p.cancel = context.WithCancel(context.WithoutCancel(ctx))
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(client) })
		}
	})
	return p, nil
}

// Addr returns host:port.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Close ends every connection.
func (p *Proxy) Close() error {
	p.cancel()
	err := p.listener.Close()
	p.running.Wait()
	return err
}

// SetTap shows a database's commands to a tap, in place of any other. nil removes it.
func (p *Proxy) SetTap(database string, tap Tap) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.taps[database] = tap
}

// serve answers a client until either side fails, which the client sees as a closed connection.
func (p *Proxy) serve(client net.Conn) {
	defer client.Close()
	defer context.AfterFunc(p.ctx, func() { _ = client.Close() })()
	server, err := p.connect()
	if err != nil {
		return
	}
	defer server.close()
	defer p.abortAllOf(server)
	for {
		request, err := readMessage(client)
		if err != nil {
			return
		}
		reply, err := p.answer(server, request.body)
		if err == nil && !request.unanswered {
			_, err = client.Write(request.reply(reply))
		}
		if err != nil {
			return
		}
	}
}

var errHangUp = errors.New("a tap has closed the connection")

func (p *Proxy) answer(server *link, body bson.Raw) (reply bson.Raw, err error) {
	first, err := body.IndexErr(0)
	if err != nil {
		return nil, err
	}
	c := Command{Name: first.Key(), Body: body}
	if c.Name == "hello" || strings.EqualFold(c.Name, "isMaster") {
		return p.hello(server, c.Name)
	}
	c.Database, _ = body.Lookup("$db").StringValueOK()
	p.mu.Lock()
	if t := p.sessions[sessionOf(body)]; t != nil && endsTransaction(c) {
		c.Database = t.database
	}
	tap := p.taps[c.Database]
	p.mu.Unlock()

	var fault *Fault
	if tap != nil {
		fault = tap(c)
	}
	if fault == nil || fault.After {
		reply, err = p.run(server, c)
	}
	switch {
	case fault == nil || err != nil:
		return reply, err
	case fault.Reply != nil:
		return bson.Marshal(fault.Reply)
	case fault.Code == 0:
		return nil, errHangUp
	}
	return failure(fault.Code, "a test has made this command fail", fault.Labels...)
}

func (p *Proxy) run(server *link, c Command) (bson.Raw, error) {
	if !c.Body.Lookup("autocommit").IsZero() {
		if !p.replicaSet {
			return failure(codeIllegalOperation, "Transaction numbers are only allowed on a replica set member or mongos")
		}
		return p.runInTransaction(server, c)
	}
	turn := p.turnOf(c.Database)
	if err := turn.Acquire(p.ctx, 1); err != nil {
		return nil, err
	}
	defer turn.Release(1)
	return server.send(c.Body)
}

func (p *Proxy) hello(server *link, name string) (bson.Raw, error) {
	reply, err := server.call(bson.D{{Key: name, Value: 1}, {Key: "$db", Value: "admin"}})
	if err != nil || !p.replicaSet {
		return reply, err
	}
	return bson.Marshal(append(without(reply),
		bson.E{Key: "setName", Value: "emulated"}, bson.E{Key: "hosts", Value: []string{p.Addr()}}, bson.E{Key: "me", Value: p.Addr()}))
}

// without returns the fields of a document, less some.
func without(document bson.Raw, names ...string) (rest bson.D) {
	elements, _ := document.Elements() // readMessage has checked it
	for _, e := range elements {
		if !slices.Contains(names, e.Key()) {
			rest = append(rest, bson.E{Key: e.Key(), Value: e.Value()})
		}
	}
	return rest
}

func failure(code int32, message string, labels ...string) (bson.Raw, error) {
	return bson.Marshal(bson.M{"ok": 0.0, "code": code, "errmsg": message, "errorLabels": append([]string{}, labels...)})
}
