package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cli"
	"github.com/cadsdb/cads/writeback"
)

func statusCommand() *cobra.Command {
	var watch bool
	var interval time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how far behind the store is",
		Long: "Shows each shard's backlog, its age and memory, how fast it drains and who applies it, and counts the\n" +
			"rejected writes. If there is a backlog, it looks twice, an interval apart, to measure the rates.",
		Example: "  cads status --config cads.yaml\n  cads status --watch --json",
		Args:    cobra.NoArgs,
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, _ []string) error {
			if interval < 10*time.Millisecond {
				return errors.New("--interval must be at least 10ms")
			}
			ctx, inspector := cmd.Context(), client.Inspector()
			first, err := takeSample(ctx, inspector)
			if err != nil {
				return err
			} else if watch {
				return watchStatus(cmd, inspector, first, interval)
			}
			second := first
			if first.Sessions+first.Records > 0 {
				if err = backoff.Sleep(ctx, interval); err == nil {
					second, err = takeSample(ctx, inspector)
				}
			}
			if err != nil {
				return err
			}
			return show(cmd, second.since(first))
		}),
	}
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "keep reporting until interrupted, through outages too")
	cmd.Flags().DurationVar(&interval, "interval", time.Second, "the time between two looks")
	return withJSON(withNamespace(cmd))
}

func watchStatus(cmd *cobra.Command, inspector writeback.Inspector, last sample, interval time.Duration) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	for r := last.since(last); ; {
		if isTerminal(out) && !flagOn(cmd, "json") {
			fmt.Fprintf(out, "\x1b[H\x1b[2J") // clears the screen
		}
		if err := show(cmd, r); err != nil {
			return err
		}
		for backoff.Sleep(ctx, interval) == nil {
			if now, err := takeSample(ctx, inspector); err == nil {
				r, last = now.since(last), now
				break
			} else if ctx.Err() == nil {
				fmt.Fprintf(cmd.ErrOrStderr(), "cads: %s\n", cli.Message(err.Error()))
			}
		}
		select {
		case <-ctx.Done():
			return nil
		default:
		}
	}
}

type sample struct {
	writeback.Status
	at time.Time
}

func takeSample(ctx context.Context, inspector writeback.Inspector) (sample, error) {
	at := time.Now() // Redis is asked first, and the store may be slow
	status, err := inspector.Status(ctx)
	return sample{status, at}, err
}

type statusReport struct {
	Time  time.Time `json:"time"`
	Epoch int64     `json:"epoch"`
	// Rejected is null if the store did not say.
	Rejected *int64 `json:"rejected"`
	backlogReport
	Shards []shardReport `json:"shards"`
}

type shardReport struct {
	Shard int `json:"shard"`
	backlogReport
	Owner string `json:"owner"`
}

type backlogReport struct {
	Sessions    int64   `json:"sessions"`
	Records     int64   `json:"records"`
	PinnedBytes int64   `json:"pinned_bytes"`
	Age         float64 `json:"age_seconds"`
	// Drain is null if it was not measured, and EmptyIn if the backlog is not shrinking.
	Drain   *float64 `json:"drain_per_second"`
	EmptyIn *float64 `json:"empty_in_seconds"`
}

// since reports a sample, with the rates from an earlier one.
func (s sample) since(before sample) statusReport {
	elapsed := s.at.Sub(before.at).Seconds()
	if s.Epoch != before.Epoch || len(s.Shards) != len(before.Shards) {
		before, elapsed = s, 0 // the counts began again
	}
	r := statusReport{Time: s.at.UTC(), Epoch: s.Epoch, backlogReport: measure(before.total(), s.total(), elapsed)}
	if s.Rejected >= 0 {
		r.Rejected = &s.Rejected
	}
	for i, shard := range s.Shards {
		r.Shards = append(r.Shards, shardReport{shard.Shard, measure(before.Shards[i], shard, elapsed), shard.Owner})
	}
	return r
}

func (s sample) total() writeback.ShardStatus {
	total := writeback.ShardStatus{Sessions: s.Sessions, Records: s.Records, PinnedBytes: s.PinnedBytes, Age: s.Age}
	for _, shard := range s.Shards {
		total.Applied += shard.Applied
	}
	return total
}

// measure takes the time to empty from how fast the backlog shrinks, which counts new writes too.
func measure(before, now writeback.ShardStatus, seconds float64) backlogReport {
	r := backlogReport{Sessions: now.Sessions, Records: now.Records, PinnedBytes: now.PinnedBytes, Age: now.Age.Seconds()}
	if seconds > 0 {
		r.Drain = new(float64(max(now.Applied-before.Applied, 0)) / seconds)
	}
	left := now.Sessions + now.Records
	if shrunk := before.Sessions + before.Records - left; left == 0 {
		r.EmptyIn = new(0.0)
	} else if shrunk > 0 {
		r.EmptyIn = new(float64(left) * seconds / float64(shrunk))
	}
	return r
}

func (r statusReport) print(t *table) {
	rejected := "the store did not say how many writes are rejected"
	if r.Rejected != nil {
		rejected = count(*r.Rejected, "rejected write")
	}
	t.line("%s  epoch %d, %s", r.Time.Format(time.RFC3339), r.Epoch, rejected)
	t.row("SHARD", "SESSIONS", "RECORDS", "AGE", "PINNED", "DRAIN/S", "EMPTY IN", "OWNER")
	for _, shard := range r.Shards {
		shard.printRow(t, strconv.Itoa(shard.Shard), cmp.Or(shard.Owner, "-"))
	}
	if len(r.Shards) > 1 {
		r.printRow(t, "all", "")
	}
}

func (r backlogReport) printRow(t *table, shard, owner string) {
	drain, emptyIn := "-", "-"
	if r.Drain != nil {
		drain, emptyIn = strconv.FormatFloat(*r.Drain, 'f', 0, 64), "not shrinking"
	}
	if r.EmptyIn != nil {
		emptyIn = roughly(*r.EmptyIn)
	}
	t.row(shard, strconv.FormatInt(r.Sessions, 10), strconv.FormatInt(r.Records, 10), roughly(r.Age), humanize.IBytes(uint64(max(r.PinnedBytes, 0))), drain, emptyIn, owner)
}
