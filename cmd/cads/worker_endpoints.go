package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/cadsdb/cads/writeback"
)

const readyTimeout = 2 * time.Second

// endpoints is a worker's HTTP server. It asks for no credentials, so it tells no error's text.
type endpoints struct {
	// client is nil while the worker starts or drains.
	client atomic.Pointer[writeback.Client]
	server http.Server
	checks singleflight.Group
}

// serveEndpoints serves nothing if address is empty.
func serveEndpoints(ctx context.Context, address string, metrics http.Handler, log *slog.Logger) (*endpoints, error) {
	e := &endpoints{}
	if address == "" {
		return e, nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give --listen another address, or none", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if _, err, _ := e.checks.Do("", func() (any, error) { return nil, e.ready(ctx) }); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		} else {
			fmt.Fprintln(w, "ok")
		}
	})
	e.server = http.Server{
		Handler: mux, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10,
	}
	log.Info("serving /metrics, /healthz and /readyz", "address", listener.Addr().String())
	go func() {
		if err := e.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the endpoints have stopped", "error", err)
		}
	}()
	return e, nil
}

func (e *endpoints) ready(ctx context.Context) error {
	client := e.client.Load()
	if client == nil {
		return errors.New("starting or draining")
	}
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	switch status, err := client.Inspector().Status(ctx); {
	case err != nil:
		return errors.New("no answer from Redis or the store")
	case status.Rejected < 0:
		return errors.New("no answer from the store")
	case client.Inspector().Counters().Stalled:
		return errors.New("buffered writes are not being applied")
	}
	return nil
}

func (e *endpoints) close() { _ = e.server.Close() } // the process is ending
