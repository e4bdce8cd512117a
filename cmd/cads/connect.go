package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/cli"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/configfile"
)

// reachTimeout leaves time to say, within five seconds, that a server does not answer.
const reachTimeout = 3500 * time.Millisecond

// A deployment is a namespace's options, with servers that have answered.
type deployment struct {
	*configfile.File
	db *dial.Database
}

// reach connects to both servers at once, with a pool of up to conns connections to the store.
func reach(cmd *cobra.Command, file *configfile.File, conns int) (*deployment, error) {
	switch {
	case file.Config.Redis == nil:
		return nil, errors.New("which Redis? give --redis, CADS_REDIS, or the key redis in --config")
	case file.StoreURL == "":
		return nil, errors.New("which store? give --store, CADS_STORE, or the key store in --config")
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), reachTimeout)
	defer cancel()
	d := &deployment{File: file}
	answers, options := make(chan error, 2), *file.Config.Redis
	go func() {
		answers <- answerOf(ctx, redisAt(options), func() error { return pingRedis(ctx, options) })
	}()
	go func() {
		answers <- answerOf(ctx, "the store", func() (err error) {
			d.db, err = dial.Store(ctx, file.StoreURL, conns)
			return err
		})
	}()
	for range cap(answers) {
		if err := <-answers; err != nil {
			return nil, err
		}
	}
	file.Config.Store, file.Config.Logger = d.db.Store, newLogger(cmd.ErrOrStderr(), slog.LevelWarn, false)
	return d, nil
}

// answerOf returns the error of connect, in plain words if the server was silent until ctx ended.
// A failure ends the process, so a driver that is slow to give up is not waited for.
func answerOf(ctx context.Context, server string, connect func() error) error {
	answer, late := make(chan error, 1), make(chan struct{})
	defer context.AfterFunc(ctx, func() { time.AfterFunc(300*time.Millisecond, func() { close(late) }) })()
	go func() { answer <- connect() }()
	select {
	case err := <-answer:
		expired := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded)
		if !expired || strings.Contains(err.Error(), "refused") { // MongoDB's driver dials until the deadline
			return err
		}
	case <-late:
	}
	return fmt.Errorf("connecting to %s: it did not answer within %v; check its address", server, reachTimeout)
}

func redisAt(options redis.UniversalOptions) string {
	return "Redis at " + strings.Join(options.Addrs, ", ")
}

func pingRedis(ctx context.Context, options redis.UniversalOptions) error {
	options.MaxRetries, options.DialerRetries, options.ContextTimeoutEnabled = -1, 1, true
	client := redis.NewUniversalClient(&options)
	defer client.Close()
	if err := client.Ping(ctx).Err(); err != nil && !redis.HasErrorPrefix(err, "NOPERM") { // CADS itself does not need PING
		return fmt.Errorf("connecting to %s: %w", redisAt(options), err)
	}
	return nil
}

// reachExisting is reach for the verbs that create nothing, not even an SQLite file.
func reachExisting(cmd *cobra.Command) (*deployment, error) {
	file, err := loadOptions(cmd)
	if err != nil {
		return nil, err
	}
	if path, ok := strings.CutPrefix(file.StoreURL, "sqlite:"); ok && !strings.HasPrefix(path, "file:") {
		path, _, _ = strings.Cut(strings.TrimPrefix(path, "//"), "?")
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("connecting to the sqlite store: there is no file %q", path)
		}
	}
	return reach(cmd, file, 16)
}

func (d *deployment) close() { _ = d.db.Close() } // the work is done, or has a better error

// toolConfig is for a client that buffers no write of its own. So it needs no replica and no eviction
// policy, and can drain a Redis on which the applications refuse to start.
func (d *deployment) toolConfig(threads bool) writeback.Config {
	config := d.Config
	config.Policy, config.BGT.Disabled = writeback.WriteThrough, !threads
	config.LocalCache, config.ReplicaReads = writeback.LocalCache{}, writeback.ReplicaReads{}
	return config
}

// onNamespace returns the body of a verb that works on an existing namespace.
func onNamespace(run func(cmd *cobra.Command, client *writeback.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		d, err := reachExisting(cmd)
		if err != nil {
			return err
		}
		defer d.close()
		ctx, config := cmd.Context(), d.toolConfig(false)
		client, err := writeback.Attach(ctx, config)
		if errors.Is(err, writeback.ErrUnavailable) && flagOn(cmd, "new-epoch") {
			client, err = writeback.Open(ctx, config)
		}
		if err != nil {
			return err
		}
		err = run(cmd, client, args)
		_ = client.Close(ctx) // with no threads it has nothing to drain
		if errors.Is(err, context.Canceled) {
			return errors.New("interrupted")
		}
		return err
	}
}

func newLogger(w io.Writer, level slog.Level, asJSON bool) *slog.Logger {
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if err, ok := a.Value.Any().(error); ok {
			return slog.String(a.Key, cli.Message(err.Error()))
		}
		return a
	}}
	if asJSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
