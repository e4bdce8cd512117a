package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/prom"
	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/configfile"
)

// workerConns has room for a transaction on every partition. A pool opens only those that it needs.
const workerConns = 72

func workerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "worker",
		Short: "Apply buffered writes, with none of the application's code",
		Long: "Runs background threads until SIGTERM or SIGINT, and then applies what is left. On SIGHUP it reads its config file\n" +
			"again, and takes bgt.workers from it. It serves /metrics, /healthz and /readyz.",
		Example: "  cads worker --config cads.yaml\n  cads worker --redis redis://127.0.0.1:6379 --store postgres://shop@127.0.0.1/shop --bgt 4",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			w := &worker{cmd: cmd, log: newLogger(cmd.ErrOrStderr(), slog.LevelInfo, flagOn(cmd, "json"))}
			return w.run(cmd.Context())
		},
	}
	cmd.Flags().String("bgt", "", "the number `N` of background threads for each design (default 2)")
	cmd.Flags().String("listen", "", "the `HOST:PORT` of the endpoints, or none (default 127.0.0.1:9464)")
	cmd.Flags().String("drain-timeout", "", "the `TIME` to go on applying after SIGTERM (default 25s)")
	cmd.Flags().Bool("json", false, "log in JSON")
	return withNamespace(cmd)
}

type worker struct {
	cmd *cobra.Command
	log *slog.Logger
}

func (w *worker) run(ctx context.Context) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP) // first, as it would end the process
	defer signal.Stop(hangUps)

	file, err := loadOptions(w.cmd)
	if err != nil {
		return err
	}
	d, err := reach(w.cmd, file, workerConns)
	if err != nil {
		return err
	}
	defer d.close()
	meters, metrics, err := prom.New()
	if err != nil {
		return err
	}
	probes, err := serveEndpoints(ctx, file.Worker.Listen, metrics, w.log)
	if err != nil {
		return err
	}
	defer probes.close()

	config := d.toolConfig(true)
	config.Logger, config.MeterProvider = w.log, meters
	client, err := w.join(ctx, config)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	probes.client.Store(client)
	w.log.Info("applying buffered writes", "namespace", valueOf(file, "namespace"), "workers", valueOf(file, "bgt.workers"))
	for {
		select {
		case <-hangUps:
			w.reload(client, file)
		case <-ctx.Done():
			probes.client.Store(nil)
			return w.drain(context.WithoutCancel(ctx), client, file.Worker.DrainTimeout)
		}
	}
}

// join creates a namespace that neither server has. If only the store has it, this Redis has nothing
// to apply and may be the wrong one, so beginning an epoch there is left to the applications.
func (w *worker) join(ctx context.Context, config writeback.Config) (*writeback.Client, error) {
	for said := ""; ; {
		client, err := writeback.Attach(ctx, config)
		waits := errors.Is(err, writeback.ErrUnavailable)
		switch {
		case errors.Is(err, writeback.ErrNotFound), waits && flagOn(w.cmd, "new-epoch"):
			return writeback.Open(ctx, config)
		case !waits:
			return client, err
		case err.Error() != said:
			said = err.Error()
			w.log.Warn("waiting to join the namespace", "reason", err)
		}
		if err := backoff.Sleep(ctx, 500*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

func (w *worker) reload(client *writeback.Client, running *configfile.File) {
	var workers int
	file, err := loadOptions(w.cmd)
	if err == nil {
		workers, err = strconv.Atoi(valueOf(file, "bgt.workers"))
	}
	if err == nil {
		err = client.SetWorkers(workers)
	}
	if err != nil {
		w.log.Error("the configuration was not reloaded; the old one stays", "error", err)
		return
	}
	for _, setting := range file.Settings() {
		if setting.Key == "bgt.workers" {
			w.log.Info("reloaded the configuration", "workers", workers, "from", setting.Origin)
		} else if setting.Value != valueOf(running, setting.Key) {
			w.log.Warn("a changed setting needs a restart", "key", setting.Key)
		}
	}
}

func valueOf(file *configfile.File, key string) string {
	for _, setting := range file.Settings() {
		if setting.Key == key {
			return setting.Value
		}
	}
	return ""
}

func (w *worker) drain(ctx context.Context, client *writeback.Client, limit time.Duration) error {
	w.log.Info("draining", "timeout", limit.String())
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	switch err := client.Close(ctx); {
	case errors.Is(err, writeback.ErrRejected):
		w.log.Warn("drained, but for rejected writes; see `cads rejected list`")
	case err != nil:
		return err
	default:
		w.log.Info("drained")
	}
	return nil
}
