package worker

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/writeback"
)

const (
	storeConnections = 12
	// The time-outs are short, so that faults of a second or two outlast some of them.
	redisTimeout = time.Second
	callTimeout  = 5 * time.Second
)

// Divert turns this process into a worker if it was started as one, and then does not return.
// A program or a test that starts workers calls it first.
func Divert() {
	if len(os.Args) != 2 || os.Args[1] != verb {
		return
	}
	logging.Disable()
	debug.SetGCPercent(400)     // the heap is small, and several workers share the cores
	signal.Ignore(os.Interrupt) // Ctrl-C reaches the parent too, which ends its workers
	if err := live(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// live takes a Spec and then orders from standard input.
func live(ctx context.Context) error {
	var spec Spec
	orders := bufio.NewScanner(os.Stdin)
	if !orders.Scan() || json.Unmarshal(orders.Bytes(), &spec) != nil {
		return errors.New("this verb is for the processes that faults and takeover start; run one of those")
	}
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, nil)).With("process", spec.Process))
	working, finish := context.WithCancel(ctx)
	defer finish()
	go obey(orders, spec, finish)

	var l *load
	for working.Err() == nil && l == nil {
		var err error
		if l, err = open(working, spec); errors.Is(err, writeback.ErrInvalid) {
			return err
		} else if err != nil {
			slog.Warn("opening the client", "error", err)
			_ = backoff.Sleep(working, 100*time.Millisecond) // the loop checks
		}
	}
	if l == nil {
		return nil
	}
	fmt.Fprintln(os.Stdout, saysReady)
	// The client is never closed: whoever checks the store has to drain it, as after a crash.
	if spec.Seats == 0 {
		<-working.Done()
		return nil
	}
	return l.run(ctx, working)
}

func obey(orders *bufio.Scanner, spec Spec, finish func()) {
	var armed atomic.Value
	var held atomic.Bool
	failpoint.Install(func(p failpoint.Point) {
		if !armed.CompareAndSwap(p, failpoint.Point("")) || os.Remove(bait(spec.Dir)+string(p)) != nil {
			return
		}
		held.Store(true)
		fmt.Fprintln(os.Stdout, saysTrapped)
		for held.Load() {
			time.Sleep(time.Millisecond)
		}
	})
	for orders.Scan() {
		switch order := orders.Text(); order {
		case doRelease:
			held.Store(false)
		case doFinish:
			finish()
		default:
			armed.Store(failpoint.Point(order))
		}
	}
	os.Exit(1) // the parent has gone
}

func open(ctx context.Context, spec Spec) (_ *load, err error) {
	options, err := dial.Redis(spec.Redis)
	if err != nil {
		return nil, err
	}
	options.ReadTimeout, options.WriteTimeout, options.DialTimeout = redisTimeout, redisTimeout, redisTimeout
	if spec.Routes != nil {
		options.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, spec.Routes[addr])
		}
	}
	l := &load{Spec: spec}
	if l.db, err = dial.Store(ctx, spec.Store, storeConnections); err != nil {
		return nil, err
	}
	l.client, err = writeback.Open(ctx, writeback.Config{
		Redis: options, Store: l.db.Store, Shards: spec.Shards, Durability: spec.Durability, BGT: spec.BGT, LocalCache: spec.LocalCache,
		LeaseTTL: spec.LeaseTTL, Timeout: callTimeout + spec.LeaseTTL, EntryTTL: 10 * time.Second,
	})
	if err == nil && spec.Seats > 0 {
		if l.tables, err = Declare(ctx, l.client); err != nil {
			closing, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_ = l.client.Close(closing) // it has written nothing
		}
	}
	if err != nil {
		return nil, errors.Join(err, l.db.Close())
	}
	return l, nil
}
