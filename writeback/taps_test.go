package writeback_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// A wiretap watches and harms one client's connections to Redis.
type wiretap struct {
	trips atomic.Int64 // writes that follow a read: round trips
	// cut, if set, sees each request. If it returns true the request is delivered, and
	// the connection breaks once the reply is on its way.
	cut  atomic.Pointer[func(request []byte) bool]
	then func()
	// refuse, if set, sees each request first. If it returns true the connection breaks instead.
	refuse func(request []byte) bool
	// hold, if set, sees each reply. If it returns true the reply arrives once the connection is closed.
	hold func(reply []byte) bool
}

func (w *wiretap) option(c *writeback.Config) {
	options := *c.Redis
	options.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		tapped := &tappedConn{Conn: conn, tap: w}
		tapped.open, tapped.hangUp = context.WithCancel(context.WithoutCancel(ctx))
		return tapped, err
	}
	c.Redis = &options
}

// loseReply loses the reply to the next request that has "marker" in it, after calling then.
func (w *wiretap) loseReply(then func()) {
	w.then = then
	var lost atomic.Bool
	cut := func(request []byte) bool { return bytes.Contains(request, []byte("marker")) && !lost.Swap(true) }
	w.cut.Store(&cut)
}

type tappedConn struct {
	net.Conn
	tap            *wiretap
	asking, broken bool
	open           context.Context
	hangUp         context.CancelFunc
}

func (c *tappedConn) Close() error {
	c.hangUp()
	return c.Conn.Close()
}

func (c *tappedConn) Write(p []byte) (int, error) {
	if c.tap.refuse != nil && c.tap.refuse(p) {
		return 0, io.ErrClosedPipe
	} else if !c.asking {
		c.asking = true
		c.tap.trips.Add(1)
	}
	if cut := c.tap.cut.Load(); cut != nil && (*cut)(p) {
		c.broken = true
	}
	return c.Conn.Write(p)
}

func (c *tappedConn) Read(p []byte) (int, error) {
	c.asking = false
	n, err := c.Conn.Read(p)
	if c.tap.hold != nil && c.tap.hold(p[:n]) {
		<-c.open.Done()
	}
	if c.broken && !bytes.HasPrefix(p[:n], []byte("-NOSCRIPT")) {
		if c.tap.then != nil {
			c.tap.then()
		}
		return 0, io.ErrUnexpectedEOF
	}
	return n, err
}

// A storetap watches and harms clients' use of the store.
type storetap struct {
	loads, scans atomic.Int64
	// beforeLoad and apply, if set, run before each load and in place of each transaction.
	beforeLoad   func(ctx context.Context) error
	apply        func(apply func() error) error
	beforeRevoke func()
	// rejections is added to the count of those.
	rejections int64
	// beforeLayout, if set, runs before each layout is saved.
	beforeLayout func()
	// beforeReject, if set, runs before each transaction that rejects a session.
	beforeReject func()
	// beforeHistory, if set, runs before each look at a shard's fence.
	beforeHistory func(shard.ID)
	// age, if set, can make that look an old one.
	age func(*backend.History)
	// beginEpoch, if set, runs in place of the transaction that begins an epoch.
	beginEpoch func(begin func() error) error
}

func (t *storetap) option(c *writeback.Config) { c.Store = tappedStore{c.Store, t} }

type tappedStore struct {
	stores.Store
	tap *storetap
}

func (s tappedStore) Connect(ctx context.Context, options backend.Options) (backend.Conn, error) {
	conn, err := s.Store.Connect(ctx, options)
	return tappedBackend{conn, s.tap}, err
}

type tappedBackend struct {
	backend.Conn
	tap *storetap
}

func (b tappedBackend) Load(ctx context.Context, of shard.ID, t *schema.Table, columns []schema.ColumnID, rows []schema.RowID) (backend.Snapshot, error) {
	if b.tap.loads.Add(1); b.tap.beforeLoad != nil {
		if err := b.tap.beforeLoad(ctx); err != nil {
			return backend.Snapshot{}, err
		}
	}
	return b.Conn.Load(ctx, of, t, columns, rows)
}

func (b tappedBackend) Scan(ctx context.Context, scan backend.Scan) ([]wire.Fields, error) {
	b.tap.scans.Add(1)
	return b.Conn.Scan(ctx, scan)
}

func (b tappedBackend) Apply(ctx context.Context, guard backend.Guard, statements []backend.Statement) error {
	rejects := func(g backend.Guard) bool {
		move, ok := g.(backend.Advance)
		return ok && len(move.Rejections) > 0
	}
	if joint, ok := guard.(backend.Joint); ok && b.tap.beforeReject != nil && slices.ContainsFunc(joint.Guards, rejects) {
		b.tap.beforeReject()
	}
	apply := func() error { return b.Conn.Apply(ctx, guard, statements) }
	if b.tap.apply != nil {
		return b.tap.apply(apply)
	}
	return apply()
}

func (b tappedBackend) History(ctx context.Context, of shard.ID) (backend.History, error) {
	if b.tap.beforeHistory != nil {
		b.tap.beforeHistory(of)
	}
	history, err := b.Conn.History(ctx, of)
	if b.tap.age != nil {
		b.tap.age(&history)
	}
	return history, err
}

func (b tappedBackend) SaveLayout(ctx context.Context, layout *schema.Layout) error {
	if b.tap.beforeLayout != nil {
		b.tap.beforeLayout()
	}
	return b.Conn.SaveLayout(ctx, layout)
}

func (b tappedBackend) CountRejections(ctx context.Context) (int64, error) {
	n, err := b.Conn.CountRejections(ctx)
	return n + b.tap.rejections, err
}

func (b tappedBackend) Revoke(ctx context.Context, ticket backend.Ticket) (backend.Outcome, error) {
	if b.tap.beforeRevoke != nil {
		b.tap.beforeRevoke()
	}
	return b.Conn.Revoke(ctx, ticket)
}

func (b tappedBackend) BeginEpoch(ctx context.Context, from wire.Epoch, next ...backend.Epoch) error {
	begin := func() error { return b.Conn.BeginEpoch(ctx, from, next...) }
	if b.tap.beginEpoch != nil {
		return b.tap.beginEpoch(begin)
	}
	return begin()
}

// A patientStore ends no transaction whose client is held up for a moment.
type patientStore struct{ stores.Store }

func (s patientStore) Connect(ctx context.Context, options backend.Options) (backend.Conn, error) {
	options.Stall = time.Minute
	return s.Store.Connect(ctx, options)
}

// A trap holds the first goroutine that passes it, until it is released.
type trap struct {
	sprung, released chan struct{}
	taken            atomic.Bool
	release          func()
}

func (s *site) newTrap() *trap {
	t := &trap{sprung: make(chan struct{}), released: make(chan struct{})}
	t.release = sync.OnceFunc(func() { close(t.released) })
	s.Cleanup(t.release)
	return t
}

func (t *trap) pass() {
	if !t.taken.Swap(true) {
		close(t.sprung)
		<-t.released
	}
}

// stallAt holds the first goroutine that reaches a failpoint until resume is called.
func (s *site) stallAt(point failpoint.Point) (reached <-chan struct{}, resume func()) {
	t := s.newTrap()
	s.Cleanup(failpoint.Install(func(p failpoint.Point) {
		if p == point {
			t.pass()
		}
	}))
	return t.sprung, t.release
}

// calledBy reports whether a function with this in its name is on the stack.
func calledBy(name string) bool { return bytes.Contains(debug.Stack(), []byte(name)) }
