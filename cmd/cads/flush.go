package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/writeback"
)

func flushCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "flush",
		Short: "Apply every write that has been acknowledged so far",
		Long: "Returns once the store has every write that was acknowledged before it began, applying them itself if need be.\n" +
			"It fails while any rejected write waits, having applied the rest. Stopping it loses nothing.",
		Example: "  cads flush --config cads.yaml --timeout 2m",
		Args:    cobra.NoArgs,
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, _ []string) error {
			if timeout < 0 {
				return errors.New("--timeout must not be negative")
			}
			first, err := takeSample(cmd.Context(), client.Inspector())
			if err != nil {
				return err
			}
			p := progress{inspector: client.Inspector(), first: first, total: first.Sessions + first.Records}
			switch err := p.flush(cmd.Context(), client, cmd.ErrOrStderr(), timeout); {
			case errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, writeback.ErrUnavailable):
				return fmt.Errorf("timed out after %v, with about %d of %s applied; the rest is safe in Redis", timeout, p.done, count(p.total, "write"))
			case errors.Is(err, writeback.ErrRejected):
				return errors.New("all else is applied, but the store has refused some writes; see `cads rejected list`")
			case err != nil:
				return err
			}
			return show(cmd, flushReport{p.total, time.Since(first.at).Seconds()})
		}),
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 10*time.Minute, "give up after this long; 0 is never")
	return withJSON(withNamespace(cmd))
}

type flushReport struct {
	Flushed int64   `json:"flushed"`
	Seconds float64 `json:"seconds"`
}

func (r flushReport) print(t *table) {
	t.line("Flushed %s in %s.", count(r.Flushed, "write"), roughly(r.Seconds))
}

// progress is how much of the backlog that a flush began with has been applied, by any process.
type progress struct {
	inspector   writeback.Inspector
	first       sample
	done, total int64
}

func (p *progress) flush(ctx context.Context, client *writeback.Client, bar io.Writer, timeout time.Duration) error {
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	drawing, stop := context.WithCancel(ctx)
	var drawer sync.WaitGroup
	drawer.Go(func() { p.draw(drawing, bar) })
	defer drawer.Wait()
	defer stop()
	return client.Flush(ctx)
}

// draw keeps one line up to date on a terminal, and elsewhere adds one now and then.
func (p *progress) draw(ctx context.Context, w io.Writer) {
	const width, wipe = 40, "\r\x1b[K"
	every, format := 2*time.Second, "%s\n"
	if isTerminal(w) {
		every, format = 200*time.Millisecond, wipe+"%s"
		defer fmt.Fprintf(w, "%s", wipe)
	}
	for p.total > 0 && backoff.Sleep(ctx, every) == nil {
		now, err := takeSample(ctx, p.inspector)
		if err != nil {
			continue // the flush reports it
		}
		applied := p.total - now.Sessions - now.Records
		if now.Epoch == p.first.Epoch {
			applied = now.total().Applied - p.first.total().Applied
		}
		p.done = min(max(p.done, applied), p.total)
		fmt.Fprintf(w, format, fmt.Sprintf("[%-*s] %3d%%  %d of %d  %s", width, strings.Repeat("#", int(width*p.done/p.total)),
			100*p.done/p.total, p.done, p.total, time.Since(p.first.at).Round(time.Second)))
	}
}
