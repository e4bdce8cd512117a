package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/embedded"
	"github.com/cadsdb/cads/writeback"
)

func demoCommand() *cobra.Command {
	d := demo{tick: 400 * time.Millisecond}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run bank transfers through the cache, disturb it, and check the database",
		Long: "Runs concurrent bank transfers, evicts the cache and stops the background thread midway, and then checks\n" +
			"every balance in the database. It uses a table and a namespace of its own, and removes them.",
		Example: "  cads demo\n  cads demo --redis redis://127.0.0.1:6379 --store mysql://user:password@127.0.0.1:3306/test",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			d.out = cmd.OutOrStdout()
			return d.run(cmd.Context())
		},
	}
	cmd.Flags().StringVar(&d.redisURL, "redis", "", "Redis's `URL`: "+dial.RedisForms+" (default: embedded)")
	cmd.Flags().StringVar(&d.storeURL, "store", "", "the store's `URL`: "+dial.StoreForms+" (default: a temporary SQLite file)")
	return cmd
}

type demo struct {
	redisURL, storeURL string
	out                io.Writer
	tick               time.Duration
	// beforeAudit lets a test spoil the database.
	beforeAudit func(db *dial.Database, table string)

	config  writeback.Config
	scratch *dial.Scratch
	db      *dial.Database
	start   time.Time
}

func (d *demo) run(ctx context.Context) (err error) {
	cleanUp := func(fn func() error) { err = errors.Join(err, fn()) }
	redisName := "Redis"
	if d.redisURL == "" {
		server, err := embedded.StartRedis()
		if err != nil {
			return err
		}
		defer server.Close()
		d.redisURL, redisName = "redis://"+server.Addr(), "embedded Redis (a simulator, so the pace means nothing)"
	}
	if d.storeURL == "" {
		file, err := embedded.NewSQLite()
		if err != nil {
			return err
		}
		defer cleanUp(file.Close)
		d.storeURL = "sqlite:" + file.DSN()
	}
	options, err := dial.Redis(d.redisURL)
	if err != nil {
		return err
	}
	if d.db, err = dial.Store(ctx, d.storeURL, 8); err != nil {
		return err
	}
	defer cleanUp(d.db.Close)
	d.scratch = dial.NewScratch("demo", options)
	d.config = writeback.Config{Redis: options, Store: d.db.Store, Namespace: d.scratch.Name, Logger: slog.New(slog.NewTextHandler(d.out, nil))}

	// The tellers' client applies nothing, so that the thread which does can be stopped.
	client, err := d.open(ctx, bgt.Config{Disabled: true})
	if err != nil {
		return errors.Join(err, d.scratch.Close())
	}
	defer cleanUp(func() error { return d.scratch.Remove(ctx, d.db) })
	defer cleanUp(func() error { return client.Close(ctx) })
	fmt.Fprintf(d.out, "%d tellers move money among %d accounts, through %s, into %s.\n\n", tellers, accounts, redisName, d.db.Kind)
	b, err := openBank(ctx, client, d.db, d.scratch.Name)
	if err != nil {
		return err
	}
	if err := d.play(ctx, b); err != nil {
		return err
	}
	if d.beforeAudit != nil {
		d.beforeAudit(d.db, d.scratch.Name)
	}
	report, err := b.audit(ctx)
	if err == nil {
		fmt.Fprintf(d.out, "\n%s\n", report)
	}
	return err
}

func (d *demo) open(ctx context.Context, threads bgt.Config) (*writeback.Client, error) {
	config := d.config
	config.BGT = threads
	return writeback.Open(ctx, config)
}

// play is the story: each scene does one thing, and then the backlog is watched.
func (d *demo) play(ctx context.Context, b *bank) (err error) {
	var worker *writeback.Client
	startWorker := func() (err error) {
		worker, err = d.open(ctx, bgt.Config{Workers: 1, Delay: d.tick / 8})
		return err
	}
	stopWorker := func() error {
		noTime, cancel := context.WithCancel(ctx)
		cancel()
		if err := worker.Close(noTime); !errors.Is(err, context.Canceled) { // not draining is the point
			return err
		}
		return nil
	}
	defer func() {
		if worker != nil {
			err = errors.Join(err, stopWorker())
		}
	}()
	evict := func() error {
		_, err := d.scratch.Evict(ctx, nil)
		return err
	}
	stopTellers := b.trade(ctx)
	defer func() { _ = stopTellers() }() // if no scene has heard their error, there is another

	d.start = time.Now()
	fmt.Fprintf(d.out, "%6s %10s %8s\n", "time", "transfers", "backlog")
	for _, scene := range []struct {
		caption string
		act     func() error
		ticks   int
	}{
		{"A background thread applies the transfers to the database.", startWorker, 3},
		{"The thread is stopped without warning. Transfers go on, and wait in Redis.", stopWorker, 3},
		{"Every cached row is evicted. Reads lay the waiting transfers over the database's rows.", evict, 3},
		{"A new thread takes over.", startWorker, 3},
		{"The tellers stop.", stopTellers, 1},
		{"A flush leaves nothing behind.", func() error { return b.client.Flush(ctx) }, 1},
	} {
		fmt.Fprintln(d.out, scene.caption)
		if err := scene.act(); err != nil {
			return err
		}
		if err := d.watch(ctx, b, scene.ticks); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) watch(ctx context.Context, b *bank, ticks int) error {
	const barWidth = 50
	for range ticks {
		if err := backoff.Sleep(ctx, d.tick); err != nil {
			return err
		}
		backlog, err := b.client.Backlog(ctx)
		if err != nil {
			return err
		}
		done := b.transfers.Load()
		// The bar's scale is the transfers that three seconds bring.
		full := max(float64(done)*3/time.Since(d.start).Seconds(), 1)
		bar := strings.Repeat("#", min(int(barWidth*float64(backlog)/full), barWidth))
		fmt.Fprintf(d.out, "%5.1fs %10d %8d %s\n", time.Since(d.start).Seconds(), done, backlog, bar)
	}
	return nil
}
