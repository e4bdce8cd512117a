package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/cli"
	"github.com/cadsdb/cads/writeback"
)

func retryCommand() *cobra.Command {
	return resolution{done: "retried", act: writeback.Inspector.Retry, afterCause: true}.command(&cobra.Command{
		Use:   "retry {ID... | --all}",
		Short: "Apply rejected writes, once the cause is removed",
		Long: "Applies rejected writes in the order of their commits, each once. A value that one sets overwrites any later\n" +
			"value. One whose cause is still rejected is skipped, and one that the store refuses again stays.",
		Example: "  cads rejected retry s0000000000042\n  cads rejected retry --all --dry-run",
	})
}

func discardCommand() *cobra.Command {
	return resolution{done: "discarded", act: writeback.Inspector.Discard}.command(&cobra.Command{
		Use:     "discard {ID... | --all}",
		Short:   "Give rejected writes up for good",
		Long:    "Deletes rejected writes. There is no way back, so keep the output of `cads rejected show --json` if in doubt.",
		Example: "  cads rejected discard s0000000000042\n  cads rejected discard --all --dry-run",
	})
}

// A resolution is one way to be rid of rejections.
type resolution struct {
	done string
	act  func(writeback.Inspector, context.Context, string) error
	// afterCause says that a rejection has to wait for the one that it depends on.
	afterCause  bool
	all, dryRun bool
}

func (r resolution) command(cmd *cobra.Command) *cobra.Command {
	cmd.Args = func(_ *cobra.Command, ids []string) error {
		if r.all == (len(ids) > 0) {
			return errors.New("give either some IDs or --all")
		}
		return nil
	}
	cmd.RunE = onNamespace(func(cmd *cobra.Command, client *writeback.Client, ids []string) error {
		return r.run(cmd, client.Inspector(), ids)
	})
	cmd.Flags().BoolVar(&r.all, "all", false, "every write that is rejected now")
	cmd.Flags().BoolVar(&r.dryRun, "dry-run", false, "say what would be done, and do nothing")
	return withJSON(withNamespace(cmd))
}

func (r resolution) run(cmd *cobra.Command, inspector writeback.Inspector, ids []string) error {
	ctx := cmd.Context()
	// The list is taken first, as a retry can add to it, and so that one wrong ID stops everything.
	list, err := listRejected(ctx, inspector, "", math.MaxInt)
	if err != nil {
		return err
	}
	waiting := map[string]bool{}
	for _, rejection := range list {
		waiting[rejection.ID] = true
	}
	if wrong := slices.IndexFunc(ids, func(id string) bool { return !waiting[id] }); wrong >= 0 {
		return explainMissing(ids[wrong], writeback.ErrNotFound)
	}

	report, left := resolutionReport{Outcomes: []outcome{}}, int64(0)
	for _, rejection := range list {
		if !r.all && !slices.Contains(ids, rejection.ID) {
			continue
		}
		o := outcome{ID: rejection.ID, Outcome: r.done}
		if r.afterCause && rejection.Cause == writeback.CauseLost {
			o.Outcome, o.Error = "skipped", "Redis lost a part of it; mend its rows by hand, and discard it"
		} else if r.afterCause && waiting[rejection.Cause] {
			o.Outcome, o.Error = "skipped", "it depends on "+rejection.Cause+"; retry or discard that first"
		} else if r.dryRun {
			o.Outcome = "would be " + r.done
		} else if err = r.act(inspector, ctx, rejection.ID); err != nil {
			o.Outcome, o.Error = "failed", cli.Message(explainMissing(rejection.ID, err).Error())
		}
		if waiting[rejection.ID] = o.Error != ""; o.Error != "" {
			left++
		}
		report.Outcomes = append(report.Outcomes, o)
		if ctx.Err() != nil || errors.Is(err, writeback.ErrUnavailable) || errors.Is(err, writeback.ErrOutcomeUnknown) {
			return errors.Join(show(cmd, report), fmt.Errorf("stopped at %s; `cads rejected list` shows what is left", rejection.ID))
		}
	}
	if err := show(cmd, report); err != nil || left == 0 {
		return err
	}
	return fmt.Errorf("%s could not be %s", count(left, "write"), r.done)
}

type resolutionReport struct {
	Outcomes []outcome `json:"outcomes"`
}

type outcome struct {
	ID      string `json:"id"`
	Outcome string `json:"outcome"`
	Error   string `json:"error,omitempty"`
}

func (r resolutionReport) print(t *table) {
	if len(r.Outcomes) == 0 {
		t.line("No rejected writes.")
	}
	for _, o := range r.Outcomes {
		if o.Error != "" {
			o.Outcome += ": " + o.Error
		}
		t.row(o.ID, o.Outcome)
	}
}
