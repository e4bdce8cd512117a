package main

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/cli"
	"github.com/cadsdb/cads/writeback"
)

func rejectedCommand() *cobra.Command {
	return cli.Group("rejected", "Deal with acknowledged writes that the store refused, or that Redis lost a part of",
		rejectedListCommand(), rejectedShowCommand(), retryCommand(), discardCommand())
}

func rejectedListCommand() *cobra.Command {
	var after string
	var limit int
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the rejected writes, oldest first",
		Example: "  cads rejected list --config cads.yaml\n  cads rejected list --after s0000000000042 --limit 0 --json",
		Args:    cobra.NoArgs,
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, _ []string) error {
			if limit < 0 {
				return errors.New("--limit must not be negative")
			}
			limit = min(cmp.Or(limit, math.MaxInt), math.MaxInt-1)
			list, err := listRejected(cmd.Context(), client.Inspector(), after, limit+1)
			if err != nil {
				return err
			}
			r := rejectedList{Rejected: []rejectionReport{}, More: len(list) > limit}
			for _, rejection := range list[:min(len(list), limit)] {
				r.Rejected = append(r.Rejected, reportRejection(rejection))
			}
			return show(cmd, r)
		}),
	}
	cmd.Flags().StringVar(&after, "after", "", "begin after this `ID`")
	cmd.Flags().IntVar(&limit, "limit", 100, "list at most this many; 0 is all")
	return withJSON(withNamespace(cmd))
}

func listRejected(ctx context.Context, inspector writeback.Inspector, after string, limit int) (list []writeback.Rejection, _ error) {
	const pageSize = 1000
	for len(list) < limit {
		page, err := inspector.Rejected(ctx, after, min(limit-len(list), pageSize))
		if err != nil || len(page) == 0 {
			return list, err
		}
		list, after = append(list, page...), page[len(page)-1].ID
	}
	return list, nil
}

func rejectedShowCommand() *cobra.Command {
	return withJSON(withNamespace(&cobra.Command{
		Use:     "show ID",
		Short:   "Show a rejected write's changes, and the store's reason",
		Example: "  cads rejected show s0000000000042",
		Args:    cobra.ExactArgs(1),
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, args []string) error {
			rejection, err := client.Inspector().Show(cmd.Context(), args[0])
			if err != nil {
				return explainMissing(args[0], err)
			}
			return show(cmd, reportRejection(rejection))
		}),
	}))
}

func explainMissing(id string, err error) error {
	if errors.Is(err, writeback.ErrNotFound) {
		return errors.New("there is no rejection " + strconv.Quote(id) + "; it may have been retried or discarded")
	}
	return err
}

type rejectedList struct {
	Rejected []rejectionReport `json:"rejected"`
	More     bool              `json:"more"`
}

func (l rejectedList) print(t *table) {
	if len(l.Rejected) == 0 {
		t.line("No rejected writes.")
		return
	}
	t.row("ID", "TIME", "CAUSE", "REASON")
	for _, r := range l.Rejected {
		t.row(r.ID, r.Time.Format(time.RFC3339), cmp.Or(r.Cause, "-"), r.Reason)
	}
	if l.More {
		t.line("There are more: --after %s", l.Rejected[len(l.Rejected)-1].ID)
	}
}

type rejectionReport struct {
	ID      string         `json:"id"`
	Cause   string         `json:"cause,omitempty"`
	Time    time.Time      `json:"time"`
	Reason  string         `json:"reason"`
	Changes []changeReport `json:"changes,omitempty"`
	Damaged []byte         `json:"damaged,omitempty"`
}

type changeReport struct {
	Operation string        `json:"operation"`
	Name      string        `json:"name"`
	Key       []rawText     `json:"key,omitempty"`
	Values    []valueReport `json:"values,omitempty"`
}

type valueReport struct {
	Column    string   `json:"column"`
	Value     *rawText `json:"value"`
	Increment bool     `json:"increment,omitempty"`
}

func reportRejection(r writeback.Rejection) rejectionReport {
	out := rejectionReport{ID: r.ID, Cause: r.Cause, Time: r.Time.UTC(), Reason: r.Reason, Damaged: r.Damaged}
	for _, change := range r.Changes {
		c := changeReport{Operation: string(change.Operation), Name: change.Name}
		for _, part := range change.Key {
			c.Key = append(c.Key, rawText(part))
		}
		for _, v := range change.Values {
			value := valueReport{Column: v.Column, Increment: v.Increment}
			if !v.Null {
				value.Value = new(rawText(v.Text))
			}
			c.Values = append(c.Values, value)
		}
		out.Changes = append(out.Changes, c)
	}
	return out
}

func (r rejectionReport) print(t *table) {
	t.row("ID", r.ID)
	t.row("Time", r.Time.Format(time.RFC3339))
	if r.Cause == writeback.CauseLost {
		t.row("Cause", "lost: only part of the session is left, so it can only be discarded")
	} else if r.Cause != "" {
		t.row("Cause", r.Cause)
	}
	t.row("Reason", r.Reason)
	if len(r.Damaged) > 0 {
		t.row("Damaged", count(int64(len(r.Damaged)), "byte")+" that cannot be read, which --json has")
	}
	for _, change := range r.Changes {
		key := make([]string, len(change.Key))
		for i, part := range change.Key {
			key[i] = string(part)
		}
		t.row()
		t.row(strings.TrimSpace(change.Operation + " " + change.Name + " " + formatKey(key)))
		for _, v := range change.Values {
			switch {
			case v.Value == nil:
				t.row("", v.Column, "= NULL")
			case v.Increment:
				t.row("", v.Column, "+= "+string(*v.Value))
			default:
				t.row("", v.Column, "= "+strconv.Quote(string(*v.Value)))
			}
		}
	}
}
