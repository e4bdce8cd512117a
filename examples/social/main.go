// Command social is an HTTP service with profiles, likes and friends, on CADS and SQLite.
// It needs Redis 7.0 or later:
//
//	go run ./examples/social -redis 127.0.0.1:6379 -db social.db
//
// Then, from another terminal:
//
//	curl localhost:8080/profiles -d '{"name": "first", "city": "Lima"}'
//	curl localhost:8080/profiles -d '{"name": "second", "city": "Oslo"}'
//	curl -X POST localhost:8080/profiles/1/likes
//	curl -X PUT localhost:8080/profiles/1/friends/2
//	curl localhost:8080/profiles/1
//	curl 'localhost:8080/profiles/1/friends?limit=10'
//	curl localhost:8080/profiles/1/cities
//
// On an interrupt it finishes the requests in progress, and applies the buffered writes to the
// database before it exits. It authenticates nobody, so it listens on loopback by default.
//
// network.go has all the use of tables, lists and queries, and api.go has the HTTP.
package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/stores/sqlitestore"
	"github.com/cadsdb/cads/writeback"
)

// grace is the time that a shutdown gives the requests, and then again the backlog.
const grace = 15 * time.Second

func main() {
	address := flag.String("listen", "127.0.0.1:8080", "the `address` to serve on")
	redisAddress := flag.String("redis", cmp.Or(os.Getenv("REDIS_ADDR"), "127.0.0.1:6379"), "Redis's `address`; REDIS_ADDR sets the default")
	file := flag.String("db", "social.db", "the SQLite `file`")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", *address)
	if err == nil {
		err = run(ctx, listener, *redisAddress, *file)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "social:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends. If it returns nil, the database has every acknowledged write.
func run(ctx context.Context, listener net.Listener, redisAddress, file string) (err error) {
	db, err := sql.Open("sqlite", file+"?_pragma=busy_timeout(10000)&_pragma=journal_mode(wal)&_pragma=foreign_keys(1)")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return fmt.Errorf("creating the tables in %s: %w", file, err)
	}

	client, err := writeback.Open(ctx, writeback.Config{
		Redis:     &redis.UniversalOptions{Addrs: []string{redisAddress}},
		Store:     sqlitestore.New(db), // or mysqlstore.New(db), pgstore.New(pool)
		Namespace: "social",
	})
	if err != nil {
		return fmt.Errorf("opening CADS with Redis at %s: %w", redisAddress, err)
	}
	// Close applies the backlog. What it has no time for stays in Redis for the next start.
	defer func() { err = errors.Join(err, gracefully(client.Close)) }()

	network, err := openNetwork(ctx, client)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: routes(network), ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	slog.Info("serving", "address", listener.Addr())
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return gracefully(server.Shutdown)
	}
}

func gracefully(stop func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	return stop(ctx)
}
